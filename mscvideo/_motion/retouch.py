"""Corrections to a prediction that follow its own structure, where smooth ones would be costly.

A tone curve takes care of depth that changes with the camera's advance, or with a network's normalisation. Then, in
cells, multiples of three patterns are added. They choose between the two references, shift edges by part of a pixel,
and sharpen or soften them.
"""

import numpy as np

from mscvideo._kernel import kernel, step
from mscvideo._lean import i32, i64, lean

CHOICE, SHIFT, SHARPNESS = range(3)
CELL = 4
WHOLE = 1024  # the amount that adds a pattern once
KNOTS = 9
KNOT_BITS = 19  # the curve's knots are 2^19 codes apart


@kernel
def bend(plane: np.ndarray, curve: np.ndarray, top: int) -> None:
    """Add to each code of a flat array the curve's value at that code. The curve has a spare knot at its end."""
    plane, curve = lean((plane, curve))
    for at in range(len(plane)):
        knot, share = plane[at] >> KNOT_BITS, plane[at] & (1 << KNOT_BITS) - 1
        change = curve[knot] + ((curve[knot + 1] - curve[knot]) * share >> KNOT_BITS)
        plane[at] = min(max(plane[at] + change, 0), top)


@step
def _pattern(which: int, centre: int, left: int, right: int, above: int, below: int) -> int:
    if which == SHARPNESS:
        return i32(4 * centre - left - right - above - below) >> 2
    across, down = i32(abs(i32(right - left))), i32(abs(i32(below - above)))
    return i32(8 * max(across, down) + 3 * min(across, down)) >> 4  # about the gradient's length


@kernel
def trace_pattern(plane: np.ndarray, which: int, out: np.ndarray) -> None:
    """SHIFT's or SHARPNESS's pattern."""
    plane, out = lean((plane, out))
    height, width = plane.shape
    for y in range(height):
        row, above, below, line = plane[y], plane[max(y - 1, 0)], plane[min(y + 1, height - 1)], out[y]
        line[0] = line[width - 1] = 0
        for x in range(1, width - 1):
            line[x] = _pattern(which, row[x], row[x - 1], row[x + 1], above[x], below[x])


@kernel
def energy(pattern: np.ndarray, shift: int, columns: np.ndarray, out: np.ndarray) -> None:
    """Each cell's sum of squares of the pattern, in units of 2^shift and at most 4096 of those."""
    pattern, columns, out = lean((pattern, columns, out))
    for row in range(out.shape[0]):
        for x in range(len(columns)):
            columns[x] = 0
        for y in range(CELL * row, min(CELL * row + CELL, pattern.shape[0])):
            for x in range(pattern.shape[1]):
                value = i32(min(i32(abs(pattern[y, x])) >> i32(shift), i32(4096)))
                columns[x] += i32(value * value)
        for column in range(out.shape[1]):
            x = CELL * column
            out[row, column] = columns[x] + columns[x + 1] + columns[x + 2] + columns[x + 3]


@kernel
def apply(plane: np.ndarray, pattern: np.ndarray, amounts: np.ndarray, top: int) -> None:
    plane, pattern, amounts = lean((plane, pattern, amounts))
    for y in range(plane.shape[0]):
        for column in range(amounts.shape[1]):
            amount = i64(amounts[y // CELL, column])
            if amount:
                for x in range(CELL * column, min(CELL * column + CELL, plane.shape[1])):
                    plane[y, x] = min(max(plane[y, x] + (amount * pattern[y, x] + WHOLE // 2 >> 10), 0), top)
