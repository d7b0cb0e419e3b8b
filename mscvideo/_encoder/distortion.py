"""Measures the error of decoded samples."""

import math

import numpy as np

from mscvideo._encoder.codes import for_kernels
from mscvideo._jit.kernel import kernel


def distance(first: np.ndarray, second: np.ndarray, inverse: bool) -> np.ndarray:
    """Each sample's absolute error, or that of its inverse. NaN or infinite where it cannot be measured."""
    with np.errstate(all="ignore"):
        if not inverse:
            gap = np.subtract(first, second, dtype=np.float64)
            return np.abs(gap, out=gap)
        return np.where(first == second, 0.0, np.abs(1 / first.astype(np.float64) - 1 / second.astype(np.float64)))


def frame_error(frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, inverse: bool) -> tuple[float, float]:
    """The summed squared error and the worst error over the valid samples, or over their inverses."""
    rows = (hole_mask.shape[0], -1)
    mask = hole_mask if frame.size == hole_mask.size else np.repeat(hole_mask, 2, axis=1)
    by_column = np.zeros((2, mask.shape[1]))
    _add_errors(for_kernels(frame).reshape(rows), for_kernels(decoded).reshape(rows), mask, inverse, by_column)
    return math.fsum(by_column[0].tolist()), float(by_column[1].max())


@kernel
def _add_errors(frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, inverse: bool, sums: np.ndarray) -> None:
    squares, worst = sums[0], sums[1]
    for y in range(frame.shape[0]):
        row, other, holes = frame[y], decoded[y], hole_mask[y]
        for x in range(len(row)):
            a, b = np.float64(row[x]), np.float64(other[x])
            error = 0.0 if holes[x] else abs(1 / a - 1 / b if inverse else a - b)
            squares[x] += error * error
            worst[x] = max(worst[x], error)
