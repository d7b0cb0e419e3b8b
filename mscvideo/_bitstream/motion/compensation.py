"""Motion compensation: predicts a frame, cell by cell, from one or two reference frames."""

from typing import NamedTuple

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import load, scale_down, store

CELL = 8
PIXEL = 4  # vectors are in quarter pixels
MAX_VECTOR = 4096 * PIXEL
# A motion field's columns for a cell: x and y for each of two references, then USE, the references that it uses.
USE = 4
FIRST, SECOND, BOTH = 1, 2, 3
WEIGHT_ONE = 16  # the two references' weights add up to this


class ReferencePair(NamedTuple):
    first: np.ndarray  # int32 (channels, height, width)
    second: np.ndarray  # the first again, if there is only one
    second_weight: int  # in a cell that uses both
    window: np.ndarray  # scratch, for a cell that reaches beyond the frame


def reference_pair(references: list[np.ndarray], second_weight: int) -> ReferencePair:
    return ReferencePair(references[0], references[-1], second_weight, np.zeros((CELL + 1, 2 * CELL), np.int32))


def field_shape(height: int, width: int) -> tuple[int, int]:
    return -(-height // CELL), -(-width // CELL)


def predict(pair: ReferencePair, field: np.ndarray) -> np.ndarray:
    out = np.empty_like(pair.first)
    _predict(pair, field, np.zeros((2, CELL * CELL), np.int32), out)
    return out


@step
def _across(plane: np.ndarray, at: int, phase: int) -> np.ndarray:
    return load(plane, at) * (PIXEL - phase) + load(plane, at + 1) * phase


@step
def predict_cell(
    pair: ReferencePair, plane: np.ndarray, row: int, column: int, dx: int, dy: int, out: np.ndarray
) -> None:
    """One cell of a plane, displaced by a vector. Interpolation is bilinear, since longer filters ring at edges."""
    height, width = plane.shape
    y, x, across, down = CELL * row + (dy >> 2), CELL * column + (dx >> 2), dx & 3, dy & 3
    if y < 0 or x < 0 or y + CELL >= height or x + CELL >= width:
        for line in range(CELL + 1):
            source = plane[min(max(y + line, 0), height - 1)]
            for place in range(CELL + 1):
                pair.window[line, place] = source[min(max(x + place, 0), width - 1)]
        plane, y, x, width = pair.window, 0, 0, 2 * CELL
    if not across | down:
        for line in range(CELL):
            store(out, CELL * line, load(plane, (y + line) * width + x))
        return
    upper = _across(plane, y * width + x, across)
    for line in range(CELL):
        lower = _across(plane, (y + line + 1) * width + x, across)
        store(out, CELL * line, scale_down(upper * (PIXEL - down) + lower * down, 4))
        upper = lower


@step
def blend(first: np.ndarray, second: np.ndarray, line: int, second_weight: int) -> np.ndarray:
    """One line of the weighted mean of two predicted cells."""
    one = load(first, CELL * line)
    return one + scale_down((load(second, CELL * line) - one) * second_weight, 4)


@step
def weight_of(pair: ReferencePair, use: int) -> int:
    """The second reference's weight in a cell."""
    return pair.second_weight if use == BOTH else WEIGHT_ONE * (use == SECOND)


@kernel
def _predict(pair: ReferencePair, field: np.ndarray, moved: np.ndarray, out: np.ndarray) -> None:
    pair, field, moved, out = view((pair, field, moved, out))
    for channel in range(len(out)):
        plane = out[channel]
        height, width = plane.shape
        for row in range(field.shape[0]):
            for column in range(field.shape[1]):
                cell = field[row, column]
                for which in range(2):
                    if cell[USE] >> which & 1:
                        source = (pair.second if which else pair.first)[channel]
                        predict_cell(
                            pair, source, row, column, i64(cell[2 * which]), i64(cell[2 * which + 1]), moved[which]
                        )
                for line in range(min(CELL, height - CELL * row)):
                    values = blend(moved[0], moved[1], line, weight_of(pair, cell[USE]))
                    if CELL * (column + 1) <= width:
                        store(plane, (CELL * row + line) * width + CELL * column, values)
                    else:
                        store(pair.window, 0, values)
                        for x in range(width - CELL * column):
                            plane[CELL * row + line, CELL * column + x] = pair.window[0, x]
