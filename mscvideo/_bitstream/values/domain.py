"""The function of a sample in which codes are evenly spaced, and an exponential that is the same on every CPU."""

import math
from enum import IntEnum

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step

LN2 = 0.6931471805599453
LOG2_E = 1.4426950408889634
_ROW = 512  # values that are worked on together
_TAYLOR = np.array([1 / math.factorial(power) for power in range(8, -1, -1)])
# The polynomial with the least relative error from 2^x, for x from -0.5 to 0.5
_C0, _C1, _C2, _C3, _C4, _C5 = map(np.float32, (1, 0.69314698, 0.24022242, 0.055507337, 0.0096715127, 0.0013264727))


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
        _exp_in_place(values.reshape(-1), np.empty(_ROW))
        return values


@step
def exp_row(values: np.ndarray, powers: np.ndarray) -> None:
    """In place, e^x to about nine digits, in steps that IEEE 754 rounds exactly, unlike a library's exp.

    `powers` is scratch, at least as long. Two loops are quicker than one, whose steps would wait for each other.
    """
    for at in range(len(values)):
        octaves = min(max(values[at] * LOG2_E, -1022.0), 1023.0) if values[at] == values[at] else 0.0
        whole = np.floor(octaves + 0.5)
        values[at], powers[at] = (octaves - whole) * LN2, np.int64(np.int64(whole) + 1023 << 52).view(np.float64)
    for at in range(len(values)):
        series = _TAYLOR[0]
        for term in range(1, len(_TAYLOR)):
            series = series * values[at] + _TAYLOR[term]
        values[at] = series * powers[at]


@step
def short_exp2(octaves: np.float32, more: int) -> np.float32:
    """2^(octaves + more) to about seven digits, in float32, which has twice the lanes. `octaves` is at least -0.5."""
    whole = np.int32(octaves + np.float32(0.5))
    x = octaves - np.float32(whole)
    series = (_C0 + _C1 * x) + x * x * ((_C2 + _C3 * x) + x * x * (_C4 + _C5 * x))  # in pairs, which need not wait
    return series * np.int32(whole + more + 127 << 23).view(np.float32)


@kernel
def _exp_in_place(values: np.ndarray, scratch: np.ndarray) -> None:
    values, scratch = view((values, scratch))
    for start in range(0, len(values), len(scratch)):
        exp_row(values[start : min(start + len(scratch), len(values))], scratch)
