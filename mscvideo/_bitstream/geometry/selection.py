"""Surface selection: each pixel of which the warped references leave doubt takes one of a few candidate ranks.

Candidates come from the layers at the pixel, from its decoded neighbours, and from the layers ahead of the scan.
So an edge that the references foretell costs only its rounding, and a surface can grow beyond where they have it.
"""

import numpy as np

from mscvideo._bitstream.entropy.context_model import activate, add_features, code_decision, octave, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.geometry.layers import (
    COVER,
    COVER_BITS,
    FULL,
    NOTHING,
    UNKNOWN,
    band_place,
    place,
)
from mscvideo._bitstream.geometry.scan import MAX_CANDIDATES, RANK, VOTES, Scan, first_doubt, likeliest_row, take
from mscvideo._bitstream.priors.warped import GEOMETRY_MODEL
from mscvideo._jit.array_view import view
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
    row_of,
    to_bits,
    where,
)

_NW, _N, _NE, _W, _E, _S, _FIRST, _SECOND = 0, 1, 2, 4, 6, 9, 14, 15  # the lanes of `_with_views`
# By a bit each for the west, north, north-east, east and south neighbours
_NEIGHBOURS_VOTES = (np.arange(32)[:, None] >> np.arange(5) & 1) @ [6, 6, 2, 2, 2]
_HEADS, _FEATURES = GEOMETRY_MODEL.first_head("SELECTION_HEADS"), GEOMETRY_MODEL.feature_rows("SELECTION")


@kernel
def read(coder: Coder, scan: Scan) -> None:
    coder, scan = view((coder, scan))
    for y in range(scan.grid.height):
        x = first_doubt(scan, y)
        while x < scan.grid.width:
            x = take(scan, x, y, code_choice(coder, scan, x, y, list_candidates(scan, x, y), i64(0)))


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
    for_rim, for_base = 2 * (rim & COVER), 4 if rim & COVER == UNKNOWN else 2 * (FULL - (rim & COVER))
    voters, count = row_of(ranks), 0
    left = to_bits(voters != NOTHING) & (1 << len(ranks)) - 1
    while left and count < MAX_CANDIDATES:
        rank, index = lane(voters, lowest_bit(left)), count
        agreeing = left & to_bits(absolute(voters - rank) <= scan.jump)
        total = (agreeing & 1) * for_rim + (agreeing >> 1 & 1) * for_base + view(_NEIGHBOURS_VOTES)[agreeing >> 2]
        left ^= agreeing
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
    was_above = _agreeing(likeliest_row(scan, y - 1), x + ROW_LANES, rank, reach)
    was_here = _agreeing(likeliest_row(scan, y), x + ROW_LANES, rank, reach)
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
