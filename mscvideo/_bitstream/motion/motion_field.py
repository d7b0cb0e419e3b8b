"""The syntax of a motion field, for writing and reading alike.

Squares of 8 x 8 cells are split into quarters, down to one cell. A block takes the motion of a neighbour, and may
change it. Where the reference is flat, motion hardly matters, and the context model is told so.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import (
    WIDE_HEADS,
    Model,
    Plan,
    code_flag,
    code_wide,
    consider,
    learn,
    octave,
    signed_octave,
    think,
)
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.motion import skip
from mscvideo._bitstream.motion.compensation import BOTH, CELL, FIRST, MOST_MOTION, SECOND, USE
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

SIZES = 4  # a block's side is 1 << size cells
SIZE, BASE, CHANGED = range(USE + 1, USE + 4)  # the further columns of a field
COLUMNS = 8
CANDIDATES = 5

_PLAN = Plan(skip.PLAN)
_SPLIT, _BASE, _CHANGED, _USE = _PLAN.heads(1), _PLAN.heads(CANDIDATES), _PLAN.heads(1), _PLAN.heads(2)
_DELTA = _PLAN.heads(WIDE_HEADS)
_BLOCK = _PLAN.features(SIZES * 4, 5 * 5, 4, 16, 16, 16, 2 * CANDIDATES, 4 * 4)
_CHOICE = _PLAN.features(4 * CANDIDATES, 8, 8, 8, 5)
_COMPONENT = _PLAN.features(4 * 4, 9, 9, 9, 9, 16, 9)
MODEL = Model("motion", _PLAN)


class Expected(NamedTuple):
    """Motion is expected to go on as last seen."""

    seen: np.ndarray  # a reference's own field; it has no rows if the reference had no motion
    then: tuple[int, int]  # how far in time that one's references were, backward being negative
    now: tuple[int, int]  # and this frame's


class Tree(NamedTuple):
    field: np.ndarray  # int32 (rows, columns, COLUMNS)
    expected: Expected
    both: bool  # whether there are two references
    candidates: np.ndarray  # scratch


def tree(shape: tuple[int, int], expected: Expected, both: bool) -> Tree:
    return Tree(np.zeros((*shape, COLUMNS), np.int32), expected, both, np.zeros((CANDIDATES + 1, COLUMNS), np.int32))


def code(coder: Coder, motion: Tree, reference: np.ndarray, quantum: int) -> None:
    """A writer's field is filled beforehand."""
    rows, columns, _ = motion.field.shape
    _code_squares(coder, motion, reference, quantum, np.zeros((2, rows + 1, columns + 1), np.int64))


@step
def same(one: np.ndarray, other: np.ndarray) -> bool:
    first = one[USE] == SECOND or (one[0] == other[0] and one[1] == other[1])
    return one[USE] == other[USE] and first and (one[USE] == FIRST or (one[2] == other[2] and one[3] == other[3]))


@step
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for column in range(COLUMNS):
        target[column] = source[column]


@step
def _expect(motion: Tree, row: int, column: int, moving: bool, out: np.ndarray) -> None:
    seen, then, now = motion.expected
    out[0] = out[1] = out[2] = out[3] = 0
    out[USE] = BOTH if motion.both else FIRST
    if moving and len(seen):
        which = i64(seen[row, column, USE] == SECOND)
        for place in range(USE):
            scaled = (2 * seen[row, column, 2 * which + (place & 1)] * now[place >> 1] + then[which]) // (
                2 * then[which]
            )
            out[place] = min(max(scaled, -MOST_MOTION), MOST_MOTION)


@routine
def list_candidates(motion: Tree, row: int, column: int, size: int) -> int:
    """Motion on the left, above, at the corner between, none at all, and as expected; each only once."""
    field, found, count = motion.field, motion.candidates, 0
    bottom, right = min(row + (1 << size), field.shape[0]) - 1, min(column + (1 << size), field.shape[1]) - 1
    for rank in range(CANDIDATES):
        y, x = (bottom if rank == 0 else row - 1), (right if rank == 1 else column - 1)
        if rank < 3 and min(y, x) < 0:
            continue
        if rank < 3:
            copy(field[y, x], found[count])
        else:
            _expect(motion, row + bottom >> 1, column + right >> 1, rank == 4, found[count])
        new = True
        for other in range(count):
            new &= not same(found[other], found[count])
        count += new
    return count


@step
def paint(field: np.ndarray, row: int, column: int, size: int, value: np.ndarray) -> None:
    for y in range(row, min(row + (1 << size), field.shape[0])):
        for x in range(column, min(column + (1 << size), field.shape[1])):
            copy(value, field[y, x])


@step
def corner(index: int) -> tuple[int, int]:
    """The row and column of a square's cell, in the order of coding."""
    return index >> 1 & 1 | index >> 2 & 2 | index >> 3 & 4, index & 1 | index >> 1 & 2 | index >> 2 & 4


@step
def _measure(reference: np.ndarray, sums: np.ndarray) -> None:
    """Summed-area tables of each cell's steps across and down."""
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
def _contrast(sums: np.ndarray, row: int, column: int, size: int, quantum: int) -> int:
    bottom, right = min(row + (1 << size), sums.shape[0] - 1), min(column + (1 << size), sums.shape[1] - 1)
    return 32 * (sums[bottom, right] - sums[row, right] - sums[bottom, column] + sums[row, column]) // quantum


@routine
def _about(coder: Coder, motion: Tree, row: int, column: int, size: int, count: int, contrast: int) -> None:
    """The features of a block's place. `count` is 0 for its split, and else the number of its candidates."""
    field, sizes, changes, uses = motion.field, 0, 0, 0
    for y, x in ((row, column - 1), (row - 1, column)):
        inside = min(y, x) >= 0
        sizes = 5 * sizes + (min(max(field[y, x, SIZE] - size + 2, 0), 3) if inside else 4)
        changes = 4 * changes + (1 + (field[y, x, BASE] > 0) if inside and not field[y, x, CHANGED] else 3 * inside)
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
    consider(coder, _BLOCK, features)


@routine
def _code_block(coder: Coder, motion: Tree, row: int, column: int, size: int, across: int, down: int) -> None:
    count, found, value = list_candidates(motion, row, column, size), motion.candidates, motion.candidates[CANDIDATES]
    told, base = motion.field[row, column], 0
    _about(coder, motion, row, column, size, count, across + down)
    think(coder)
    while base + 1 < count and code_flag(coder, _BASE + base, told[BASE] > base):
        base += 1
    learn(coder)
    copy(found[base], value)
    other = found[min(base == 0, count - 1)]
    gaps = octave(abs(value[0] - other[0]) + abs(value[1] - other[1]), 7), octave(abs(value[2] - other[2]), 7)
    choice = (4 * base + value[USE], gaps[0], gaps[1], octave(abs(value[0]) + abs(value[1]), 7), 4)
    _about(coder, motion, row, column, size, count, across + down)
    consider(coder, _CHOICE, choice)
    think(coder)
    changed = code_flag(coder, _CHANGED, told[CHANGED] != 0)
    if changed and motion.both:
        single = code_flag(coder, _USE, told[USE] != BOTH)
        value[USE] = FIRST + code_flag(coder, _USE + 1, told[USE] == SECOND) if single else BOTH
    learn(coder)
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
            consider(coder, _COMPONENT, features)
            consider(coder, _BLOCK, (4 * size,))
            think(coder)
            last, before = code_wide(coder, _DELTA, told[place] - value[place]), last
            learn(coder)
            value[place] = min(max(value[place] + last, -MOST_MOTION), MOST_MOTION)
    value[SIZE], value[BASE], value[CHANGED] = size, base, changed
    paint(motion.field, row, column, size, value)


@kernel
def _code_squares(coder: Coder, motion: Tree, reference: np.ndarray, quantum: int, sums: np.ndarray) -> None:
    coder, motion, reference, sums = view((coder, motion, reference, sums))
    _measure(reference, sums)
    rows, columns, side = motion.field.shape[0], motion.field.shape[1], 1 << SIZES - 1
    for top in range(0, rows, side):
        for left in range(0, columns, side):
            index = 0
            while index < side * side:
                size = i64(SIZES - 1)
                while index & (1 << 2 * size) - 1:
                    size -= 1
                row, column = top + corner(index)[0], left + corner(index)[1]
                while row < rows and column < columns:
                    across = _contrast(sums[0], row, column, size, quantum)
                    down = _contrast(sums[1], row, column, size, quantum)
                    split = False
                    if size:
                        _about(coder, motion, row, column, size, 0, across + down)
                        think(coder)
                        split = code_flag(coder, _SPLIT, motion.field[row, column, SIZE] < size)
                        learn(coder)
                    if not split:
                        _code_block(coder, motion, row, column, size, across, down)
                        break
                    size -= 1
                index += 1 << 2 * size
