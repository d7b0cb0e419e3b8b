"""Surface selection: each pixel of which the warped references leave doubt takes one of a few candidate ranks.

Candidates come from the layers at the pixel, from its decoded neighbours, and from the layers ahead of the scan.
So an edge that the references foretell costs only its rounding, and a surface can grow beyond where they have it.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import activate, add_features, code_decision, octave, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.geometry.layers import COVER, COVER_BITS, FULL, NOTHING, UNKNOWN, Grid, Layers, place
from mscvideo._bitstream.priors.warped import GEOMETRY_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, Vector, absolute, first_lanes, load_wide, store_wide, to_bits, where

MAX_CANDIDATES = 4
RANK, VOTES = range(2)  # the columns of a candidate
_HEADS, _FEATURES = GEOMETRY_MODEL.first_head("SELECTION_HEADS"), GEOMETRY_MODEL.feature_rows("SELECTION")


class Scan(NamedTuple):
    layers: Layers  # of all references, with their gaps filled
    first: Layers
    second: Layers  # empty, if there is only one
    likeliest: np.ndarray  # each pixel's likelier layer
    out: np.ndarray  # that, until the pixel is decoded
    uncoded: np.ndarray  # (height, width)
    grid: Grid
    jump: int
    candidates: np.ndarray
    doubts: np.ndarray  # a bit for each pixel of the current row, in words of ROW_LANES


def new_scan(layers: Layers, first: Layers, second: Layers, uncoded: np.ndarray, grid: Grid, jump: int) -> Scan:
    candidates, doubts = np.zeros((MAX_CANDIDATES, 2), np.int64), np.zeros(grid.stride // ROW_LANES + 1, np.int64)
    scan = Scan(layers, first, second, grid.plane(), grid.plane(), uncoded, grid, jump, candidates, doubts)
    _find_likeliest(layers, scan.likeliest, scan.out)
    return scan


@kernel
def _find_likeliest(layers: Layers, likeliest: np.ndarray, copy: np.ndarray) -> None:
    layers, likeliest, copy = view((layers, likeliest, copy))
    for at in range(0, len(copy), ROW_LANES):
        rim = load_wide(layers.rim, at)
        ranks = where((rim & FULL + FULL // 2) == FULL // 2, rim >> COVER_BITS, load_wide(layers.base, at))
        store_wide(likeliest, at, ranks)
        store_wide(copy, at, ranks)


@kernel
def read(coder: Coder, scan: Scan) -> None:
    coder, scan = view((coder, scan))
    for y in range(scan.grid.height):
        x = first_doubt(scan, y)
        while x < scan.grid.width:
            at = place(scan.grid, x, y)
            x = take(scan, x, y, code_choice(coder, scan, at, list_candidates(scan, at), i64(0)))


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
    likeliest, out, up = scan.likeliest, scan.out, scan.grid.stride
    for x in range(0, scan.grid.width, ROW_LANES):
        at = place(scan.grid, x, y)
        own = load_wide(likeliest, at)
        doubts = (load_wide(scan.layers.rim, at) & COVER) != 0
        doubts |= _has_edge(scan, load_wide(likeliest, at - 1), own, load_wide(likeliest, at + 1))
        doubts |= _has_edge(scan, load_wide(out, at - up), own, load_wide(likeliest, at + up))
        doubts |= _differ(scan, load_wide(out, at - up + 1), load_wide(likeliest, at - up + 1))
        scan.doubts[x // ROW_LANES] = to_bits(doubts & first_lanes(scan.grid.width - x))
    return _next_doubt(scan, i64(0), y)


@step
def _next_doubt(scan: Scan, x: int, y: int) -> int:
    while x < scan.grid.width:
        rest = scan.doubts[x >> 4] >> (x & 15)
        x += lowest_bit(rest) if rest else ROW_LANES - (x & 15)
        if rest:
            if x >= scan.grid.width or not scan.uncoded[y, x]:
                break
            x += 1
    return x


@step
def take(scan: Scan, x: int, y: int, choice: int) -> int:
    """Give a pixel its candidate. Returns the next doubtful one, or a column beyond the frame."""
    at, rank = place(scan.grid, x, y), scan.candidates[choice, RANK]
    scan.out[at] = rank
    surprise = min(abs(rank - scan.likeliest[at]), abs(rank - scan.likeliest[at + 1])) > scan.jump
    scan.doubts[x + 1 >> 4] |= surprise << (x + 1 & 15)
    return _next_doubt(scan, x + 1, y)


@step
def _vote(scan: Scan, count: int, rank: int, votes: int) -> int:
    """Add votes to the first candidate of the same surface, or else a new candidate. Returns their number."""
    if rank == NOTHING:
        return count
    for index in range(count):
        if abs(scan.candidates[index, RANK] - rank) <= scan.jump:
            scan.candidates[index, VOTES] += votes
            return count
    if count < MAX_CANDIDATES:
        scan.candidates[count, RANK], scan.candidates[count, VOTES] = rank, votes
    return min(count + 1, MAX_CANDIDATES)


@routine
def list_candidates(scan: Scan, at: int) -> int:
    """By falling votes. Returns their number, which is at least 1."""
    out, up, rim = scan.out, scan.grid.stride, i64(scan.layers.rim[at])
    count = _vote(scan, i64(0), rim >> COVER_BITS, 2 * (rim & COVER))
    count = _vote(scan, count, i64(scan.layers.base[at]), 4 if rim & COVER == UNKNOWN else 2 * (FULL - (rim & COVER)))
    west, north = i64(out[at - 1]), i64(out[at - up])
    if abs(west - north) <= scan.jump:
        west = west + north >> 1
    count = _vote(scan, _vote(scan, _vote(scan, count, west, 6), north, 6), i64(out[at - up + 1]), 2)
    count = _vote(scan, _vote(scan, count, i64(out[at + 1]), 2), i64(out[at + up]), 2)
    for last in range(1, count):
        for index in range(last, 0, -1):
            if scan.candidates[index, VOTES] > scan.candidates[index - 1, VOTES]:
                for column in range(2):
                    pair = scan.candidates[index, column], scan.candidates[index - 1, column]
                    scan.candidates[index - 1, column], scan.candidates[index, column] = pair
    return count


@step
def _support(layers: Layers, at: int, rank: int, reach: int) -> int:
    """How much of a pixel the layers give to a surface, or UNKNOWN."""
    rim, base = i64(layers.rim[at]), i64(layers.base[at])
    cover = rim & COVER
    rest = (FULL - cover) * ((abs(base - rank) <= reach) | (base == NOTHING))
    rest = UNKNOWN if (cover == UNKNOWN) | ((cover == 0) & (base == NOTHING)) else rest
    return cover if abs((rim >> COVER_BITS) - rank) <= reach else rest


@step
def _level(support: int) -> int:
    """From 0 to 6."""
    return (support + 3 >> 2) + (support >= FULL)


@step
def _excess(scan: Scan, at: int, rank: int, reach: int, agrees: int) -> int:
    """How far a decoded pixel has the surface beyond its support, from 0 to 8 with 4 for not at all."""
    support = _support(scan.layers, at, rank, reach)
    return (FULL * (agrees & 1) - support) * (support != UNKNOWN) + FULL + 2 >> 2


@step
def _agreeing(plane: np.ndarray, at: int, rank: int, reach: int) -> int:
    """A bit for each of the seven pixels from 3 left of `at` to 3 right of it."""
    return to_bits(absolute(load_wide(plane, at - 3) - rank) < reach + 1) & 127


@step
def _add_features(coder: Coder, scan: Scan, at: int, index: int, count: int) -> None:
    rank, up, out, layers = scan.candidates[index, RANK], scan.grid.stride, scan.out, scan.layers
    rival, gap = scan.candidates[index + 1, RANK], 1 << 30
    for other in range(count):
        gap = min(gap, abs(scan.candidates[other, RANK] - rank) if other != index else gap)
    reach = max(gap >> 1, scan.jump)
    was_above, was_here = _agreeing(scan.likeliest, at - up, rank, reach), _agreeing(scan.likeliest, at, rank, reach)
    below, lowest = _agreeing(out, at + up, rank, reach), _agreeing(out, at + 2 * up, rank, reach)
    above, higher = _agreeing(out, at - up, rank, reach), _agreeing(out, at - 2 * up, rank, reach)
    highest, west = _agreeing(out, at - 3 * up, rank, reach), 0
    for back in range(1, 4):  # one by one, since a vector would have to wait for the last store
        west |= (abs(out[at - back] - rank) <= reach) << 3 - back
    near, one, other = above >> 2 & 7 | west >> 2 << 3, _support(scan.first, at, rank, reach), UNKNOWN + 1
    if len(scan.second.base):
        other = _support(scan.second, at, rank, reach)
    is_rim, is_base = abs((layers.rim[at] >> COVER_BITS) - rank) <= reach, abs(layers.base[at] - rank) <= reach
    source = 0 if is_rim else 1 if is_base else 2 + (rank > scan.likeliest[at])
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
        one,
        other,
        7 * _level(one) + _level(min(other, UNKNOWN)),
        7 * _level(_support(layers, at + 1, rank, reach)) + _level(_support(layers, at + up, rank, reach)),
        9 * _excess(scan, at - 1, rank, reach, west >> 2) + _excess(scan, at - up, rank, reach, above >> 3),
        9 * _excess(scan, at - up - 1, rank, reach, above >> 2) + _excess(scan, at - up + 1, rank, reach, above >> 4),
        octave(abs(rank - rival) >> octave(scan.jump, 30) - 1, 9),
    )
    add_features(coder, _FEATURES, features)


@routine
def code_choice(coder: Coder, scan: Scan, at: int, count: int, choice: int) -> int:
    """A flag for each candidate in turn. The last needs none."""
    for index in range(count - 1):
        _add_features(coder, scan, at, index, count)
        activate(coder)
        taken = code_decision(coder, _HEADS + index, choice == index)
        update(coder)
        if taken:
            return index
    return count - 1
