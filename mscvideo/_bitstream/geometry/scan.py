"""The raster scan of surface selection: the rows that it keeps at hand, and which of their pixels are doubtful."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import Projection, code_of
from mscvideo._bitstream.geometry.layers import (
    BAND,
    COVER,
    COVER_BITS,
    FULL,
    NOTHING,
    Grid,
    Views,
    band_place,
    fill,
    place,
)
from mscvideo._jit import aligned
from mscvideo._jit.array_view import eight_bytes
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i32, i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    load_wide,
    maximum,
    minimum,
    prefetch,
    store_wide,
    to_bits,
    where,
)

MAX_CANDIDATES = 4
RANK, VOTES = range(2)  # the columns of a candidate
_ROWS_ABOVE, _ROWS_BELOW = 3, 2  # a pixel, that its contexts look at


class Scan(NamedTuple):
    views: Views  # with their gaps filled
    out: np.ndarray  # a band of each pixel's likelier layer, until it is decoded
    likeliest: np.ndarray  # that layer in the current row and the one above, by their parity
    codes: np.ndarray  # `out`, turned into codes. This and the two masks are (height, width)
    uncoded: np.ndarray
    unseen: np.ndarray
    grid: Grid
    camera: Projection
    jump: int
    candidates: np.ndarray
    doubts: np.ndarray  # a bit for each pixel of the current row


def new_scan_scratch(grid: Grid) -> tuple[np.ndarray, ...]:
    """A scan's `out`, `likeliest`, `candidates` and `doubts`."""
    likeliest = aligned.copy(np.full((2, grid.stride + 2 * ROW_LANES), NOTHING, np.int32))
    return grid.band(), likeliest, np.zeros((MAX_CANDIDATES, 2), np.int64), np.zeros(grid.stride // 8 + 8, np.uint8)


@step
def likeliest_row(scan: Scan, y: int) -> np.ndarray:
    """A row, in which column x is at x + ROW_LANES."""
    return scan.likeliest[y & 1]


@step
def _load_row(scan: Scan, y: int, row: np.ndarray) -> None:
    """Fill a row of `out`, and the frame's codes, with the likelier layers."""
    (base, rims, marks), start = scan.views.merged, place(scan.grid, 0, y)
    for x in range(0, scan.grid.width, ROW_LANES):
        ranks = load_wide(base, start + x)
        if marks[(start + x) // ROW_LANES]:
            rim = load_wide(rims, start + x)
            ranks = where((rim & FULL + FULL // 2) == FULL // 2, rim >> COVER_BITS, ranks)
        store_wide(row, x, ranks)
    if y < scan.grid.height:
        codes = scan.codes[y]
        for x in range(len(codes)):
            codes[x] = code_of(scan.camera, row[x])


@step
def _start_row(scan: Scan, y: int) -> None:
    """Bring into `out` all that a row's contexts look at."""
    grid, out = scan.grid, scan.out
    if y == 0:
        fill(out, 0, place(grid, 0, 0), NOTHING)
        fill(likeliest_row(scan, -1), 0, scan.likeliest.shape[1], NOTHING)
    elif y % BAND == 0:
        for at in range(place(grid, 0, -_ROWS_ABOVE), place(grid, 0, _ROWS_BELOW), ROW_LANES):
            store_wide(out, at, load_wide(out, at + BAND * grid.stride))
    for below in range(_ROWS_BELOW if y else 0, _ROWS_BELOW + 1):
        _load_row(scan, y + below, out[band_place(grid, 0, y) + below * grid.stride :])


@step
def _differ(scan: Scan, ranks: Vector, others: Vector) -> Vector:
    return (absolute(ranks - others) > scan.jump) & (ranks != NOTHING)


@step
def _has_edge(scan: Scan, before: Vector, own: Vector, after: Vector) -> Vector:
    """Whether three ranks in a line have a jump, other than that of an even slope."""
    uneven = absolute(before + after - own - own) > (absolute(after - before) >> 2)
    return (_differ(scan, before, own) | _differ(scan, after, own)) & uneven


@routine
def first_doubt(scan: Scan, y: int) -> int:
    """Find a row's doubtful pixels, as far as the rows above tell. Returns the first, or the frame's width."""
    (first, second, merged), out, up = scan.views, scan.out, scan.grid.stride
    here, above = likeliest_row(scan, y), likeliest_row(scan, y - 1)
    _start_row(scan, y)
    for x in range(0, scan.grid.width, ROW_LANES):
        at, layered = band_place(scan.grid, x, y), place(scan.grid, x, y)
        own = load_wide(out, at)
        store_wide(here, x + ROW_LANES, own)
        west, east = load_wide(out, at - 1), load_wide(out, at + 1)
        north, south = load_wide(out, at - up), load_wide(out, at + up)
        doubts = _differ(scan, load_wide(out, at - up + 1), load_wide(above, x + ROW_LANES + 1))
        lowest = minimum(minimum(west, east), minimum(north, south))
        if to_bits(maximum(maximum(maximum(west, east), maximum(north, south)) - own, own - lowest) > scan.jump):
            doubts |= _has_edge(scan, west, own, east) | _has_edge(scan, north, own, south)
        if merged.marks[layered // ROW_LANES]:
            doubts |= (load_wide(merged.rim, layered) & COVER) != 0
            for plane in (first.base, first.rim, second.base, second.rim):
                prefetch(plane, layered + up)
        bits = to_bits(doubts)
        scan.doubts[x >> 3], scan.doubts[(x >> 3) + 1] = bits & 255, bits >> 8
    return _next_doubt(scan, i64(0), y)


@step
def _is_coded(scan: Scan, x: int, y: int) -> bool:
    return not (scan.uncoded[y, x] | scan.unseen[y, x])


@step
def _next_doubt(scan: Scan, x: int, y: int) -> int:
    while x < scan.grid.width:
        rest = eight_bytes(scan.doubts, x >> 3) >> (x & 7)
        if not rest:
            x = (x & -8) + 64
            continue
        x += lowest_bit(rest)
        if x >= scan.grid.width or _is_coded(scan, x, y):
            break
        x += 1
    return x


@step
def take(scan: Scan, x: int, y: int, choice: int) -> int:
    """Give a pixel its candidate. Returns the next doubtful one, or a column beyond the frame."""
    at, rank = band_place(scan.grid, x, y), scan.candidates[choice, RANK]
    surprise = min(abs(rank - scan.out[at]), abs(rank - scan.out[at + 1])) > scan.jump
    scan.out[at], scan.codes[y, x] = rank, code_of(scan.camera, i32(rank))
    if surprise and x + 1 < scan.grid.width and _is_coded(scan, x + 1, y):
        return x + 1
    return _next_doubt(scan, x + 1, y)
