"""Logistic mixing and context hashing, in integers.

A probability is that of a 1, out of 65536. Its logit, ln(p / (1 - p)), is in units of 1/256.
"""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64

LOGIT_LIMIT = 3071


def _logistic_table() -> np.ndarray:
    """65536 / (1 + exp(-x / 256)), computed in integers so that it is the same on every CPU."""
    one, power, upper = 1 << 32, 1 << 32, []
    for _ in range(LOGIT_LIMIT + 1):
        upper.append(min((one << 16) // (one + power), 65535))
        power = power * 4278222805 >> 32  # exp(-1/256)
    return np.array([65536 - p for p in upper[:0:-1]] + upper, np.uint16)


_LOGISTIC = _logistic_table()
_LOGIT = (np.searchsorted(_LOGISTIC, 16 * np.arange(4096) + 8) - LOGIT_LIMIT).astype(np.int16)


@step
def logistic(x: int) -> int:
    """The probability for a logit within LOGIT_LIMIT of 0. PAQ calls it squash."""
    return i64(view(_LOGISTIC)[x + LOGIT_LIMIT])


@step
def logit(probability: int) -> int:
    """The inverse of `logistic`, from a probability's top 12 bits. PAQ calls it stretch."""
    return view(_LOGIT)[probability >> 4]


@step
def mix(weights: np.ndarray, inputs: np.ndarray) -> int:
    """The weighted sum of logits. A weight of 65536 is 1."""
    total = 0
    for i in range(len(inputs)):
        total += weights[i] * inputs[i]
    return min(max(total >> 16, -LOGIT_LIMIT), LOGIT_LIMIT)


@step
def train(weights: np.ndarray, inputs: np.ndarray, error: int) -> None:
    """One step of gradient descent. `error` is the bit less its probability, times the learning rate."""
    for i in range(len(inputs)):
        weights[i] += (inputs[i] * error + (1 << 19)) >> 20


@step
def hash31(value: int) -> int:
    """A 31-bit hash of a number below 2**32."""
    value = value * 0x2C1B3C6D & 0xFFFFFFFF
    return ((value ^ value >> 15) * 0x297A2D39 & 0xFFFFFFFF) >> 1
