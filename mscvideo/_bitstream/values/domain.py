"""The function of a sample in which codes are evenly spaced, and an exponential that is the same on every CPU."""

import math
from enum import IntEnum

import numpy as np

from mscvideo._jit.kernel import kernel, step

LN2 = 0.6931471805599453
_LOG2_E = 1.4426950408889634
_TAYLOR = np.array([1 / math.factorial(power) for power in range(8, -1, -1)])


class Domain(IntEnum):
    LINEAR = 0
    INVERSE = 1
    LOG = 2  # the natural logarithm; from format version 2

    def to_values(self, measures: np.ndarray) -> np.ndarray:
        """The float64 values that these points of the domain stand for."""
        if self != Domain.LOG:
            with np.errstate(all="ignore"):
                return 1 / measures if self == Domain.INVERSE else measures
        values = np.array(measures, np.float64, order="C")
        _exp_in_place(values.reshape(-1))
        return values


@step
def exp(x: float) -> float:
    """e^x to about nine digits, in steps that IEEE 754 rounds exactly. A library's exp differs between machines."""
    octaves = min(max(x * _LOG2_E, -1022.0), 1023.0) if x == x else 0.0
    whole = np.floor(octaves + 0.5)
    rest, series = (octaves - whole) * LN2, 0.0
    for term in range(len(_TAYLOR)):
        series = series * rest + _TAYLOR[term]
    return series * np.int64(np.int64(whole) + 1023 << 52).view(np.float64)  # type: ignore[return-value]


@kernel
def _exp_in_place(values: np.ndarray) -> None:
    for index in range(len(values)):
        values[index] = exp(values[index])
