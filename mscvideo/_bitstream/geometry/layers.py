"""A warped view as two layers: the surface that covers each pixel, and a nearer one that covers only a part of it.

Layers hold ranks, which are codes turned so that a higher one is nearer. Their planes are flat, and have a border.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import Projection, code_of, rank_of
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64
from mscvideo._jit.scratch import recycled_plane
from mscvideo._jit.vectors import ROW_LANES, Vector, absolute, broadcast, load_wide, maximum, minimum, store_wide, where

BORDER = 4  # pixels, so that a neighbourhood needs no test of its bounds
NOTHING = -1 << 25  # in place of a rank; it is far from every real one
COVER_BITS, COVER, FULL = 5, 31, 16  # a rim's entry is a rank, and then its cover of the pixel in sixteenths
NO_RIM = NOTHING << COVER_BITS
UNKNOWN = FULL + 1  # the cover of a pixel that has no rim, and whose base is only a guess


class Layers(NamedTuple):
    base: np.ndarray
    rim: np.ndarray


class Grid(NamedTuple):
    """The layout of a plane."""

    height: int
    width: int
    stride: int

    @classmethod
    def of(cls, height: int, width: int) -> "Grid":
        return cls(height, width, -(-(width + 2 * BORDER) // ROW_LANES) * ROW_LANES)

    def plane(self, value: int | None = None) -> np.ndarray:
        plane = recycled_plane((self.height + 2 * BORDER) * self.stride)
        if value is not None:
            _fill(plane, value)
        return plane


@kernel
def _fill(plane: np.ndarray, value: int) -> None:
    """NumPy's takes twice as long."""
    plane = view(plane)
    for at in range(0, len(plane), ROW_LANES):
        store_wide(plane, at, broadcast(value))


@step
def place(grid: Grid, x: int, y: int) -> int:
    return (y + BORDER) * grid.stride + x + BORDER


@kernel
def to_ranks(codes: np.ndarray, hole_mask: np.ndarray, camera: Projection, grid: Grid, out: np.ndarray) -> None:
    """Fill a whole plane. Its border and its holes get NOTHING."""
    codes, hole_mask, camera, out = view((codes, hole_mask, camera, out))
    done = 0
    for y in range(grid.height):
        start = place(grid, 0, y)
        for at in range(done, start):
            out[at] = NOTHING
        row, holes, line, done = codes[y], hole_mask[y], out[start:], start + grid.width
        for x in range(grid.width):
            rank = rank_of(camera, row[x])
            line[x] = NOTHING if holes[x] else rank
    for at in range(done, len(out)):
        out[at] = NOTHING


@kernel
def to_codes(ranks: np.ndarray, camera: Projection, grid: Grid, out: np.ndarray) -> None:
    ranks, camera, out = view((ranks, camera, out))
    for y in range(grid.height):
        row, line = ranks[place(grid, 0, y) :], out[y]
        for x in range(grid.width):
            line[x] = code_of(camera, row[x])


@step
def add_splat(layers: Layers, jump: int, at: int, splat: int) -> None:
    """Draw a rank and its cover, given in the form of a rim's entry.

    Ranks that differ by no more than `jump` are one surface. Of two surfaces, the farther goes to the base.
    """
    rim, rank, cover = i64(layers.rim[at]), splat >> COVER_BITS, splat & COVER
    full, same = -i64(cover == FULL), -i64(abs(rank - (rim >> COVER_BITS)) <= jump)  # masks, since no branch is likely
    replaces = ~full & (same & -i64(cover > rim & COVER) | ~same & -i64(splat > rim))
    layers.rim[at] = rim ^ (rim ^ splat) & replaces
    under = same & NOTHING | ~same & min(rank, rim >> COVER_BITS)
    layers.base[at] = max(layers.base[at], full & rank | ~full & under)


@step
def _tidy(layers: Layers, at: int, jump: int) -> tuple[Vector, Vector, Vector]:
    """Drop the rims that their base hides. Returns each pixel's top rank, its cover, and what lies under it."""
    base, rim = load_wide(layers.base, at), load_wide(layers.rim, at)
    shows = rim >> COVER_BITS > base + jump
    store_wide(layers.rim, at, where(shows, rim, NO_RIM))
    cover = where(shows, rim & COVER, where(base == NOTHING, 0, FULL))
    return where(shows, rim >> COVER_BITS, base), cover, where(shows, base, NOTHING)


@kernel
def merge(first: Layers, second: Layers, jump: int, out: Layers) -> None:
    """Where two views disagree, each gives half of its cover. `second` is empty if there is only one."""
    first, second, out = view((first, second, out))
    for at in range(0, len(out.base), ROW_LANES):
        top, cover, under = _tidy(first, at, jump)
        other, other_cover, other_under = broadcast(NOTHING), broadcast(0), broadcast(NOTHING)
        if len(second.base):
            other, other_cover, other_under = _tidy(second, at, jump)
        both, same = minimum(cover, other_cover) > 0, absolute(top - other) < jump + 1
        under = where(both & (absolute(top - other) > jump), minimum(top, other), maximum(under, other_under))
        mixed = where(cover == other_cover, top + other >> 1, where(cover > other_cover, top, other))
        cover = where(same, cover + other_cover, where(top > other, cover, other_cover))
        top, cover = where(same, mixed, maximum(top, other)), where(both, cover + 1 >> 1, cover)
        store_wide(out.base, at, where(cover == FULL, top, under))
        store_wide(out.rim, at, where(cover == FULL, NO_RIM, top << COVER_BITS | cover))
