"""Least squares in small whole numbers, for the few parameters that a frame's prediction has."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import short_kernel, step


def whole_numbers(system: np.ndarray, pulls: np.ndarray, rounds: int) -> np.ndarray:
    """The v that makes v system v - 2 pulls v, which is in bits, small together with its own bits.

    Each further round holds back the numbers that came out small, so that more of them are zero.
    """
    found = np.zeros(len(pulls))
    _fit(
        np.ascontiguousarray(system),
        np.ascontiguousarray(pulls),
        rounds,
        np.empty(system.shape),
        np.empty(len(pulls)),
        found,
    )
    return found.astype(np.int64)


@step
def _eliminate(system: np.ndarray, pulls: np.ndarray) -> None:
    """Leave a lower triangle, so that each number follows from those before it."""
    for pivot in range(len(pulls) - 1, 0, -1):
        for row in range(pivot):
            factor = system[row, pivot] / system[pivot, pivot]
            pulls[row] -= factor * pulls[pivot]
            for column in range(pivot):
                system[row, column] -= factor * system[pivot, column]


@short_kernel
def _fit(
    system: np.ndarray, pulls: np.ndarray, rounds: int, work: np.ndarray, right: np.ndarray, found: np.ndarray
) -> None:
    system, pulls, work, right, found = view((system, pulls, work, right, found))
    count = len(pulls)
    for turn in range(rounds):
        for row in range(count):
            right[row] = pulls[row]
            for column in range(count):
                work[row, column] = system[row, column]
            work[row, row] += 1.5 / (found[row] ** 2 + 0.3) if turn else 0.4
        _eliminate(work, right)
        for row in range(count):
            for column in range(row):
                right[row] -= work[row, column] * found[column]
            found[row] = right[row] / work[row, row]
            if turn == rounds - 1:
                found[row] = np.rint(found[row])
    gain = -12.0
    for row in range(count):
        gain += 2 * pulls[row] * found[row] - 3 * (found[row] != 0) - 2 * np.log2(1 + abs(found[row]))
        for column in range(count):
            gain -= found[row] * system[row, column] * found[column]
    if not gain > 0:
        for row in range(count):
            found[row] = 0
