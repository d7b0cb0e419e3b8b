"""Boundaries as cracks between pixels, and the segments that they enclose.

A crack map has one byte for each pixel corner, and a margin. Corner (y, x) is the top left one of pixel (y, x). The
low four bits say which of its cracks are boundaries, and the high four which are settled, that is, known to a decoder.
Cracks that touch a hole or the frame's edge are walls: they are settled from the start, and never coded.
"""

import functools
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import lowest_bit
from mscvideo._jit.scratch import recycled_buffer
from mscvideo._jit.vectors import BYTE_LANES, ROW_LANES, bytes_with, load_wide, to_bits

EAST, SOUTH, WEST, NORTH = 1, 2, 4, 8
EDGES = EAST | SOUTH | WEST | NORTH
SETTLED = 4  # the shift from a crack's boundary bit to its settled bit
MARGIN = 4
ROW, START, STOP = range(3)  # the columns of a run


class Segments(NamedTuple):
    """Runs of pixels, by segment and then in raster order. Segments are numbered in raster order."""

    runs: np.ndarray  # int32 (count, 3)
    first: np.ndarray  # int32: segment s has runs[first[s] : first[s + 1]]


@functools.lru_cache(8)
def whole(height: int, width: int) -> Segments:
    """A frame as one segment."""
    return Segments(np.array([(y, 0, width) for y in range(height)], np.int32), np.array([0, height], np.int32))


def undivided(uncoded: np.ndarray) -> Segments:
    """The segments of a frame that has walls, but no coded boundary."""
    return segments(walls(uncoded), uncoded) if has_holes(uncoded) else whole(*uncoded.shape)


def walls(hole_mask: np.ndarray) -> np.ndarray:
    """The crack map of a frame before any boundary is known."""
    return _walls(hole_mask) if has_holes(hole_mask) else _frame_walls(*hole_mask.shape).copy()


def walls_around(area: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """The same, with the outline of an area as further walls."""
    cracks = walls(hole_mask)
    _mark_outline(area.view(np.uint8), hole_mask, cracks)
    return cracks


@step
def _mark_cracks(area: np.ndarray, hole_mask: np.ndarray, cracks: np.ndarray, x: int, y: int) -> None:
    """Those on the left of a pixel and above it."""
    wall = 1 + (1 << SETTLED)
    if x and area[y, x] != area[y, x - 1] and not (hole_mask[y, x] or hole_mask[y, x - 1]):
        cracks[y + MARGIN, x + MARGIN] |= wall * SOUTH
        cracks[y + MARGIN + 1, x + MARGIN] |= wall * NORTH
    if y and area[y, x] != area[y - 1, x] and not (hole_mask[y, x] or hole_mask[y - 1, x]):
        cracks[y + MARGIN, x + MARGIN] |= wall * EAST
        cracks[y + MARGIN, x + MARGIN + 1] |= wall * WEST


@kernel
def _mark_outline(area: np.ndarray, hole_mask: np.ndarray, cracks: np.ndarray) -> None:
    area, hole_mask, cracks = view((area, hole_mask, cracks))
    for y in range(len(area)):
        row, above, x = area[y], area[max(y - 1, 0)], 1
        _mark_cracks(area, hole_mask, cracks, 0, y)
        while x + ROW_LANES <= len(row):
            own = load_wide(row, x)
            found = to_bits((own != load_wide(row, x - 1)) | (own != load_wide(above, x)))
            while found:
                _mark_cracks(area, hole_mask, cracks, x + lowest_bit(found), y)
                found &= found - 1
            x += ROW_LANES
        for rest in range(x, len(row)):
            _mark_cracks(area, hole_mask, cracks, rest, y)


@functools.lru_cache(2)
def _frame_walls(height: int, width: int) -> np.ndarray:
    return _walls(np.zeros((height, width), bool))


def _walls(hole_mask: np.ndarray) -> np.ndarray:
    height, width = hole_mask.shape
    cracks = np.full((height + 1 + 2 * MARGIN, width + 1 + 2 * MARGIN), 0xF0, np.uint8)
    valid = np.zeros((height + 2, width + 2), np.uint8)
    np.logical_not(hole_mask, out=valid[1:-1, 1:-1].view(bool))
    _mark_walls(valid, cracks)
    return cracks


@step
def _wall(a: int, b: int, direction: int) -> int:
    return (a ^ b) * direction | (1 ^ a & b) * (direction << SETTLED)


@kernel
def _mark_walls(valid: np.ndarray, cracks: np.ndarray) -> None:
    valid, cracks = view((valid, cracks))
    for y in range(valid.shape[0] - 1):
        above, below, out = valid[y], valid[y + 1], cracks[y + MARGIN][MARGIN:]
        for x in range(valid.shape[1] - 1):
            nw, ne, sw, se = above[x], above[x + 1], below[x], below[x + 1]
            out[x] = _wall(ne, se, EAST) | _wall(sw, se, SOUTH) | _wall(nw, sw, WEST) | _wall(nw, ne, NORTH)


def segments(cracks: np.ndarray, hole_mask: np.ndarray) -> Segments:
    """The sets of valid pixels that are connected without crossing a boundary."""
    room = recycled_buffer(4 * hole_mask.size, np.int32)
    parents, found = room[: hole_mask.size], room[hole_mask.size :].reshape(-1, 3)
    count = _find_runs(cracks, hole_mask, found, parents)
    runs, first = np.empty((count, 3), np.int32), np.zeros(count + 2, np.int32)
    total = _sort_runs(found[:count], parents, runs, first)
    return Segments(runs, first[: total + 1])


@step
def root(parents: np.ndarray, item: int) -> int:
    """Union-find, with path halving."""
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@step
def unite(parents: np.ndarray, a: int, b: int) -> None:
    """Join two sets, under the lower of their roots."""
    a, b = root(parents, a), root(parents, b)
    parents[max(a, b)] = min(a, b)


@step
def _list_row(cracks: np.ndarray, hole_mask: np.ndarray, runs: np.ndarray, y: int, count: int) -> int:
    """Returns the new number of runs."""
    width, at, start = hole_mask.shape[1], (y + MARGIN) * cracks.shape[1] + MARGIN, 0
    for x in range(1, width, BYTE_LANES):
        found = bytes_with(cracks, at + x, SOUTH) & (1 << min(width - x, BYTE_LANES)) - 1
        while found:
            stop, found = x + lowest_bit(found), found & found - 1
            runs[count, ROW], runs[count, START], runs[count, STOP] = y, start, stop
            count, start = count + (not hole_mask[y, start]), stop
    runs[count, ROW], runs[count, START], runs[count, STOP] = y, start, width
    return count + (not hole_mask[y, start])


@kernel
def _find_runs(cracks: np.ndarray, hole_mask: np.ndarray, runs: np.ndarray, parents: np.ndarray) -> int:
    """List the runs in raster order, and unite those that touch. Returns their number."""
    cracks, hole_mask, runs, parents = view((cracks, hole_mask, runs, parents))
    count = row_start = 0
    for y in range(len(hole_mask)):
        corners, above, row_start = cracks[y + MARGIN][MARGIN:], row_start, count
        count = _list_row(cracks, hole_mask, runs, y, count)
        for run in range(row_start, count):
            parents[run] = run
        run = row_start
        while above < row_start and run < count:
            start, stop, other_stop = max(runs[run, START], runs[above, START]), runs[run, STOP], runs[above, STOP]
            if (start < min(stop, other_stop)) & (corners[start] & EAST == 0):
                if parents[run] == run:
                    parents[run] = parents[above]
                else:
                    unite(parents, run, above)
            run, above = run + (stop <= other_stop), above + (other_stop <= stop)
    return count


@kernel
def _sort_runs(found: np.ndarray, parents: np.ndarray, runs: np.ndarray, first: np.ndarray) -> int:
    """Number the segments, and sort the runs by them. Returns the number of segments."""
    found, parents, runs, first = view((found, parents, runs, first))
    total = 0
    for index in range(len(found)):  # a parent precedes its children, so it is numbered first
        if parents[index] == index:
            parents[index] = total
            total += 1
        else:
            parents[index] = parents[parents[index]]
        first[parents[index] + 2] += 1
    for segment in range(total):
        first[segment + 2] += first[segment + 1]
    for index in range(len(found)):
        place = first[parents[index] + 1]
        first[parents[index] + 1] += 1
        for column in range(3):
            runs[place, column] = found[index, column]
    return total


def to_labels(found: Segments, shape: tuple[int, ...]) -> np.ndarray:
    """Each pixel's segment number, and -1 in holes."""
    labels = np.full(shape, -1, np.int32)
    _paint(found, labels)
    return labels


@kernel
def _paint(segments: Segments, labels: np.ndarray) -> None:
    segments, labels = view((segments, labels))
    for segment in range(len(segments.first) - 1):
        for run in range(segments.first[segment], segments.first[segment + 1]):
            for x in range(segments.runs[run, START], segments.runs[run, STOP]):
                labels[segments.runs[run, ROW], x] = segment
