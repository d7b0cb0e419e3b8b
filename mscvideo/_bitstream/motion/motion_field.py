"""The syntax of a motion field, for writing and reading alike.

Each square of 8 x 8 cells is a quadtree, whose blocks go down to one cell. A block takes the motion of one candidate,
as in HEVC's merge mode, and may add a difference. Motion hardly matters where the reference is flat, so the
reference's contrast is a context feature.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import (
    activate,
    add_features,
    code_flag,
    code_wide,
    octave,
    signed_octave,
    update,
)
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.motion.compensation import BOTH, CELL, FIRST, MAX_VECTOR, SECOND, USE
from mscvideo._bitstream.priors.version1 import MOTION_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

SIZES = 4  # a block's side is 1 << size cells
SIZE, CANDIDATE, CHANGED = range(USE + 1, USE + 4)  # a field's other columns: how the cell's block was coded
COLUMNS = 8
CANDIDATES = 5

_SPLIT_HEAD, _CHANGED_HEAD = map(MOTION_MODEL.first_head, ("SPLIT_HEAD", "CHANGED_HEAD"))
_CANDIDATE_HEADS, _USE_HEADS, _DELTA_HEADS = map(
    MOTION_MODEL.first_head, ("CANDIDATE_HEADS", "USE_HEADS", "DELTA_HEADS")
)
_BLOCK, _CANDIDATE, _COMPONENT = map(MOTION_MODEL.feature_rows, ("BLOCK", "CANDIDATE", "COMPONENT"))


class TemporalPredictor(NamedTuple):
    """Predicts a vector from the co-located one in a reference, scaled by the distances in time."""

    colocated: np.ndarray  # a reference's own motion field; it has no rows if that frame had none
    its_distances: tuple[int, int]  # in frames, from that frame to its two references; backward is negative
    distances: tuple[int, int]  # the same for this frame


class Quadtree(NamedTuple):
    field: np.ndarray  # int32 (rows, columns, COLUMNS)
    temporal: TemporalPredictor
    both: bool  # whether there are two references
    candidates: np.ndarray  # scratch


def new_quadtree(shape: tuple[int, int], temporal: TemporalPredictor, both: bool) -> Quadtree:
    return Quadtree(
        np.zeros((*shape, COLUMNS), np.int32), temporal, both, np.zeros((CANDIDATES + 1, COLUMNS), np.int32)
    )


def code(coder: Coder, motion: Quadtree, reference: np.ndarray, qstep: int) -> None:
    """Write `motion.field`, or read into it."""
    rows, columns, _ = motion.field.shape
    _code_trees(coder, motion, reference, qstep, np.zeros((2, rows + 1, columns + 1), np.int64))


@step
def same_motion(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two cells are predicted alike. An unused vector does not count."""
    first = one[USE] == SECOND or (one[0] == other[0] and one[1] == other[1])
    return one[USE] == other[USE] and first and (one[USE] == FIRST or (one[2] == other[2] and one[3] == other[3]))


@step
def copy_motion(source: np.ndarray, target: np.ndarray) -> None:
    for column in range(COLUMNS):
        target[column] = source[column]


@step
def _predict_in_time(motion: Quadtree, row: int, column: int, moving: bool, out: np.ndarray) -> None:
    colocated, its_distances, distances = motion.temporal
    out[0] = out[1] = out[2] = out[3] = 0
    out[USE] = BOTH if motion.both else FIRST
    if moving and len(colocated):
        which = i64(colocated[row, column, USE] == SECOND)
        for place in range(USE):
            scaled = (
                2 * colocated[row, column, 2 * which + (place & 1)] * distances[place >> 1] + its_distances[which]
            ) // (2 * its_distances[which])
            out[place] = min(max(scaled, -MAX_VECTOR), MAX_VECTOR)


@routine
def list_candidates(motion: Quadtree, row: int, column: int, size: int) -> int:
    """List the distinct candidates: left, above, above left, zero and temporal. Returns their number."""
    field, found, count = motion.field, motion.candidates, 0
    bottom, right = min(row + (1 << size), field.shape[0]) - 1, min(column + (1 << size), field.shape[1]) - 1
    for rank in range(CANDIDATES):
        y, x = (bottom if rank == 0 else row - 1), (right if rank == 1 else column - 1)
        if rank < 3 and min(y, x) < 0:
            continue
        if rank < 3:
            copy_motion(field[y, x], found[count])
        else:
            _predict_in_time(motion, row + bottom >> 1, column + right >> 1, rank == 4, found[count])
        new = True
        for other in range(count):
            new &= not same_motion(found[other], found[count])
        count += new
    return count


@step
def fill_block(field: np.ndarray, row: int, column: int, size: int, value: np.ndarray) -> None:
    for y in range(row, min(row + (1 << size), field.shape[0])):
        for x in range(column, min(column + (1 << size), field.shape[1])):
            copy_motion(value, field[y, x])


@step
def _z_order(index: int) -> tuple[int, int]:
    """The row and column of a square's cell, in the order of coding."""
    return index >> 1 & 1 | index >> 2 & 2 | index >> 3 & 4, index & 1 | index >> 1 & 2 | index >> 2 & 4


@step
def _sum_contrast(reference: np.ndarray, sums: np.ndarray) -> None:
    """Summed-area tables of each cell's horizontal and vertical contrast."""
    plane = reference[0]
    last_y, last_x = plane.shape[0] - 1, plane.shape[1] - 1
    for row in range(sums.shape[1] - 1):
        y = CELL * row
        above, middle, below = plane[max(y - 2, 0)], plane[min(y + 4, last_y)], plane[min(y + 10, last_y)]
        for column in range(sums.shape[2] - 1):
            x = CELL * column
            before, centre, after = max(x - 2, 0), min(x + 4, last_x), min(x + 10, last_x)
            for axis in range(2):
                change = below[centre] - above[centre] if axis else middle[after] - middle[before]
                others = sums[axis, row, column + 1] + sums[axis, row + 1, column] - sums[axis, row, column]
                sums[axis, row + 1, column + 1] = others + abs(change)


@step
def _contrast(sums: np.ndarray, row: int, column: int, size: int, qstep: int) -> int:
    bottom, right = min(row + (1 << size), sums.shape[0] - 1), min(column + (1 << size), sums.shape[1] - 1)
    return 32 * (sums[bottom, right] - sums[row, right] - sums[bottom, column] + sums[row, column]) // qstep


@routine
def _add_block_features(
    coder: Coder, motion: Quadtree, row: int, column: int, size: int, count: int, contrast: int
) -> None:
    """`count` is 0 for a block's split flag, and else the number of its candidates."""
    field, sizes, changes, uses = motion.field, 0, 0, 0
    for y, x in ((row, column - 1), (row - 1, column)):
        inside = min(y, x) >= 0
        sizes = 5 * sizes + (min(max(field[y, x, SIZE] - size + 2, 0), 3) if inside else 4)
        changes = 4 * changes + (
            1 + (field[y, x, CANDIDATE] > 0) if inside and not field[y, x, CHANGED] else 3 * inside
        )
        uses = 4 * uses + (field[y, x, USE] if inside else 0)
    quarter = (row >> size & 1) * 2 + (column >> size & 1)
    features = (
        4 * size + quarter,
        sizes,
        2 * motion.both + (count > 0),
        changes,
        octave(contrast, 15),
        octave(contrast >> size, 15),
        count + 4 * motion.both * (count > 0),
        uses,
    )
    add_features(coder, _BLOCK, features)


@routine
def _code_block(coder: Coder, motion: Quadtree, row: int, column: int, size: int, across: int, down: int) -> None:
    count, found, value = list_candidates(motion, row, column, size), motion.candidates, motion.candidates[CANDIDATES]
    chosen, candidate = motion.field[row, column], 0
    _add_block_features(coder, motion, row, column, size, count, across + down)
    activate(coder)
    while candidate + 1 < count and code_flag(coder, _CANDIDATE_HEADS + candidate, chosen[CANDIDATE] > candidate):
        candidate += 1
    update(coder)
    copy_motion(found[candidate], value)
    other = found[min(candidate == 0, count - 1)]
    gaps = octave(abs(value[0] - other[0]) + abs(value[1] - other[1]), 7), octave(abs(value[2] - other[2]), 7)
    choice = (4 * candidate + value[USE], gaps[0], gaps[1], octave(abs(value[0]) + abs(value[1]), 7), 4)
    _add_block_features(coder, motion, row, column, size, count, across + down)
    add_features(coder, _CANDIDATE, choice)
    activate(coder)
    changed = code_flag(coder, _CHANGED_HEAD, chosen[CHANGED] != 0)
    if changed and motion.both:
        single = code_flag(coder, _USE_HEADS, chosen[USE] != BOTH)
        value[USE] = FIRST + code_flag(coder, _USE_HEADS + 1, chosen[USE] == SECOND) if single else BOTH
    update(coder)
    last = before = 0
    for place in range(USE * changed):
        if value[USE] >> (place >> 1) & 1:
            own = down if place & 1 else across
            features = (
                4 * place + value[USE],
                signed_octave(last, 4),
                signed_octave(before, 4),
                signed_octave(value[place], 4),
                signed_octave(other[place] - value[place], 4),
                octave(own >> size, 15),
                (8 * own + 4) // (across + down + 1),
            )
            add_features(coder, _COMPONENT, features)
            add_features(coder, _BLOCK, (4 * size,))
            activate(coder)
            last, before = code_wide(coder, _DELTA_HEADS, chosen[place] - value[place]), last
            update(coder)
            value[place] = min(max(value[place] + last, -MAX_VECTOR), MAX_VECTOR)
    value[SIZE], value[CANDIDATE], value[CHANGED] = size, candidate, changed
    fill_block(motion.field, row, column, size, value)


@kernel
def _code_trees(coder: Coder, motion: Quadtree, reference: np.ndarray, qstep: int, sums: np.ndarray) -> None:
    coder, motion, reference, sums = view((coder, motion, reference, sums))
    _sum_contrast(reference, sums)
    rows, columns, side = motion.field.shape[0], motion.field.shape[1], 1 << SIZES - 1
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            index = 0
            while index < side * side:
                size = i64(SIZES - 1)
                while index & (1 << 2 * size) - 1:
                    size -= 1
                row, column = top + _z_order(index)[0], left + _z_order(index)[1]
                while row < rows and column < columns:
                    across = _contrast(sums[0], row, column, size, qstep)
                    down = _contrast(sums[1], row, column, size, qstep)
                    split = False
                    if size:
                        _add_block_features(coder, motion, row, column, size, 0, across + down)
                        activate(coder)
                        split = code_flag(coder, _SPLIT_HEAD, motion.field[row, column, SIZE] < size)
                        update(coder)
                    if not split:
                        _code_block(coder, motion, row, column, size, across, down)
                        break
                    size -= 1
                index += 1 << 2 * size
