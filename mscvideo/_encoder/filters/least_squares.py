"""Rate-constrained least squares in small integers, for filter taps and prediction weights."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import short_kernel, step

_FIRST_RIDGE = 0.4  # bits for a squared unit in the first round, which keeps the system solvable
_REWEIGHTING = 1.5  # later rounds use this over the last value squared, which acts like a cost of log |value|
_SMALL_SQUARE = 0.3  # added to that square, so that a zero can come back
_LIST_BITS = 12.0  # for coding a list at all
_NONZERO_BITS = 3  # for each number that is not zero, beside two bits for each doubling


def fit_integers(system: np.ndarray, rhs: np.ndarray, rounds: int) -> np.ndarray:
    """Integers v that roughly minimise v' system v - 2 rhs' v, which is distortion in bits, plus the bits of v.

    Each round after the first penalises the numbers that came out small, so that more of them become zero.
    All are zero if the gain does not pay for the list.
    """
    solution = np.zeros(len(rhs))
    _fit(
        np.ascontiguousarray(system),
        np.ascontiguousarray(rhs),
        rounds,
        np.empty(system.shape),
        np.empty(len(rhs)),
        solution,
    )
    return solution.astype(np.int64)


@step
def _eliminate(system: np.ndarray, rhs: np.ndarray) -> None:
    """Leave a lower triangle, so that each number follows from those before it."""
    for pivot in range(len(rhs) - 1, 0, -1):
        for row in range(pivot):
            factor = system[row, pivot] / system[pivot, pivot]
            rhs[row] -= factor * rhs[pivot]
            for column in range(pivot):
                system[row, column] -= factor * system[pivot, column]


@short_kernel
def _fit(
    system: np.ndarray, rhs: np.ndarray, rounds: int, work: np.ndarray, right: np.ndarray, solution: np.ndarray
) -> None:
    system, rhs, work, right, solution = view((system, rhs, work, right, solution))
    count = len(rhs)
    for round_ in range(rounds):
        for row in range(count):
            right[row] = rhs[row]
            for column in range(count):
                work[row, column] = system[row, column]
            work[row, row] += _REWEIGHTING / (solution[row] ** 2 + _SMALL_SQUARE) if round_ else _FIRST_RIDGE
        _eliminate(work, right)
        for row in range(count):
            for column in range(row):
                right[row] -= work[row, column] * solution[column]
            solution[row] = right[row] / work[row, row]
            if round_ == rounds - 1:
                solution[row] = np.rint(solution[row])
    gain = -_LIST_BITS
    for row in range(count):
        gain += (
            2 * rhs[row] * solution[row] - _NONZERO_BITS * (solution[row] != 0) - 2 * np.log2(1 + abs(solution[row]))
        )
        for column in range(count):
            gain -= solution[row] * system[row, column] * solution[column]
    if not gain > 0:
        for row in range(count):
            solution[row] = 0
