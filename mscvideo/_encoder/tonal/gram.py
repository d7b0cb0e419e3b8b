"""Each level's Gram matrix: the inner products of neighbouring nodes' weight functions within a segment.

With it, a change to one node updates the error's gradient at 25 nodes, whatever the level. A node's stencil, its row of
the matrix, is five rows of eight floats, the last three of each zero. Nodes wholly inside share their level's stencil.
On level 1 a stencil depends only on which of 4 x 4 pixels are inside, so each such pattern is worked out once.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, LEVELS, Grids, fill, node, runs_of
from mscvideo._jit import aligned
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    broadcast,
    first_lanes,
    load,
    load_wide,
    shuffler,
    store,
    store_where,
    to_bits,
    total,
    zeros,
)

_ROWS, _LANES = 5, 8
SIZE = _ROWS * _LANES
CENTRE = 2 * _LANES + 2
_PATTERN_COUNT = 1 << 16  # a bit for each of a level-1 node's 4 x 4 pixels
_PATCH_ROWS = 12  # four children's stencils span eight rows, with two rows of zeros on either side
_SPARE_ROWS = 16  # of level 2, for the padding before its origin
_MIX_CORRELATION = np.array([1, 6, 15, 20, 15, 6, 1]) / 16  # of _MIX with itself
_MIX_NORM = 64  # the other three 1:3:3:1 mixes of a stencil are done in whole numbers, each four times too large
_EVEN_BITS = 0x5555
_FIRST_PATTERN = 1 + LEVELS
_MIX = np.array([0.25, 0.75, 0.75, 0.25], np.float32)


class Gram(NamedTuple):
    stencils: np.ndarray  # flat: a zero stencil, each level's shared one, one for each pattern, then the nodes' own
    which: np.ndarray  # each node's stencil; 0 between segments
    patch: np.ndarray  # scratch
    has_pattern: np.ndarray  # which patterns of 4 x 4 pixels have their stencil already


def _shared_stencils() -> np.ndarray:
    stencils, line = np.zeros((1 + LEVELS, _ROWS, _LANES), np.float32), np.array([0.0, 0, 1, 0, 0])
    for level in range(LEVELS):
        stencils[1 + level, :, :_ROWS] = np.outer(line, line)
        line = np.convolve(line, _MIX_CORRELATION)[1::2]
    return stencils


_SHARED = _shared_stencils()


def make_gram(grids: Grids) -> Gram:
    coarse_nodes = grids.mass.size - int(grids.origin[2]) + _SPARE_ROWS * int(grids.stride[2])
    stencils = aligned.sparse((_FIRST_PATTERN + _PATTERN_COUNT + coarse_nodes, _ROWS, _LANES), np.float32)
    stencils[: len(_SHARED)] = _SHARED
    return Gram(
        stencils.ravel(),
        aligned.zeros((grids.mass.size,), np.int32),
        np.zeros(_PATCH_ROWS * _LANES, np.float32),
        np.zeros(_PATTERN_COUNT, bool),
    )


# Lane i takes lane 2i - 2, 2i - 1, 2i or 2i + 1 of the first vector. Beyond its ends it takes from the second.
_child_0, _child_1, _child_2, _child_3 = (
    shuffler([lane if 0 <= lane < 8 else 8 for lane in range(first, first + 16, 2)]) for first in range(-2, 2)
)


@step
def _halved(row: Vector, zero: Vector) -> Vector:
    """A row on the next coarser level: each lane sums four children, weighted 1 : 3 : 3 : 1."""
    return (_child_1(row, zero) + _child_2(row, zero)) * 3 + (_child_0(row, zero) + _child_3(row, zero))


@routine
def _combine(matrix: Gram, corner: int, stride: int, out: int) -> None:
    """A node's stencil from those of its 4 x 4 children, the first of which is at `corner`."""
    stencils, patch = matrix.stencils, matrix.patch
    for row in range(2, _PATCH_ROWS - 2):
        store(patch, _LANES * row, zeros(patch))
    for dy in range(4):
        a, b = matrix.which[corner + dy * stride] * SIZE, matrix.which[corner + dy * stride + 1] * SIZE
        c, d = matrix.which[corner + dy * stride + 2] * SIZE, matrix.which[corner + dy * stride + 3] * SIZE
        # Loading early shifts a row to the right, since zeros lie before it.
        b, c, d = max(b - 1, 0), max(c - 2, 0), max(d - 3, 0)
        for row in range(0, SIZE, _LANES):
            outer = load(stencils, a + row) + load(stencils, d + row)
            inner = load(stencils, b + row) + load(stencils, c + row)
            at = _LANES * (dy + 2) + row
            store(patch, at, load(patch, at) + (inner * 3 + outer) * (_MIX[dy] / _MIX_NORM))
    for row in range(_ROWS):
        outer = load(patch, _LANES * 2 * row) + load(patch, _LANES * (2 * row + 3))
        inner = load(patch, _LANES * (2 * row + 1)) + load(patch, _LANES * (2 * row + 2))
        store(stencils, out + _LANES * row, _halved(inner * 3 + outer, zeros(patch)))


@step
def _near_border(index: np.ndarray, corner: int, stride: int, shared: int) -> int:
    """Bit 2i tells, for eight nodes in a row, whether any of node i's 4 x 4 children is not wholly inside."""
    differs = broadcast(0)
    for at in range(corner, corner + 4 * stride, stride):
        differs |= load_wide(index, at) ^ shared | load_wide(index, at + 2) ^ shared
    columns = to_bits(differs != 0)
    return (columns | columns >> 1) & _EVEN_BITS


@step
def _measure_finest(grids: Grids, matrix: Gram, run: int) -> None:
    y, stride, index = grids.runs[run, ROW], grids.stride[0], matrix.which
    below, row = node(grids, 0, 2 * y - 1, -1), node(grids, 1, y, 0)
    for begin in range(grids.runs[run, START], grids.runs[run, STOP], ROW_LANES):
        own = first_lanes(grids.runs[run, STOP] - begin)
        store_where(index, row + begin, own, 2)
        border = to_bits(own & (load_wide(grids.mass, row + begin) < FULL_MASS))  # exact on this level
        while border:
            x, border, pattern = begin + lowest_bit(border), border & border - 1, 0
            for at in range(below + 2 * x, below + 2 * x + 4 * stride, stride):
                pattern = pattern << 4 | index[at] << 3 | index[at + 1] << 2 | index[at + 2] << 1 | index[at + 3]
            index[row + x] = _FIRST_PATTERN + pattern
            if not matrix.has_pattern[pattern]:
                matrix.has_pattern[pattern] = True
                _combine(matrix, below + 2 * x, stride, (_FIRST_PATTERN + pattern) * SIZE)


@routine
def measure(grids: Grids, matrix: Gram, top: int) -> None:
    """Give each of the current segment's nodes its stencil."""
    fill(grids, matrix.which, 0, 0, 1)
    if top:
        for run in runs_of(grids, 1):
            _measure_finest(grids, matrix, run)
    count = _FIRST_PATTERN + _PATTERN_COUNT
    for level in range(2, top + 1):
        stride = grids.stride[level - 1]
        for run in runs_of(grids, level):
            y = grids.runs[run, ROW]
            below, row = node(grids, level - 1, 2 * y - 1, -1), node(grids, level, y, 0)
            for begin in range(grids.runs[run, START], grids.runs[run, STOP], _LANES):
                nodes = min(grids.runs[run, STOP] - begin, _LANES)
                store_where(matrix.which, row + begin, first_lanes(nodes), 1 + level)
                border = _near_border(matrix.which, below + 2 * begin, stride, level) & (1 << 2 * nodes) - 1
                while border:
                    x, border = begin + lowest_bit(border) // 2, border & border - 1
                    matrix.which[row + x] = count
                    _combine(matrix, below + 2 * x, stride, count * SIZE)
                    count += 1


@step
def diagonal(matrix: Gram, at: int) -> float:
    return matrix.stencils[matrix.which[at] * SIZE + CENTRE]


@step
def apply(matrix: Gram, values: np.ndarray, at: int, stride: int) -> float:
    """One entry of the matrix times `values`."""
    stencil, sums = matrix.which[at] * SIZE, zeros(values)
    for row in range(_ROWS):
        sums = sums + load(matrix.stencils, stencil + _LANES * row) * load(values, at + (row - 2) * stride - 2)
    return total(sums)


@step
def is_inner(matrix: Gram, level: int, at: int) -> bool:
    """Whether eight nodes in a row all have their level's stencil."""
    return total(load(matrix.which, at) ^ 1 + level) == 0


@step
def apply_inner(matrix: Gram, values: np.ndarray, level: int, at: int, stride: int) -> Vector:
    """`apply` for such nodes. Their stencil is symmetric."""
    stencil, sums = (1 + level) * SIZE + CENTRE, zeros(values)
    for row in range(-2, 3):
        weights, middle = matrix.stencils[stencil + _LANES * row :], at + row * stride
        near, far = (
            load(values, middle - 1) + load(values, middle + 1),
            load(values, middle - 2) + load(values, middle + 2),
        )
        sums = sums + (load(values, middle) * weights[0] + near * weights[1] + far * weights[2])
    return sums


@step
def scatter(matrix: Gram, values: np.ndarray, at: int, stride: int, amount: float) -> None:
    """Add a node's column of the matrix, times `amount`, to `values`."""
    stencil = matrix.which[at] * SIZE
    for row in range(_ROWS):
        place = at + (row - 2) * stride - 2
        store(values, place, load(values, place) + load(matrix.stencils, stencil + _LANES * row) * amount)
