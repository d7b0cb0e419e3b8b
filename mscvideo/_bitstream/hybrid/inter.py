"""Inter prediction: a block's motion candidates, and motion compensation."""

import math
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.hybrid.interpolation import LANES, blend, interpolate, taps_at
from mscvideo._bitstream.hybrid.state import (
    BOTH,
    CORNER,
    FIRST,
    INTER,
    MAX_CANDIDATES,
    ROWS_AHEAD,
    SECOND,
    STRIDE,
    Block,
    Picture,
    block_at,
    guide_at,
)
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.long_vectors import to_long
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    first_lanes,
    from_bits,
    load,
    load_wide,
    prefetch,
    store,
    store_wide,
    to_bits,
    total,
    where,
)

MAX_VECTOR = 1 << 15
_LEAST_CUT_AREA = 2048
_HALF = ROW_LANES // 2
# The number of candidates, and their keys: two that predict alike are equal in lane i and in lane _HALF + i.
_Listed = tuple[int, Vector]


class _Area(NamedTuple):
    """The pixels of a reference that a block is interpolated from."""

    source: np.ndarray  # from one pixel above the block and one to its left
    stride: int
    x: int  # the fractions of its place, in 1/16 pixels
    y: int
    height: int


@step
def limited(component: int) -> int:
    return min(max(component, -MAX_VECTOR), MAX_VECTOR)


@step
def rescaled(component: int, distance: int, own_distance: int) -> int:
    """A vector's component that spans `own_distance` frames, made to span `distance`."""
    return limited(i64(math.floor(component * distance / own_distance + 0.5)))  # as exact as whole numbers, and quicker


@step
def set_motion(block: Block, use: int, dx0: int, dy0: int, dx1: int, dy1: int) -> None:
    block.use, block.dx0, block.dy0, block.dx1, block.dy1 = use, dx0, dy0, dx1, dy1


@step
def _offer(picture: Picture, listed: _Listed, present: bool, use: int, vectors: tuple[int, int, int, int]) -> _Listed:
    """Append a candidate, unless the list has it already or is full. There is no branch, since none is likely."""
    (count, keys), (dx0, dy0, dx1, dy1) = listed, vectors
    first, second = use + 4 * (dx0 + (dy0 << 24)) * (use != SECOND), (dx1 + (dy1 << 24)) * (use != FIRST)
    key = where(first_lanes(_HALF), to_long(first), to_long(second))
    same = to_bits(keys == key)
    set_motion(view(picture.work.candidates)[count], use, dx0, dy0, dx1, dy1)
    is_new = present & (same & same >> _HALF & (1 << count) - 1 == 0)
    return min(count + is_new, MAX_CANDIDATES), where(from_bits((1 << _HALF | 1) << count), key, keys)


@step
def _is_inter(block: Block) -> bool:
    return (block.width != 0) & (block.kind == INTER)


@step
def _offer_neighbour(picture: Picture, listed: _Listed, x: int, y: int) -> _Listed:
    other = block_at(picture, x, y)
    vectors = i64(other.dx0), i64(other.dy0), i64(other.dx1), i64(other.dy1)
    return _offer(picture, listed, _is_inter(other), i64(other.use), vectors)


@routine
def find_candidates(picture: Picture, block: Block) -> None:
    """List the motion of a block's neighbours in space and time, and then no motion."""
    work, x, y, width, height = picture.work, block.x, block.y, block.width, block.height
    listed, use = (i64(0), to_long(0)), BOTH if work.references == 2 else FIRST
    left, above = (x - 1, y + height // 2), (x + width // 2, y - 1)
    along_longer_side, along_other = (above, left) if width > height else (left, above)
    listed = _offer_neighbour(picture, listed, *along_longer_side)
    listed = _offer_neighbour(picture, listed, *along_other)
    guide = guide_at(picture, x + width // 2, y + height // 2)
    if _is_inter(guide):
        dx, dy = (guide.dx1, guide.dy1) if work.guide_side else (guide.dx0, guide.dy0)
        first, second, own = work.distance0, work.distance1, work.guide_distance
        dx0, dy0 = rescaled(dx, first, own), rescaled(dy, first, own)
        listed = _offer(picture, listed, True, use, (dx0, dy0, rescaled(dx, second, own), rescaled(dy, second, own)))
    listed = _offer_neighbour(picture, listed, x + width, y - 1)
    listed = _offer_neighbour(picture, listed, x - 1, y + height)
    listed = _offer_neighbour(picture, listed, x - 1, y - 1)
    listed = _offer(picture, listed, True, use, (0, 0, 0, 0))
    listed = _offer_neighbour(picture, listed, x - 1 - width, y + height // 2)
    work.candidate_count = _offer_neighbour(picture, listed, x + width // 2, y - 1 - height)[0]


@routine
def _fetch(picture: Picture, reference: np.ndarray, x: int, y: int, width: int, height: int) -> None:
    """Copy a rectangle that leaves the reference into `fetched`. Outside, the nearest pixel stands in."""
    columns, rows = picture.work.reference_width, picture.work.reference_height
    first, stop = min(max(-x, 0), width), min(max(columns - x, 0), width)
    for row in range(height):
        start, out = min(max(y + row, 0), rows - 1) * columns, view(picture.work.fetched)[row * STRIDE :]
        for column in range(0, first, ROW_LANES):
            store_wide(out, column, broadcast(reference[start]))
        if start + x + stop + ROW_LANES <= len(reference):
            for column in range(first, stop, ROW_LANES):
                prefetch(reference, start + x + column + ROWS_AHEAD * columns)
                store_wide(out, column, load_wide(reference, start + x + column))
        else:
            for column in range(first, stop):
                out[column] = reference[start + x + column]
        for column in range(stop, width, ROW_LANES):
            store_wide(out, column, broadcast(reference[start + columns - 1]))


@step
def _filter(load: Any, store: Any, area: _Area, columns: range, out: np.ndarray) -> None:
    """Interpolate a vector at each of these columns, in every row."""
    source, stride, x, y, height = area
    across, down, ahead = taps_at(2 * x), taps_at(2 * y), ROWS_AHEAD * stride
    if not y:
        for row in range(height):
            at, line = (row + 1) * stride, out[row * STRIDE :]
            for column in columns:
                prefetch(source, at + column + ahead)
                store(line, column, interpolate(load, across, source, at + column))
    elif not x:
        for row in range(height):
            line = out[row * STRIDE :]
            for column in columns:
                at = row * stride + 1 + column
                prefetch(source, at + 3 * stride + ahead)
                a, b = load(source, at), load(source, at + stride)
                store(line, column, blend(down, a, b, load(source, at + 2 * stride), load(source, at + 3 * stride)))
    else:
        for column in columns:
            a, b = interpolate(load, across, source, column), interpolate(load, across, source, stride + column)
            c = interpolate(load, across, source, 2 * stride + column)
            for row in range(height):
                at = (row + 3) * stride + column
                prefetch(source, at + 2 * ROW_LANES)
                d = interpolate(load, across, source, at)
                store(out, row * STRIDE + column, blend(down, a, b, c, d))
                a, b, c = b, c, d


@routine
def _compensate_part(picture: Picture, which: int, x: int, y: int, width: int, height: int, out: np.ndarray) -> None:
    work, source = picture.work, picture.second if which else picture.first
    left, top, stride = (x >> 4) - 1, (y >> 4) - 1, work.reference_width
    start = top * stride + left
    inside = left >= 0 and top >= 0 and left + width + 3 <= stride
    if not inside or start + (height + 2) * stride + width + 3 + ROW_LANES > len(source):
        _fetch(picture, source, left, top, width + 3, height + 3)
        source, start, stride = view(work.fetched), 0, STRIDE
    if (x | y) & 15 == 0:
        for row in range(height):
            at, line = start + (row + 1) * stride + 1, out[row * STRIDE :]
            for column in range(0, width, ROW_LANES):
                prefetch(source, at + column + ROWS_AHEAD * stride)
                store_wide(line, column, load_wide(source, at + column))
        return
    area, wide = _Area(source[start:], stride, x & 15, y & 15, height), width + LANES - 1 & -ROW_LANES
    if wide:
        _filter(load_wide, store_wide, area, range(0, wide, ROW_LANES), out)
    if wide < width:
        _filter(load, store, area, range(wide, wide + 1), out)


@step
def _cuts(start: int, length: int, side: int, unit: int) -> tuple[int, int, int, int]:
    """Three spans of a length, cut at multiples of `unit`. The middle one's taps lie within the reference's side."""
    first = min(max(1 - start, 0) + unit - 1 & -unit, length)
    room = side - start - 3
    return 0, first, length if room >= length else max(room & -unit, first), length


@routine
def compensate(picture: Picture, which: int, x: int, y: int, width: int, height: int, out: np.ndarray) -> None:
    """Copy the rectangle at (x, y), in 1/16 pixels, from a reference to the start of `out`.

    A large one is cut up at the reference's edges, so that only thin strips of it must be fetched first.
    """
    width, height = i64(width), i64(height)
    if width * height < _LEAST_CUT_AREA:
        _compensate_part(picture, which, x, y, width, height, out)
        return
    rows = _cuts(y >> 4, height, picture.work.reference_height, 1)
    columns = _cuts(x >> 4, width, picture.work.reference_width, ROW_LANES)
    for row in range(3):
        for column in range(3):
            top, left = rows[row], columns[column]
            high, wide = rows[row + 1] - top, columns[column + 1] - left
            if high and wide:
                _compensate_part(picture, which, x + 16 * left, y + 16 * top, wide, high, out[top * STRIDE + left :])


@routine
def predict_inter(picture: Picture, block: Block) -> None:
    """Fill `raw`, and note how much the two references disagree."""
    work, x, y, width, height = picture.work, 16 * (block.x - 1), 16 * (block.y - 1), block.width + 1, block.height + 1
    raw, other = view(work.raw)[CORNER:], view(work.spare)[CORNER:]
    work.disagreement = -1
    if block.use & FIRST:
        compensate(picture, 0, x + block.dx0, y + block.dy0, width, height, raw)
    if block.use & SECOND:
        compensate(picture, 1, x + block.dx1, y + block.dy1, width, height, other if block.use == BOTH else raw)
    if block.use == BOTH:
        apart = 0
        for at in range(0, height * STRIDE, STRIDE):
            apart += abs(i64(raw[at]) - other[at]) >> 4
            raw[at] = raw[at] + other[at] + 1 >> 1
        for column in range(1, width, ROW_LANES):
            gaps = broadcast(0)
            for at in range(column, height * STRIDE, STRIDE):
                a, b = load_wide(raw, at), load_wide(other, at)
                store_wide(raw, at, a + b + 1 >> 1)
                gaps += absolute(a - b) >> 4
            apart += total(where(first_lanes(width - column), gaps, 0))
        work.disagreement = apart
