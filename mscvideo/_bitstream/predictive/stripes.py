"""A stripe is a band of rows that is coded by itself, frame after frame. This is the state that both sides keep."""

from enum import IntEnum
from itertools import pairwise

import numpy as np

from mscvideo._bitstream.predictive import fast_model, full_model
from mscvideo._bitstream.predictive.lookups import look_up
from mscvideo._bitstream.predictive.maps import Map, Table, code_range
from mscvideo._bitstream.predictive.steps import RUN_STATE, Bits, Plane
from mscvideo._bitstream.predictive.wavefront import Course
from mscvideo._bitstream.values.masks import MaskCoder
from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import Layout
from mscvideo._jit.vectors import ROW_LANES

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


def most_stripes(height: int) -> int:
    return min(-(-height // ROW_LANES), 64)


def bands(height: int, count: int) -> list[slice]:
    """Each but the last fills all the lanes."""
    edges = [ROW_LANES * (-(-height // ROW_LANES) * i // count) for i in range(count)]
    return [slice(*ends) for ends in pairwise([*edges, height])]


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
        self.hole_mask: np.ndarray | None = None
        self._map: Map | None = None
        self._layout, self._course = layout, Course.over(layout.height, layout.width)
        self._holes, channels = self._course.new_plane(np.int8), range(layout.channels)
        self._holes[:] = 1
        self._codes, self._reference = ([self._course.new_plane(np.int32) for _ in channels] for _ in range(2))
        self._runs = np.zeros((layout.channels, RUN_STATE), np.int32)
        self._low_words = np.zeros((layout.height, layout.width, layout.channels), np.uint32)
        self._thorough = 1 if variant == Variant.THOROUGH else None
        self._models = [
            full_model.new_model(self._course, self._thorough)
            if variant in (Variant.STRONG, Variant.THOROUGH)
            else fast_model.new_model(self._course)
            for _ in channels
        ]

    @property
    def codes(self) -> np.ndarray:
        """The frame's codes, as (H, W, channels)."""
        return self._picture(self._codes)

    @codes.setter
    def codes(self, codes: np.ndarray) -> None:
        for channel, plane in enumerate(self._codes):
            self._course.put(np.atleast_3d(codes)[..., channel], plane)

    def _picture(self, planes: list[np.ndarray]) -> np.ndarray:
        picture = np.empty((len(planes), *self._layout.shape[:2]), np.int32)
        for plane, channel in zip(planes, picture, strict=True):
            self._course.get(plane, channel)
        return picture.transpose(1, 2, 0)

    def advance(self, map_: Map, hole_mask: np.ndarray) -> None:
        """Make the last frame the reference."""
        self._codes, self._reference = self._reference, self._codes
        if isinstance(self._map, Table) and isinstance(map_, Table) and map_ is not self._map:
            moved = np.searchsorted(map_.keys, self._map.keys).astype(np.int32)
            for plane in self._reference:
                steps = plane[self._course.first : self._course.stop]
                steps[:] = look_up(moved, steps)
        if self.hole_mask is None or self.hole_mask.any() or hole_mask.any():
            self._course.put(hole_mask.view(np.int8), self._holes)
        self._map, self.hole_mask = map_, hole_mask

    def code(self, bits: Bits) -> None:
        """Write the frame's codes, or read them."""
        assert self._map is not None
        for codes, reference, runs, model in zip(self._codes, self._reference, self._runs, self._models, strict=True):
            plane = Plane(self._course, codes, reference, self._holes, *code_range(self._map), runs)
            if isinstance(model, full_model.Model):
                full_model.code(plane, model, bits, self._thorough)
            else:
                fast_model.code(plane, model, bits, 1 if self.variant.backend else None)

    def expected_low_words(self) -> np.ndarray:
        """For a lossless float64: the last low word where the code has not changed, and 0 elsewhere."""
        return self._low_words * (self.codes == self._picture(self._reference))

    def keep_low_words(self, words: np.ndarray) -> None:
        self._low_words = words
