"""The stack of grids under one segment.

Level 0 is the pixels, and level l has a node for every 2^l pixels in each direction. A node's weight function is a
quadratic B-spline: the mix 1:3:3:1 of four such functions one level down. A segment owns every node that reaches one of
its pixels. So its weights sum to one right up to the boundary, and Shepard's division is never needed.

Segments are handled one at a time, in shared flat arrays that hold all levels. Each row starts on a vector. Vector
loops may run past a run's ends, which is harmless: they write there exactly what the run that owns those nodes would.
"""

import functools
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    broadcast,
    even_lanes,
    first_lanes,
    load_wide,
    maximum,
    minimum,
    odd_lanes,
    scale_down,
    shuffler,
    store_where,
    store_wide,
)

LEVELS = 14
PAD_ROWS, PAD_COLUMNS = 10, 48
FULL_MASS = 1 << 20

# For each level, the Euclidean norm of the weights of a node that lies wholly inside its segment.
NORM = np.array([1.0, 1.25, 2.265625] + [0.554 * 2**level for level in range(3, LEVELS)])
MIN_MASS = FULL_MASS >> 7  # a node with less takes no correction
_UNIT_MASS = FULL_MASS * 41 >> 14  # about 1 / 400 of it
_LANES = np.arange(ROW_LANES, dtype=np.int32)
# Each lane's two parents in a row, picked from a vector that starts one node before the first lane's nearer one
_near_parents, _far_parents = (
    shuffler([1 + lane // 2 + side * (lane % 2 * 2 - 1) for lane in range(ROW_LANES)]) for side in (0, 1)
)


class Grids(NamedTuple):
    origin: np.ndarray  # where each level's node (0, 0) is in a flat array
    stride: np.ndarray
    runs: np.ndarray  # the segment's nodes, level by level
    first: np.ndarray  # level l has runs[first[l] : first[l + 1]]
    mass: np.ndarray  # flat: roughly the share of each node's squared weights inside the segment; else 0


class Moments(NamedTuple):
    """A segment's area, centroid and second moments."""

    area: int
    x: float  # the centroid
    y: float
    xx: float  # second moments about the centroid
    xy: float
    yy: float
    top: int  # the coarsest level; -1 for a single pixel


@functools.lru_cache(16)
def _layout(height: int, width: int) -> tuple[np.ndarray, np.ndarray, int]:
    levels = np.arange(LEVELS)
    stride = (width >> levels) + PAD_COLUMNS + ROW_LANES - 1 & -ROW_LANES
    sizes = ((height >> levels) + 2 * PAD_ROWS) * stride
    return np.cumsum(sizes) - sizes + PAD_ROWS * stride, stride, int(sizes.sum())


def make_grids(height: int, width: int) -> Grids:
    origin, stride, total = _layout(height, width)
    runs, first = aligned.sparse((total, 3), np.int32), np.zeros(LEVELS + 1, np.int64)
    return Grids(origin, stride, runs, first, aligned.zeros((total,), np.int32))


def start_of(grids: Grids, level: int) -> int:
    """Where a level's part of a flat array begins, padding included."""
    return int(grids.origin[level] - PAD_ROWS * grids.stride[level]) if level > 0 else 0


@step
def node(grids: Grids, level: int, y: int, x: int) -> int:
    return grids.origin[level] + y * grids.stride[level] + x


@step
def runs_of(grids: Grids, level: int) -> range:
    return range(grids.first[level], grids.first[level + 1])


@step
def nodes_of(grids: Grids, level: int, run: int) -> tuple[int, int]:
    """Where a run starts and stops in a flat array."""
    row = node(grids, level, grids.runs[run, ROW], 0)
    return row + grids.runs[run, START], row + grids.runs[run, STOP]


@step
def vectors_of(start: int, stop: int) -> range:
    """Where the aligned vectors begin that cover these places."""
    return range(start & -ROW_LANES, stop, ROW_LANES)


@step
def outer_vectors(start: int, stop: int) -> tuple[int, int]:
    """The first and the last of those, which may be one and the same."""
    return start & -ROW_LANES, stop - 1 & -ROW_LANES


@step
def inner_vectors(start: int, stop: int) -> range:
    first, last = outer_vectors(start, stop)
    return range(first + ROW_LANES, last, ROW_LANES)


@step
def within(at: int, start: int, stop: int) -> Vector:
    """The condition that a lane of the vector at this place lies between the two."""
    return first_lanes(stop - at) ^ first_lanes(start - at)


@routine
def moments_of(runs: np.ndarray) -> Moments:
    area = sx = sy = sxx = sxy = syy = 0
    left, right = i64(runs[0, START]), i64(runs[0, STOP])
    for index in range(len(runs)):
        count, y = runs[index, STOP] - runs[index, START], 2 * (runs[index, ROW] - runs[0, ROW])
        x = runs[index, START] + runs[index, STOP] - 1 - 2 * runs[0, START]  # offsets in half pixels
        area, sx, sy = area + count, sx + count * x, sy + count * y
        sxx += count * x * x + count * (count * count - 1) // 3
        sxy, syy = sxy + count * x * y, syy + count * y * y
        left, right = min(left, runs[index, START]), max(right, runs[index, STOP])
    extent = max(right - left, runs[len(runs) - 1, ROW] - runs[0, ROW] + 1)
    top = min(max(bit_length(extent - 1) - 2, 0), LEVELS - 1) if area > 1 else -1
    mx, my = sx / area, sy / area
    centre_x, centre_y = runs[0, START] + mx / 2, runs[0, ROW] + my / 2
    return Moments(area, centre_x, centre_y, (sxx - sx * mx) / 4, (sxy - sx * my) / 4, (syy - sy * my) / 4, top)


@step
def _row_end(runs: np.ndarray, index: int, stop: int, row: int) -> int:
    while index < stop and runs[index, ROW] <= row:
        index += 1
    return index


@step
def _parent_start(runs: np.ndarray, index: int, stop: int) -> int:
    return runs[index, START] - 1 >> 1 if index < stop else 1 << 30


@step
def _joint_parents(runs: np.ndarray, first: int, stop: int) -> tuple[int, int]:
    """The parents of these runs, if each one's touch those before. Otherwise an empty span."""
    start, end = runs[first, START] - 1 >> 1, (runs[first, STOP] >> 1) + 1
    for child in range(first + 1, stop):
        own_start, own_end = runs[child, START] - 1 >> 1, (runs[child, STOP] >> 1) + 1
        if (own_start > end) | (own_end < start):
            return 0, 0
        start, end = min(start, own_start), max(end, own_end)
    return (start, end) if first < stop else (0, 0)


@routine
def list_nodes(grids: Grids, pixels: np.ndarray, top: int) -> None:
    """List the nodes that a segment owns on each level."""
    runs = grids.runs
    for index in range(len(pixels)):
        for column in range(3):
            runs[index, column] = pixels[index, column]
    count = grids.first[1] = len(pixels)
    for level in range(top):
        begin, stop = grids.first[level], count
        b = c = begin  # where the child rows 2y - 1 and 2y start
        middle = begin  # and 2y + 1
        for y in range(runs[begin, ROW] - 1 >> 1, (runs[stop - 1, ROW] + 1 >> 1) + 1):
            # Merge the runs of four child rows, by their starts.
            a, a_stop, b, b_stop = b, c, c, middle
            c, c_stop = middle, _row_end(runs, middle, stop, 2 * y + 1)
            d, d_stop = c_stop, _row_end(runs, c_stop, stop, 2 * y + 2)
            row_start = count
            start, end = _joint_parents(runs, a, d_stop)
            if start < end:
                runs[count, ROW], runs[count, START], runs[count, STOP] = y, start, end
                count, a, b, c, d = count + 1, a_stop, b_stop, c_stop, d_stop
            while a < a_stop or b < b_stop or c < c_stop or d < d_stop:
                starts = (
                    _parent_start(runs, a, a_stop),
                    _parent_start(runs, b, b_stop),
                    _parent_start(runs, c, c_stop),
                    _parent_start(runs, d, d_stop),
                )
                start = min(starts)
                if start == starts[0]:
                    child, a = a, a + 1
                elif start == starts[1]:
                    child, b = b, b + 1
                elif start == starts[2]:
                    child, c = c, c + 1
                else:
                    child, d = d, d + 1
                end = (runs[child, STOP] >> 1) + 1
                if count > row_start and start <= runs[count - 1, STOP]:
                    runs[count - 1, STOP] = max(runs[count - 1, STOP], end)
                else:
                    runs[count, ROW], runs[count, START], runs[count, STOP] = y, start, end
                    count += 1
            b, c, middle = middle, c_stop, d_stop
        grids.first[level + 2] = count


@step
def _mix(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    return near * 3 + far


@step
def prolonged(grids: Grids, values: np.ndarray, level: int, y: int, x: int) -> Vector:
    """The vector at an even x, interpolated from the level above."""
    near, stride = node(grids, level + 1, y >> 1, (x >> 1) - 1), grids.stride[level + 1]
    row = _mix(load_wide(values, near), load_wide(values, near + (2 * (y & 1) - 1) * stride))
    return scale_down(_mix(_near_parents(row, row), _far_parents(row, row)), 4)


@routine
def prolong(grids: Grids, values: np.ndarray, level: int) -> None:
    for run in runs_of(grids, level):
        y = i64(grids.runs[run, ROW])
        for x in vectors_of(grids.runs[run, START], grids.runs[run, STOP]):
            store_wide(values, node(grids, level, y, x), prolonged(grids, values, level, y, x))


@step
def _column(values: np.ndarray, at: int, stride: int, inner: int) -> np.ndarray:
    middle = load_wide(values, at) + load_wide(values, at + stride)
    return middle * inner + (load_wide(values, at - stride) + load_wide(values, at + 2 * stride))


@step
def sum_children(values: np.ndarray, at: int, stride: int, inner: int) -> np.ndarray:
    """A vector of parents' sums over their children, weighted 1 : inner : inner : 1 each way."""
    a, b = _column(values, at - 1, stride, inner), _column(values, at + ROW_LANES - 1, stride, inner)
    c, d = _column(values, at + 1, stride, inner), _column(values, at + ROW_LANES + 1, stride, inner)
    return (odd_lanes(a, b) + even_lanes(c, d)) * inner + (even_lanes(a, b) + odd_lanes(c, d))


@routine
def fill(grids: Grids, values: np.ndarray, low: int, high: int, value: int) -> None:
    """Set the segment's nodes on the levels from low to high."""
    for level in range(low, high + 1):
        for run in runs_of(grids, level):
            start, stop = nodes_of(grids, level, run)
            for at in inner_vectors(start, stop):
                store_where(values, at, first_lanes(ROW_LANES), value)
            for at in outer_vectors(start, stop):
                store_where(values, at, within(at, start, stop), value)


@step
def _weight_before(children: Vector) -> Vector:
    """The squared weights 1, 9, 9 and 1 of a node's first so many children in a row, added up."""
    return minimum(maximum(9 * children - 8, minimum(maximum(children, 0), 1)), minimum(maximum(children, 0), 4) + 16)


@step
def _add_pixels(grids: Grids, run: int) -> None:
    """Add a run of pixels to the masses of the two rows of nodes above it."""
    y, start, stop = grids.runs[run, ROW], grids.runs[run, START], grids.runs[run, STOP]
    near = node(grids, 1, y >> 1, 0)
    far = near + (grids.stride[1] if y & 1 else -grids.stride[1])
    for x in vectors_of(start - 1 >> 1, (stop >> 1) + 1):
        shares = broadcast(20 * _UNIT_MASS)
        if (2 * x <= start) | (2 * (x + ROW_LANES) >= stop):
            first_children = 2 * (load_wide(view(_LANES), 0) + x) - 1
            shares = (_weight_before(stop - first_children) - _weight_before(start - first_children)) * _UNIT_MASS
        store_wide(grids.mass, near + x, load_wide(grids.mass, near + x) + 9 * shares)
        store_wide(grids.mass, far + x, load_wide(grids.mass, far + x) + shares)


@routine
def compute_masses(grids: Grids, top: int) -> None:
    """Work out each node's mass, by summing its children's with squared weights. All must be 0 before.

    Level 0 is left out, since each pixel has FULL_MASS.
    """
    if top > 0:
        for run in runs_of(grids, 0):
            _add_pixels(grids, run)
    for level in range(2, top + 1):
        for run in runs_of(grids, level):
            y = grids.runs[run, ROW]
            below, out = node(grids, level - 1, 2 * y, 0), node(grids, level, y, 0)
            for x in range(grids.runs[run, START], grids.runs[run, STOP], ROW_LANES):
                sums = sum_children(grids.mass, below + 2 * x, grids.stride[level - 1], 9)
                store_wide(grids.mass, out + x, scale_down(scale_down(sums, 4) * 41, 10))  # about 1 / 400


@step
def node_step(qstep: int, level: int, mass: int) -> int:
    """A node's quantiser step, scaled so that one step changes the picture about equally at every node."""
    return i64(qstep * 1024.0 / (NORM[level] * np.sqrt(np.float64(mass)))) + 1


@step
def slope_step(qstep: int, spread: float) -> float:
    """The quantiser step of a plane's slope, or 0 if the segment is too thin to have one. `spread` is xx or yy."""
    return qstep / np.sqrt(spread) if spread > 1.0 else 0.0


@step
def offset(level: int, position: int, centre: float) -> float:
    """How far a node's centre is from a pixel position."""
    return (position + 0.5) * (1 << level) - 0.5 - centre


@routine
def set_plane(grids: Grids, values: np.ndarray, moments: Moments, base: float, slope_x: float, slope_y: float) -> None:
    """Set the top level to a plane."""
    level = max(moments.top, 0)
    for run in runs_of(grids, level):
        y = grids.runs[run, ROW]
        row = base + slope_y * offset(level, y, moments.y)
        for x in range(grids.runs[run, START], grids.runs[run, STOP]):
            values[node(grids, level, y, x)] = min(max(row + slope_x * offset(level, x, moments.x), -1e8), 1e8)
