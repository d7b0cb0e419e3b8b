"""The gaps of a warped view. What a motion uncovers is most often the farther side, so that is the guess for it."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.layers import NO_RIM, NOTHING, UNKNOWN, Grid, Layers, Views, merge_row, place
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, first_lanes, load_wide, to_bits

UNSEEN_CELL = 4  # an unseen area is made of such cells, in squares of two by two
_RUN_UP = 4  # a slope is measured over this many pixels
_NO_SPAN = 1 << 29


class _Gaps(NamedTuple):
    layers: Layers
    grid: Grid
    jump: int
    lowest: int
    highest: int
    spans: np.ndarray  # for each pixel in a gap, the span of its run along the row
    columns: np.ndarray  # for each column, the length of its current run
    unknown: np.ndarray  # for each cell, how many of its pixels have no layer


def merge_and_fill(views: Views, grid: Grid, jump: int, lowest: int, highest: int, spare: np.ndarray) -> np.ndarray:
    """Merge the views, and give each pixel a base between these ranks. `spare` is a plane to work in.

    Returns a mask of the areas of which the views told nothing.
    """
    unknown = np.zeros((-(-grid.height // UNSEEN_CELL), -(-grid.width // UNSEEN_CELL)), np.uint8)
    unseen, columns = np.zeros(grid[:2], bool), np.zeros(grid.stride, np.int32)
    _merge_and_fill(views, _Gaps(views.merged, grid, jump, lowest, highest, spare, columns, unknown), unseen)
    return unseen


@step
def _end(gaps: _Gaps, at: int, outward: int) -> tuple[int, int]:
    """The rank beside a run, and its change over _RUN_UP pixels towards the run if it lies on a straight slope."""
    base, rank = gaps.layers.base, i64(gaps.layers.base[at])
    if rank == NOTHING:
        return rank, 0
    middle, last = base[at + 2 * outward], base[at + _RUN_UP * outward]
    return rank, (rank - last) * (abs(rank - 2 * middle + last) <= gaps.jump >> 4)


@routine
def _fill_run(gaps: _Gaps, first: int, length: int, stride: int) -> None:
    """A run down a column replaces what the rows gave only where its span is shorter."""
    (before, rise), (after, fall) = _end(gaps, first - stride, -stride), _end(gaps, first + length * stride, stride)
    ends, steps = i64(before != NOTHING) + i64(after != NOTHING), length + 1
    span = length if ends == 2 else 2 * length if ends else _NO_SPAN
    if ends == 2 and abs(after - before - (rise - fall) * steps // (2 * _RUN_UP)) <= gaps.jump:
        start, slope = before << 8, (after - before << 8) // steps
    elif after != NOTHING and (before == NOTHING or after < before):
        start, slope = (after << 8) + (fall << 8) // _RUN_UP * steps, -(fall << 8) // _RUN_UP
    else:
        start, slope = before << 8, (rise << 8) // _RUN_UP
    for index in range(length):
        at = first + index * stride
        if stride == 1 or span < gaps.spans[at]:
            gaps.layers.base[at] = min(max(start + slope * (index + 1) >> 8, gaps.lowest), gaps.highest)
            gaps.spans[at] = span


@step
def _mark_unknown(gaps: _Gaps, x: int, y: int) -> None:
    at = place(gaps.grid, x, y)
    if gaps.layers.rim[at] == NO_RIM:
        gaps.layers.rim[at] = NO_RIM | UNKNOWN
        gaps.unknown[y // UNSEEN_CELL, x // UNSEEN_CELL] += 1


@step
def _scan_row(gaps: _Gaps, y: int) -> None:
    """Fill the runs of this row, and those down the columns that end above it."""
    grid, marks, length = gaps.grid, gaps.layers.marks, 0
    for first in range(0, grid.width + 1, ROW_LANES):
        at = place(grid, first, y)
        if not marks[at // ROW_LANES] | marks[(at - grid.stride) // ROW_LANES] | length:
            continue
        inside = first_lanes((grid.width - first) * (y < grid.height))
        empty = to_bits(inside & (load_wide(gaps.layers.base, at) == NOTHING))
        todo = (empty | empty << 1 | (length > 0) | to_bits(load_wide(gaps.columns, first) > 0)) & 0xFFFF
        while todo:
            lane = lowest_bit(todo)
            x, todo = first + lane, todo & todo - 1
            if empty >> lane & 1:
                _mark_unknown(gaps, x, y)
                length, gaps.columns[x] = length + 1, gaps.columns[x] + 1
                continue
            if length:
                _fill_run(gaps, at + lane - length, length, i64(1))
            if gaps.columns[x]:
                _fill_run(gaps, at + lane - gaps.columns[x] * grid.stride, i64(gaps.columns[x]), grid.stride)
            length = gaps.columns[x] = 0


@step
def _mark_unseen(gaps: _Gaps, unseen: np.ndarray) -> None:
    height, width, _ = gaps.grid
    for row in range(len(gaps.unknown) - 1):
        upper, lower, top = gaps.unknown[row], gaps.unknown[row + 1], UNSEEN_CELL * row
        for column in range(len(upper) - 1):
            if upper[column] == UNSEEN_CELL**2:
                left = UNSEEN_CELL * column
                right, bottom = min(left + 2 * UNSEEN_CELL, width), min(top + 2 * UNSEEN_CELL, height)
                if upper[column] + upper[column + 1] + lower[column] + lower[column + 1] == (right - left) * (
                    bottom - top
                ):
                    for y in range(top, bottom):
                        for x in range(left, right):
                            unseen[y, x] = True


@kernel
def _merge_and_fill(views: Views, gaps: _Gaps, unseen: np.ndarray) -> None:
    """Merging keeps ahead by the rows that a run's lower end looks at."""
    views, gaps, unseen = view((views, gaps, unseen))
    for y in range(-_RUN_UP, gaps.grid.height + 1):
        if y + _RUN_UP < gaps.grid.height:
            merge_row(views, gaps.grid, gaps.jump, y + _RUN_UP)
        if y >= 0:
            _scan_row(gaps, y)
    _mark_unseen(gaps, unseen)
