"""Predicts a frame, cell by cell, from one or two decoded frames."""

from typing import NamedTuple

import numpy as np

from mscvideo._kernel import kernel, routine, step
from mscvideo._lean import i64, lean
from mscvideo._vectors import add, between, load, shrink, store, times

CELL = 8
PIXEL = 8  # vectors count in these parts of a pixel
MOST_MOTION = 4096 * PIXEL
USE = 4  # a motion field holds, for each cell, x and y for each reference, and then which of them it uses
FIRST, SECOND, BOTH = 1, 2, 3
SHARES = 16  # a cell that uses both takes this many parts from them together

_SHARP = [(0, 0, 64, 0, 0, 0), (1, -4, 60, 9, -3, 1), (1, -5, 52, 20, -5, 1), (2, -9, 47, 30, -8, 2)]
_SHARP += [(2, -10, 40, 40, -10, 2), *(taps[::-1] for taps in _SHARP[:0:-1])]
_LINEAR = [(0, 0, 64 - 8 * phase, 8 * phase, 0, 0) for phase in range(PIXEL)]
FILTERS = np.array([_SHARP, _LINEAR], np.int32)  # six taps for each phase; hard edges would ring under the first
SHARP, LINEAR = range(2)
_SPAN = CELL + 5


class Sources(NamedTuple):
    first: np.ndarray  # int32 (channels, height, width)
    second: np.ndarray  # the first again, if there is only one
    share: int  # the second's
    taps: np.ndarray
    window: np.ndarray  # scratch
    rows: np.ndarray


def sources(references: list[np.ndarray], share: int, taps: np.ndarray) -> Sources:
    scratch = np.zeros((_SPAN, 2 * CELL), np.int32), np.zeros(_SPAN * CELL, np.int32)
    return Sources(references[0], references[-1], share, taps, *scratch)


def field_shape(height: int, width: int) -> tuple[int, int]:
    return -(-height // CELL), -(-width // CELL)


def predict(given: Sources, field: np.ndarray, top: int) -> np.ndarray:
    out = np.empty_like(given.first)
    _predict(given, field, top, np.empty((2, CELL * CELL), np.int32), out)
    return out


@step
def _filtered(values: np.ndarray, at: int, stride: int, taps: np.ndarray) -> np.ndarray:
    outer = add(times(load(values, at - 2 * stride), taps[0]), times(load(values, at + 3 * stride), taps[5]))
    middle = add(times(load(values, at - stride), taps[1]), times(load(values, at + 2 * stride), taps[4]))
    inner = add(times(load(values, at), taps[2]), times(load(values, at + stride), taps[3]))
    return shrink(add(add(outer, middle), inner), 6)


@routine
def move(given: Sources, plane: np.ndarray, row: int, column: int, dx: int, dy: int, out: np.ndarray) -> None:
    """One cell of a plane, as seen along a vector: filtered across, and then down."""
    height, width = plane.shape
    y, x, across, down = CELL * row + (dy >> 3), CELL * column + (dx >> 3), dx & 7, dy & 7
    if y < 2 or x < 2 or y + _SPAN - 2 > height or x + _SPAN - 2 > width:
        for line in range(_SPAN):
            source = plane[min(max(y - 2 + line, 0), height - 1)]
            for place in range(_SPAN):
                given.window[line, place] = source[min(max(x - 2 + place, 0), width - 1)]
        plane, y, x, width = given.window, 2, 2, 2 * CELL
    at = y * width + x
    if across and down:
        for line in range(_SPAN):
            store(given.rows, CELL * line, _filtered(plane, at + (line - 2) * width, 1, given.taps[across]))
        for line in range(CELL):
            store(out, CELL * line, _filtered(given.rows, CELL * (line + 2), CELL, given.taps[down]))
    elif across or down:
        for line in range(CELL):
            store(
                out, CELL * line, _filtered(plane, at + line * width, width if down else 1, given.taps[across | down])
            )
    else:
        for line in range(CELL):
            store(out, CELL * line, load(plane, at + line * width))


@step
def mixed(first: np.ndarray, second: np.ndarray, line: int, share: int) -> np.ndarray:
    return shrink(add(times(load(first, CELL * line), SHARES - share), times(load(second, CELL * line), share)), 4)


@step
def share_of(given: Sources, use: int) -> int:
    return given.share if use == BOTH else SHARES * (use == SECOND)


@kernel
def _predict(given: Sources, field: np.ndarray, top: int, moved: np.ndarray, out: np.ndarray) -> None:
    given, field, moved, out = lean((given, field, moved, out))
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
                    values = between(mixed(moved[0], moved[1], line, share_of(given, cell[USE])), 0, top)
                    if CELL * (column + 1) <= width:
                        store(plane, (CELL * row + line) * width + CELL * column, values)
                    else:
                        store(given.rows, 0, values)
                        for x in range(width - CELL * column):
                            plane[CELL * row + line, CELL * column + x] = given.rows[x]


@kernel
def fill_holes(codes: np.ndarray, special: np.ndarray) -> None:
    """Give each hole the code on its left, or else above it, so that a frame can serve as a reference."""
    codes, special = lean((codes, special))
    for channel in range(len(codes)):
        plane = codes[channel]
        for y in range(plane.shape[0]):
            last = plane[y - 1, 0] if y else 0
            for x in range(plane.shape[1]):
                last = last if special[y, x] else plane[y, x]
                plane[y, x] = last
