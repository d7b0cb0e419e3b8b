"""Measures the error of decoded samples: absolute, in their inverses, or for the log domain as a fraction."""

import math

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.records import Loss
from mscvideo._encoder.codes import for_kernels
from mscvideo._encoder.hole_masks import valid_count
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_LINEAR = int(Domain.LINEAR)
_ROUNDING_MARGIN = 1 - 1e-9  # logarithms are not exact


def distance(original: np.ndarray, decoded: np.ndarray, domain: Domain) -> np.ndarray:
    """Each sample's error. It is NaN or infinite where it cannot be measured."""
    with np.errstate(all="ignore"):
        if domain == Domain.LINEAR:
            gap = np.subtract(original, decoded, dtype=np.float64)
            return np.abs(gap, out=gap)
        a, b = original.astype(np.float64), decoded.astype(np.float64)
        # The two usual formulas for a relative error round differently, and a bound must hold under both.
        error = np.maximum(np.abs(b / a - 1), np.abs(b - a) / a) if domain == Domain.LOG else np.abs(1 / a - 1 / b)
        return np.where(original == decoded, 0.0, error)


def radius_in_domain(bound: float | np.ndarray, domain: Domain) -> float | np.ndarray:
    """How far a sample may move in the domain, either way, for its error to stay within a bound."""
    return np.log1p(bound) * _ROUNDING_MARGIN if domain == Domain.LOG else bound


def frame_error(frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, domain: Domain) -> tuple[float, float]:
    """The summed squared error and the worst error over the valid samples."""
    rows = (hole_mask.shape[0], -1)
    mask = hole_mask if frame.size == hole_mask.size else np.repeat(hole_mask, 2, axis=1)
    by_column = np.zeros((2, mask.shape[1]))
    _add_errors(for_kernels(frame).reshape(rows), for_kernels(decoded).reshape(rows), mask, int(domain), by_column)
    return math.fsum(by_column[0].tolist()), float(by_column[1].max())


def frame_loss(
    frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, domain: Domain, error: tuple[float, float]
) -> Loss:
    """The loss that the user is told of. `error` is what `frame_error` gave in the domain."""
    valid = valid_count(frame, hole_mask)
    absolute = error if domain == Domain.LINEAR else frame_error(frame, decoded, hole_mask, Domain.LINEAR)
    return Loss(*absolute, valid, *error) if domain == Domain.LOG else Loss(*absolute, valid)


@step
def _error(a: float, b: float, domain: int) -> float:
    if domain == Domain.LOG:
        return max(abs(b / a - 1), abs(b - a) / a)
    return abs(1 / a - 1 / b if domain == Domain.INVERSE else a - b)


@step
def _add_row(row: np.ndarray, other: np.ndarray, holes: np.ndarray, domain: int, sums: np.ndarray) -> None:
    squares, worst = sums[0], sums[1]
    for x in range(len(row)):
        error = _error(np.float64(row[x]), np.float64(other[x]), domain)
        error = 0.0 if holes[x] else error
        squares[x] += error * error
        worst[x] = max(worst[x], error)


@kernel
def _add_errors(frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, domain: int, sums: np.ndarray) -> None:
    for y in range(frame.shape[0]):
        if domain == _LINEAR:  # as a constant, it gives a loop with no division
            _add_row(frame[y], decoded[y], hole_mask[y], i64(_LINEAR), sums)
        else:
            _add_row(frame[y], decoded[y], hole_mask[y], domain, sums)
