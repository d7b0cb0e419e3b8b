"""Predicts a frame, cell by cell, from one or two decoded frames."""

from typing import NamedTuple

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import load, scale_down, store

CELL = 8
PIXEL = 4  # vectors count in these parts of a pixel
MOST_MOTION = 4096 * PIXEL
USE = 4  # a motion field holds, for each cell, x and y for each reference, and then which of them it uses
FIRST, SECOND, BOTH = 1, 2, 3
SHARES = 16  # a cell that uses both takes this many parts from them together


class Sources(NamedTuple):
    first: np.ndarray  # int32 (channels, height, width)
    second: np.ndarray  # the first again, if there is only one
    share: int  # the second's
    window: np.ndarray  # scratch


def sources(references: list[np.ndarray], share: int) -> Sources:
    return Sources(references[0], references[-1], share, np.zeros((CELL + 1, 2 * CELL), np.int32))


def field_shape(height: int, width: int) -> tuple[int, int]:
    return -(-height // CELL), -(-width // CELL)


def predict(given: Sources, field: np.ndarray) -> np.ndarray:
    out = np.empty_like(given.first)
    _predict(given, field, np.zeros((2, CELL * CELL), np.int32), out)
    return out


@step
def _across(plane: np.ndarray, at: int, phase: int) -> np.ndarray:
    return load(plane, at) * (PIXEL - phase) + load(plane, at + 1) * phase


@step
def move(given: Sources, plane: np.ndarray, row: int, column: int, dx: int, dy: int, out: np.ndarray) -> None:
    """One cell of a plane, as seen along a vector. Interpolation is bilinear, since longer filters ring at edges."""
    height, width = plane.shape
    y, x, across, down = CELL * row + (dy >> 2), CELL * column + (dx >> 2), dx & 3, dy & 3
    if y < 0 or x < 0 or y + CELL >= height or x + CELL >= width:
        for line in range(CELL + 1):
            source = plane[min(max(y + line, 0), height - 1)]
            for place in range(CELL + 1):
                given.window[line, place] = source[min(max(x + place, 0), width - 1)]
        plane, y, x, width = given.window, 0, 0, 2 * CELL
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
def mixed(first: np.ndarray, second: np.ndarray, line: int, share: int) -> np.ndarray:
    one = load(first, CELL * line)
    return one + scale_down((load(second, CELL * line) - one) * share, 4)


@step
def share_of(given: Sources, use: int) -> int:
    return given.share if use == BOTH else SHARES * (use == SECOND)


@kernel
def _predict(given: Sources, field: np.ndarray, moved: np.ndarray, out: np.ndarray) -> None:
    given, field, moved, out = view((given, field, moved, out))
    for channel in range(len(out)):
        plane = out[channel]
        height, width = plane.shape
        for row in range(field.shape[0]):
            for column in range(field.shape[1]):
                cell = field[row, column]
                for which in range(2):
                    if cell[USE] >> which & 1:
                        source = (given.second if which else given.first)[channel]
                        move(given, source, row, column, i64(cell[2 * which]), i64(cell[2 * which + 1]), moved[which])
                for line in range(min(CELL, height - CELL * row)):
                    values = mixed(moved[0], moved[1], line, share_of(given, cell[USE]))
                    if CELL * (column + 1) <= width:
                        store(plane, (CELL * row + line) * width + CELL * column, values)
                    else:
                        store(given.window, 0, values)
                        for x in range(width - CELL * column):
                            plane[CELL * row + line, CELL * column + x] = given.window[0, x]


@kernel
def fill_holes(codes: np.ndarray, hole_mask: np.ndarray) -> None:
    """Give each hole the code on its left, or else above it, so that a frame can serve as a reference."""
    codes, hole_mask = view((codes, hole_mask))
    for channel in range(len(codes)):
        plane = codes[channel]
        for y in range(plane.shape[0]):
            last = plane[y - 1, 0] if y else 0
            for x in range(plane.shape[1]):
                last = last if hole_mask[y, x] else plane[y, x]
                plane[y, x] = last
