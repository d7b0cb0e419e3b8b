"""How much the weights of neighbouring nodes overlap inside a segment: each level's Gram matrix.

With it, a change to one node updates the error's gradient at 25 nodes, whatever the level. A node's stencil is five
rows of eight floats, the last three of each zero. Nodes wholly inside share their level's stencil.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, LEVELS, Grids, fill, node, runs_of
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import Vector, load, shuffler, store, total, zeros

SIZE = 40
CENTRE = 18
_PATTERNS = 1 + LEVELS
_MIX = np.array([0.25, 0.75, 0.75, 0.25], np.float32)


class Overlaps(NamedTuple):
    stencils: (
        np.ndarray
    )  # flat; stencil 0 is all zero, and 1 + l is level l's shared one, and _PATTERNS + p is pattern p's
    which: np.ndarray  # each node's stencil; 0 between segments
    patch: np.ndarray  # scratch
    known: np.ndarray  # on level 1, a stencil depends only on the pattern of its 4 x 4 pixels, and is worked out once


def _shared_stencils() -> np.ndarray:
    stencils, line = np.zeros((1 + LEVELS, 5, 8), np.float32), np.array([0.0, 0, 1, 0, 0])
    for level in range(LEVELS):
        stencils[1 + level, :, :5] = np.outer(line, line)
        line = np.convolve(line, np.array([1, 6, 15, 20, 15, 6, 1]) / 16)[1::2]
    return stencils


_SHARED = _shared_stencils()


def make_overlaps(grids: Grids) -> Overlaps:
    coarse_nodes = grids.mass.size - int(grids.origin[2]) + 16 * int(grids.stride[2])
    stencils = np.zeros((_PATTERNS + (1 << 16) + coarse_nodes, 5, 8), np.float32)
    stencils[: len(_SHARED)] = _SHARED
    return Overlaps(
        stencils.ravel(), np.zeros(grids.mass.size, np.int32), np.zeros(96, np.float32), np.zeros(1 << 16, bool)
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
def _combine(overlaps: Overlaps, corner: int, stride: int, out: int) -> None:
    """A node's stencil from those of its 4 x 4 children, the first of which is at `corner`."""
    stencils, patch = overlaps.stencils, overlaps.patch
    for row in range(2, 10):
        store(patch, 8 * row, zeros(patch))
    for dy in range(4):
        a, b = overlaps.which[corner + dy * stride] * SIZE, overlaps.which[corner + dy * stride + 1] * SIZE
        c, d = overlaps.which[corner + dy * stride + 2] * SIZE, overlaps.which[corner + dy * stride + 3] * SIZE
        # Loading early shifts a row to the right, since zeros lie before it.
        b, c, d = max(b - 1, 0), max(c - 2, 0), max(d - 3, 0)
        for row in range(0, SIZE, 8):
            outer = load(stencils, a + row) + load(stencils, d + row)
            inner = load(stencils, b + row) + load(stencils, c + row)
            at = 8 * (dy + 2) + row
            store(patch, at, load(patch, at) + (inner * 3 + outer) * (_MIX[dy] / 64))
    for row in range(5):
        outer = load(patch, 16 * row) + load(patch, 16 * row + 24)
        inner = load(patch, 16 * row + 8) + load(patch, 16 * row + 16)
        store(stencils, out + 8 * row, _halved(inner * 3 + outer, zeros(patch)))


@step
def _outside(index: np.ndarray, at: int, stride: int, shared: int) -> bool:
    """Whether any of two columns of four children is not wholly inside."""
    differs = 0
    for dy in range(4):
        differs |= index[at + dy * stride] ^ shared | index[at + dy * stride + 1] ^ shared
    return differs != 0


@step
def _measure_finest(grids: Grids, overlaps: Overlaps, run: int) -> None:
    y, stride, index = grids.runs[run, ROW], grids.stride[0], overlaps.which
    below, row = node(grids, 0, 2 * y - 1, -1), node(grids, 1, y, 0)
    for x in range(grids.runs[run, START], grids.runs[run, STOP]):
        index[row + x] = 2
    for x in range(grids.runs[run, START], grids.runs[run, STOP]):
        if grids.mass[row + x] < FULL_MASS:  # exact on this level
            pattern = 0
            for at in range(below + 2 * x, below + 2 * x + 4 * stride, stride):
                pattern = pattern << 4 | index[at] << 3 | index[at + 1] << 2 | index[at + 2] << 1 | index[at + 3]
            index[row + x] = _PATTERNS + pattern
            if not overlaps.known[pattern]:
                overlaps.known[pattern] = True
                _combine(overlaps, below + 2 * x, stride, (_PATTERNS + pattern) * SIZE)


@routine
def measure(grids: Grids, overlaps: Overlaps, top: int) -> None:
    fill(grids, overlaps.which, 0, 0, 1)
    if top:
        for run in runs_of(grids, 1):
            _measure_finest(grids, overlaps, run)
    count = _PATTERNS + (1 << 16)
    for level in range(2, top + 1):
        stride = grids.stride[level - 1]
        for run in runs_of(grids, level):
            y = grids.runs[run, ROW]
            below, row, left = node(grids, level - 1, 2 * y - 1, -1), node(grids, level, y, 0), True
            for x in range(grids.runs[run, START], grids.runs[run, STOP]):
                right = _outside(overlaps.which, below + 2 * x + 2, stride, level)
                overlaps.which[row + x] = count if left or right else 1 + level
                if left or right:
                    _combine(overlaps, below + 2 * x, stride, count * SIZE)
                    count += 1
                left = right


@step
def own_overlap(overlaps: Overlaps, at: int) -> float:
    return overlaps.stencils[overlaps.which[at] * SIZE + CENTRE]


@step
def apply(overlaps: Overlaps, values: np.ndarray, at: int, stride: int) -> float:
    """The sum of the values around a node, each times its overlap with it."""
    stencil, sums = overlaps.which[at] * SIZE, zeros(values)
    for row in range(5):
        sums = sums + load(overlaps.stencils, stencil + 8 * row) * load(values, at + (row - 2) * stride - 2)
    return total(sums)


@step
def scatter(overlaps: Overlaps, values: np.ndarray, at: int, stride: int, amount: float) -> None:
    """Add to the values around a node, to each by its overlap with it."""
    stencil = overlaps.which[at] * SIZE
    for row in range(5):
        place = at + (row - 2) * stride - 2
        store(values, place, load(values, place) + load(overlaps.stencils, stencil + 8 * row) * amount)
