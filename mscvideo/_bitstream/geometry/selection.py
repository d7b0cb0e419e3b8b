"""Surface selection: each pixel of which the warped references leave doubt takes one of a few candidate ranks.

Candidates come from the layers at the pixel, from its decoded neighbours, and from the layers ahead of the scan.
So an edge that the references foretell costs only its rounding, and a surface can grow beyond where they have it.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import activate, add_features, code_decision, octave, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.geometry.camera import Projection, code_of
from mscvideo._bitstream.geometry.layers import (
    BAND,
    COVER,
    COVER_BITS,
    FULL,
    NOTHING,
    UNKNOWN,
    Grid,
    Views,
    band_place,
    fill,
    place,
)
from mscvideo._bitstream.priors.warped import GEOMETRY_MODEL
from mscvideo._jit import aligned
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i32, i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    from_bits,
    lane,
    load,
    load_square,
    load_wide,
    maximum,
    minimum,
    prefetch,
    store_wide,
    to_bits,
    where,
)

MAX_CANDIDATES = 4
_ROWS_ABOVE, _ROWS_BELOW = 3, 2  # a pixel, that its contexts look at
_NW, _N, _NE, _W, _E, _S, _FIRST, _SECOND = 0, 1, 2, 4, 6, 9, 14, 15  # the lanes of `_with_views`
RANK, VOTES = range(2)  # the columns of a candidate
_HEADS, _FEATURES = GEOMETRY_MODEL.first_head("SELECTION_HEADS"), GEOMETRY_MODEL.feature_rows("SELECTION")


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


def new_scratch(grid: Grid) -> tuple[np.ndarray, ...]:
    """A scan's `out`, `likeliest`, `candidates` and `doubts`."""
    likeliest = aligned.copy(np.full((2, grid.stride + 2 * ROW_LANES), NOTHING, np.int32))
    return grid.band(), likeliest, np.zeros((MAX_CANDIDATES, 2), np.int64), np.zeros(grid.stride // 8 + 8, np.uint8)


@step
def _likeliest(scan: Scan, y: int) -> np.ndarray:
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
        fill(_likeliest(scan, -1), 0, scan.likeliest.shape[1], NOTHING)
    elif y % BAND == 0:
        for at in range(place(grid, 0, -_ROWS_ABOVE), place(grid, 0, _ROWS_BELOW), ROW_LANES):
            store_wide(out, at, load_wide(out, at + BAND * grid.stride))
    for below in range(_ROWS_BELOW if y else 0, _ROWS_BELOW + 1):
        _load_row(scan, y + below, out[band_place(grid, 0, y) + below * grid.stride :])


@kernel
def read(coder: Coder, scan: Scan) -> None:
    coder, scan = view((coder, scan))
    for y in range(scan.grid.height):
        x = first_doubt(scan, y)
        while x < scan.grid.width:
            x = take(scan, x, y, code_choice(coder, scan, x, y, list_candidates(scan, x, y), i64(0)))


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
    here, above = _likeliest(scan, y), _likeliest(scan, y - 1)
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


@routine
def list_candidates(scan: Scan, x: int, y: int) -> int:
    """By falling votes. Returns their number, which is at least 1.

    The first rank that has not voted becomes a candidate, and gets the votes of all others of the same surface.
    """
    at, up, out, candidates = band_place(scan.grid, x, y), scan.grid.stride, scan.out, scan.candidates
    layers, layered = scan.views.merged, place(scan.grid, x, y)
    rim, base, west, north = i64(layers.rim[layered]), layers.base[layered], out[at - 1], out[at - up]
    west = i32(west + north >> 1) if abs(west - north) <= scan.jump else west
    ranks = i32(rim >> COVER_BITS), base, west, north, out[at - up + 1], out[at + 1], out[at + up]
    votes = 2 * (rim & COVER), 4 if rim & COVER == UNKNOWN else 2 * (FULL - (rim & COVER)), 6, 6, 2, 2, 2
    left = count = 0
    for voter in range(len(ranks)):
        left |= (ranks[voter] != NOTHING) << voter
    while left and count < MAX_CANDIDATES:
        rank, total, index = ranks[lowest_bit(left)], 0, count
        for voter in range(len(ranks)):
            agrees = left >> voter & (abs(ranks[voter] - rank) <= scan.jump)
            total, left = total + agrees * votes[voter], left ^ agrees << voter
        while index and total > candidates[index - 1, VOTES]:
            for column in range(2):
                candidates[index, column] = candidates[index - 1, column]
            index -= 1
        candidates[index, RANK], candidates[index, VOTES], count = rank, total, count + 1
    return count


@step
def _with_views(scan: Scan, merged: np.ndarray, first: np.ndarray, second: np.ndarray, at: int) -> Vector:
    """A pixel and those around it in the merged layer, and the pixel in each view."""
    around = load_square(merged, at - scan.grid.stride - 1, scan.grid.stride)
    around = where(from_bits(1 << _FIRST), first[at], around)
    return where(from_bits(1 << _SECOND), second[at] if len(second) else 0, around)


@step
def _supports(scan: Scan, at: int, rank: int, reach: int) -> Vector:
    """How much of each pixel the layers give to a surface, or UNKNOWN. A missing view gives one more than that."""
    first, second, merged = scan.views
    rim = _with_views(scan, merged.rim, first.rim, second.rim, at)
    base, cover = _with_views(scan, merged.base, first.base, second.base, at), rim & COVER
    rest = where((absolute(base - rank) <= reach) | (base == NOTHING), FULL - cover, 0)
    rest = where((cover == UNKNOWN) | ((cover == 0) & (base == NOTHING)), UNKNOWN, rest)
    supports = where(absolute((rim >> COVER_BITS) - rank) <= reach, cover, rest)
    return where(from_bits((len(second.base) == 0) << _SECOND), UNKNOWN + 1, supports)


@step
def _levels(supports: Vector) -> Vector:
    """From 0 to 6."""
    return (supports + 3 >> 2) + (supports >= FULL)


@step
def _excesses(supports: Vector, agreeing: int) -> Vector:
    """How far each decoded pixel has the surface beyond its support, from 0 to 8 with 4 for not at all."""
    return where(supports != UNKNOWN, where(from_bits(agreeing), FULL, 0) - supports, 0) + (FULL + 2) >> 2


@step
def _agreeing(plane: np.ndarray, at: int, rank: int, reach: int) -> int:
    """A bit for each of the seven pixels from 3 left of `at` to 3 right of it."""
    return to_bits(absolute(load(plane, at - 3) - rank) < reach + 1) & 127


@step
def _add_features(coder: Coder, scan: Scan, x: int, y: int, index: int, count: int) -> None:
    rank, up, out, layers = scan.candidates[index, RANK], scan.grid.stride, scan.out, scan.views.merged
    at, layered = band_place(scan.grid, x, y), place(scan.grid, x, y)
    rival, gap = scan.candidates[index + 1, RANK], 1 << 30
    for other in range(count):
        gap = min(gap, abs(scan.candidates[other, RANK] - rank) if other != index else gap)
    reach = max(gap >> 1, scan.jump)
    was_above = _agreeing(_likeliest(scan, y - 1), x + ROW_LANES, rank, reach)
    was_here = _agreeing(_likeliest(scan, y), x + ROW_LANES, rank, reach)
    below, lowest = _agreeing(out, at + up, rank, reach), _agreeing(out, at + 2 * up, rank, reach)
    above, higher = _agreeing(out, at - up, rank, reach), _agreeing(out, at - 2 * up, rank, reach)
    highest, west = _agreeing(out, at - 3 * up, rank, reach), 0
    for back in range(1, 4):  # one by one, since a vector would have to wait for the last store
        west |= (abs(out[at - back] - rank) <= reach) << 3 - back
    near, supports = above >> 2 & 7 | west >> 2 << 3, _supports(scan, layered, rank, reach)
    levels, excesses = _levels(supports), _excesses(supports, near & 7 | west >> 2 << _W)
    is_rim = abs((layers.rim[layered] >> COVER_BITS) - rank) <= reach
    is_base = abs(layers.base[layered] - rank) <= reach
    source = 0 if is_rim else 1 if is_base else 2 + (rank > out[at])
    features = (
        above >> 1 & 31 | west << 5,
        near | (higher >> 1 & 31) << 4,
        higher >> 2 & 7 | (highest >> 1 & 31) << 3,
        above & 3 | above >> 5 << 2 | (was_above & 3) << 4 | was_above >> 5 << 6,
        near | (was_above >> 2 & 7) << 4 | (was_here >> 2 & 3) << 7,
        was_here >> 3 & 7 | (below >> 1 & 31) << 3,
        lowest >> 1 & 31 | (below >> 2 & 7) << 5,
        was_here & 7 | west << 3 | was_here >> 6 << 6,
        4 * source + 2 * (count - index > 2) + (rank > rival),
        i64(lane(supports, _FIRST)),
        i64(lane(supports, _SECOND)),
        7 * lane(levels, _FIRST) + lane(levels, _SECOND),
        7 * lane(levels, _E) + lane(levels, _S),
        9 * lane(excesses, _W) + lane(excesses, _N),
        9 * lane(excesses, _NW) + lane(excesses, _NE),
        octave(abs(rank - rival) >> octave(scan.jump, 30) - 1, 9),
    )
    add_features(coder, _FEATURES, features)


@routine
def code_choice(coder: Coder, scan: Scan, x: int, y: int, count: int, choice: int) -> int:
    """A flag for each candidate in turn. The last needs none."""
    for index in range(count - 1):
        _add_features(coder, scan, x, y, index, count)
        activate(coder)
        taken = code_decision(coder, _HEADS + index, choice == index)
        update(coder)
        if taken:
            return index
    return count - 1
