"""What the inpainting operators share: a mask, quantised values on it, and their syntax."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._bitstream.operators import mask_values
from mscvideo._bitstream.operators.mask import PIXEL, WIDEST, Mask, place
from mscvideo._container.fields import Fields, varint

MOST_LEVELS = 2**22 + 1
RANGE_STEPS = 127  # a channel's range is stated in these parts of the codes' range


class Interpolation(Protocol):
    """A linear map from float32 mask values to a float32 plane, which is 0 in holes."""

    def apply(self, values: np.ndarray) -> np.ndarray: ...

    def adjoint(self, plane: np.ndarray) -> np.ndarray:
        """The transposed map, for tonal optimisation."""


class Quantiser(NamedTuple):
    """`levels` evenly spaced values. Each channel's begin at its own `low`, and stretch over `span`."""

    levels: int
    span: int
    low: tuple[int, ...]
    top: int

    @property
    def step(self) -> float:
        return self.top * self.span / (RANGE_STEPS * (self.levels - 1))

    def origin(self, channel: int) -> float:
        return self.top * self.low[channel] / RANGE_STEPS

    def codes(self, planes: list[np.ndarray], labels: np.ndarray) -> np.ndarray:
        """The codes for planes of interpolated levels."""
        codes = np.empty((len(planes), *labels.shape), np.int32)
        for channel, plane in enumerate(planes):
            plane = plane * np.float32(self.step)
            plane += np.float32(self.origin(channel))
            codes[channel] = np.clip(np.rint(plane, out=plane), 0, self.top, out=plane)
        codes *= labels >= 0
        return codes


def header(spacing: int, quantiser: Quantiser) -> bytes:
    return b"".join(map(varint, (spacing - PIXEL, quantiser.levels - 2, quantiser.span, *quantiser.low)))


class Inpainting(NamedTuple):
    """An operator that interpolates mask values within each segment."""

    interpolation: Callable[[np.ndarray, Mask], Interpolation]

    def decode(self, data: bytes, labels: np.ndarray, channels: int, top: int, backend: str) -> np.ndarray:
        fields = Fields(data)
        spacing, levels = PIXEL + fields.varint(WIDEST - PIXEL), 2 + fields.varint(MOST_LEVELS - 2)
        span, *low = (fields.varint(RANGE_STEPS) for _ in range(1 + channels))
        mask = place(labels, spacing)
        values = mask_values.decode(fields, mask_values.sources(mask), channels, levels, backend)
        interpolation = self.interpolation(labels, mask)
        planes = [interpolation.apply(row.astype(np.float32)) for row in values]
        return Quantiser(levels, span, tuple(low), top).codes(planes, labels)
