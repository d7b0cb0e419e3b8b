"""A warped view as two layers: the surface that covers each pixel, and a nearer one that covers only a part of it.

Layers hold ranks, which are codes turned so that a higher one is nearer. Their planes are flat, and have a border.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._jit import aligned
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import short_kernel, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    load_wide,
    maximum,
    minimum,
    prefetch,
    store_wide,
    to_bits,
    where,
)

BORDER = 4  # rows, so that a neighbourhood needs no test of its bounds
BAND = 16  # rows of a band: a plane that holds only the part of the frame that is being worked on
NOTHING = -1 << 25  # in place of a rank; it is far from every real one
COVER_BITS, COVER, FULL = 5, 31, 16  # a rim's entry is a rank, and then its cover of the pixel in sixteenths
NO_RIM = NOTHING << COVER_BITS
UNKNOWN = FULL + 1  # the cover of a pixel that has no rim, and whose base is only a guess


class Layers(NamedTuple):
    base: np.ndarray
    rim: np.ndarray
    marks: np.ndarray  # a byte for each vector of a plane; all layers share them. An unmarked vector has no rim or gap


class Views(NamedTuple):
    """A frame's warped references."""

    first: Layers
    second: Layers  # empty, if there is only one
    merged: Layers


class Grid(NamedTuple):
    """The layout of a plane. Each row starts on a vector, after a border that also serves the row before."""

    height: int
    width: int
    stride: int

    @classmethod
    def of(cls, height: int, width: int) -> "Grid":
        return cls(height, width, -(-width // ROW_LANES) * ROW_LANES + ROW_LANES)

    @property
    def size(self) -> int:
        return (self.height + 2 * BORDER) * self.stride + ROW_LANES

    def plane(self, value: int) -> np.ndarray:
        plane = aligned.empty((self.size,), np.int32)
        plane.fill(value)
        return plane

    def band(self) -> np.ndarray:
        return self._replace(height=BAND + 1).plane(NOTHING)


def new_views(grid: Grid) -> Views:
    marks = np.zeros(grid.size // ROW_LANES, np.uint8)
    return Views(*(Layers(grid.plane(NOTHING), grid.plane(NO_RIM), marks) for _ in Views._fields))


@step
def place(grid: Grid, x: int, y: int) -> int:
    return (y + BORDER) * grid.stride + x + ROW_LANES


@step
def band_place(grid: Grid, x: int, y: int) -> int:
    return place(grid, x, y % BAND)


@step
def fill(plane: np.ndarray, start: int, stop: int, value: int) -> None:
    """In whole vectors."""
    for at in range(start, stop, ROW_LANES):
        store_wide(plane, at, broadcast(value))


@short_kernel
def clear_rims(views: Views) -> None:
    """Make the views ready for another frame. Few vectors are marked, so this is far quicker than new planes."""
    views = view(views)
    marks = views.merged.marks
    for first in range(0, len(marks) - 7, 8):  # the last few lie in the border
        marked = eight_bytes(marks, first)
        while marked:
            vector, marked = first + (lowest_bit(marked) >> 3), marked & marked - 1
            marks[vector] = 0
            for layers in views:
                store_wide(layers.rim, vector * ROW_LANES, broadcast(NO_RIM))


@step
def add_splat(layers: Layers, jump: int, at: int, splat: int) -> None:
    """Draw a rank that covers a part of a pixel, given in the form of a rim's entry.

    Ranks that differ by no more than `jump` are one surface. Of two surfaces, the farther goes to the base.
    """
    rim, rank = i64(layers.rim[at]), splat >> COVER_BITS
    same = -i64(abs(rank - (rim >> COVER_BITS)) <= jump)  # a mask, since neither branch is likely
    layers.rim[at] = rim ^ (rim ^ splat) & (same & -i64(splat & COVER > rim & COVER) | ~same & -i64(splat > rim))
    layers.base[at] = max(layers.base[at], same & NOTHING | ~same & min(rank, rim >> COVER_BITS))
    layers.marks[at // ROW_LANES] = 1


@step
def _tidy(layers: Layers, at: int, jump: int) -> tuple[Vector, Vector, Vector]:
    """Drop the rims that their base hides. Returns each pixel's top rank, its cover, and what lies under it."""
    base, rim = load_wide(layers.base, at), load_wide(layers.rim, at)
    shows = rim >> COVER_BITS > base + jump
    store_wide(layers.rim, at, where(shows, rim, NO_RIM))
    cover = where(shows, rim & COVER, where(base == NOTHING, 0, FULL))
    return where(shows, rim >> COVER_BITS, base), cover, where(shows, base, NOTHING)


@step
def _merge_marked(views: Views, jump: int, at: int) -> None:
    """Where two views disagree, each gives half of its cover."""
    top, cover, under = _tidy(views.first, at, jump)
    other, other_cover, other_under = broadcast(NOTHING), broadcast(0), broadcast(NOTHING)
    if len(views.second.base):
        other, other_cover, other_under = _tidy(views.second, at, jump)
    both, same = minimum(cover, other_cover) > 0, absolute(top - other) < jump + 1
    under = where(both & (absolute(top - other) > jump), minimum(top, other), maximum(under, other_under))
    mixed = where(cover == other_cover, top + other >> 1, where(cover > other_cover, top, other))
    cover = where(same, cover + other_cover, where(top > other, cover, other_cover))
    top, cover = where(same, mixed, maximum(top, other)), where(both, cover + 1 >> 1, cover)
    store_wide(views.merged.base, at, where(cover == FULL, top, under))
    store_wide(views.merged.rim, at, where(cover == FULL, NO_RIM, top << COVER_BITS | cover))


@step
def merge_row(views: Views, grid: Grid, jump: int, y: int) -> None:
    """Also marks the vectors that have a gap, or in which the views disagree."""
    first, second, merged = views
    for at in range(place(grid, 0, y), place(grid, grid.width, y), ROW_LANES):
        one = load_wide(first.base, at)
        other = load_wide(second.base, at) if len(second.base) else one
        low, high = minimum(one, other), maximum(one, other)
        if merged.marks[at // ROW_LANES] or to_bits((high == NOTHING) | ((high - low > jump) & (low != NOTHING))):
            merged.marks[at // ROW_LANES] = 1
            _merge_marked(views, jump, at)
            for layers in views:
                prefetch(layers.rim, at + 2 * grid.stride)
        else:
            store_wide(merged.base, at, where(low == NOTHING, high, low + high >> 1))
