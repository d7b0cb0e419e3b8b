"""A stripe is a band of rows that is coded by itself, frame after frame. This is the state that both sides keep."""

from enum import IntEnum
from itertools import pairwise

import numpy as np

from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import Layout
from mscvideo._predictive import quick, strong
from mscvideo._predictive.maps import Map, Table, code_range
from mscvideo._predictive.planes import Bits, Plane, inside, padded
from mscvideo._values.masks import MaskCoder

MAX_STRIPES = 64
FRESH, CONTINUED, STORED = range(3)  # how a stripe is coded in one frame


class Variant(IntEnum):
    """The model that codes a packet's samples. The last two are named for their backends."""

    QUICK = 0
    STRONG = 1
    THOROUGH = 2
    LPAQ2 = 3
    ZSTD = 4

    @property
    def backend(self) -> str | None:
        return self.name.lower() if self >= Variant.LPAQ2 else None


def bands(height: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(height * i // count for i in range(count + 1))]


def join(parts: list[bytes]) -> bytes:
    """One stream from the stripes' parts. The last needs no length."""
    return b"".join(varint(len(part)) + part for part in parts[:-1]) + parts[-1] if any(parts) else b""


def split(data: bytes, count: int) -> list[bytes]:
    fields = Fields(data)
    return [*(fields.take(fields.varint()) for _ in range(count - 1)), fields.rest()] if data else [b""] * count


class Stripe:
    """The models, and the last frame's codes and mask."""

    def __init__(self, layout: Layout, variant: Variant) -> None:
        self.variant = variant
        self.masks = MaskCoder(quick=variant == Variant.QUICK)
        self.special: np.ndarray | None = None
        self._map: Map | None = None
        self._holes = padded(layout.height, layout.width, np.uint8)
        self._codes, self._reference = np.zeros((2, layout.channels, *self._holes.shape), np.int32)
        self._low_words = np.zeros((layout.height, layout.width, layout.channels), np.uint32)
        self._thorough = 1 if variant == Variant.THOROUGH else None
        self._models = [
            strong.new_model(self._holes.shape, self._thorough)
            if variant in (Variant.STRONG, Variant.THOROUGH)
            else quick.new_model(self._holes.shape)
            for _ in range(layout.channels)
        ]

    @property
    def codes(self) -> np.ndarray:
        """A view of the frame's codes, as (H, W, channels)."""
        return inside(self._codes).transpose(1, 2, 0)

    def advance(self, map_: Map, special: np.ndarray) -> None:
        """Make the last frame the reference."""
        self._codes, self._reference = self._reference, self._codes
        if isinstance(self._map, Table) and isinstance(map_, Table) and map_ is not self._map:
            moved = np.searchsorted(map_.keys, self._map.keys).astype(np.int32)
            inside(self._reference)[:] = moved.take(inside(self._reference), mode="clip")
        self._map, self.special = map_, special
        inside(self._holes)[:] = special

    def code(self, bits: Bits) -> None:
        """Write the frame's codes, or read them."""
        assert self._map is not None
        for codes, reference, model in zip(self._codes, self._reference, self._models, strict=True):
            plane = Plane(codes, reference, self._holes, *code_range(self._map))
            if isinstance(model, strong.Model):
                strong.code(plane, model, bits, self._thorough)
            else:
                quick.code(plane, model, bits, self.variant.backend is not None)

    def expected_low_words(self) -> np.ndarray:
        """For a lossless float64: the last low word where the code has not changed, and 0 elsewhere."""
        return self._low_words * (self.codes == inside(self._reference).transpose(1, 2, 0))

    def keep_low_words(self, words: np.ndarray) -> None:
        self._low_words = words
