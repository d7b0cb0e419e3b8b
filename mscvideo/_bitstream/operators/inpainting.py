"""The mask stream of the inpainting operators: the grid's spacing, a uniform quantiser, and the mask values."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._bitstream.operators import mask_values
from mscvideo._bitstream.operators.mask import MAX_SPACING, PIXEL, Mask, place
from mscvideo._container.fields import Fields, varint

MAX_LEVELS = 2**22 + 1
RANGE_STEPS = 127  # a quantiser's range is coded in units of max_code / RANGE_STEPS


class Interpolation(Protocol):
    """A linear map from float32 mask values to a float32 plane, which is 0 in holes."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...


class Quantiser(NamedTuple):
    """A uniform quantiser of `levels` values. Channel c's range is from `low[c]` to `low[c] + span`."""

    levels: int
    span: int
    low: tuple[int, ...]
    max_code: int

    @property
    def qstep(self) -> float:
        return self.max_code * self.span / (RANGE_STEPS * (self.levels - 1))

    def origin(self, channel: int) -> float:
        """The code that level 0 stands for."""
        return self.max_code * self.low[channel] / RANGE_STEPS

    def dequantise(self, planes: list[np.ndarray], labels: np.ndarray) -> np.ndarray:
        """Turn planes of interpolated levels into int32 codes, which are 0 in holes."""
        codes = np.empty((len(planes), *labels.shape), np.int32)
        for channel, plane in enumerate(planes):
            plane = plane * np.float32(self.qstep)
            plane += np.float32(self.origin(channel))
            codes[channel] = np.clip(np.rint(plane, out=plane), 0, self.max_code, out=plane)
        codes *= labels >= 0
        return codes


def write(spacing: int, quantiser: Quantiser, values: np.ndarray, sources: np.ndarray, backend: str) -> bytes:
    """The mask stream that `Inpainting.decode` reads. `sources` is the mask's `mask_values.prediction_sources`."""
    header = b"".join(map(varint, (spacing - PIXEL, quantiser.levels - 2, quantiser.span, *quantiser.low)))
    return header + mask_values.write(values, sources, backend)


class Inpainting(NamedTuple):
    """An operator that interpolates mask values within each segment."""

    interpolation: Callable[[np.ndarray, Mask], Interpolation]

    def decode(self, data: bytes, labels: np.ndarray, channels: int, max_code: int, backend: str) -> np.ndarray:
        """A mask stream's int32 codes (channels, height, width): from 0 to `max_code`, and 0 in holes."""
        fields = Fields(data)
        spacing, levels = PIXEL + fields.varint(MAX_SPACING - PIXEL), 2 + fields.varint(MAX_LEVELS - 2)
        span, *low = (fields.varint(RANGE_STEPS) for _ in range(1 + channels))
        mask = place(labels, spacing)
        values = mask_values.read(fields, mask_values.prediction_sources(mask), channels, levels, backend)
        interpolation = self.interpolation(labels, mask)
        planes = [interpolation.apply(row.astype(np.float32)) for row in values]
        return Quantiser(levels, span, tuple(low), max_code).dequantise(planes, labels)
