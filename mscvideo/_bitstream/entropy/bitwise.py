"""What the byte coders share: a 32-bit arithmetic coder and a logistic mixer, in integers.

A probability is that of a 1, out of 65536. Its logit, ln(p / (1 - p)), is in units of 1/256.
"""

import numpy as np

from mscvideo._jit.kernel import step

LOGIT_LIMIT = 3071
LOW, HIGH, CODE, POSITION, DECODING = range(5)  # the coder's registers


def _logistic_table() -> np.ndarray:
    one, power, upper = 1 << 32, 1 << 32, []
    for _ in range(LOGIT_LIMIT + 1):
        upper.append(min((one << 16) // (one + power), 65535))
        power = power * 4278222805 >> 32  # exp(-1/256)
    return np.array([65536 - p for p in upper[:0:-1]] + upper, np.uint16)


_LOGISTIC = _logistic_table()
_LOGIT = (np.searchsorted(_LOGISTIC, 16 * np.arange(4096) + 8) - LOGIT_LIMIT).astype(np.int16)


@step
def logistic(x: int) -> int:
    return np.int64(_LOGISTIC[x + LOGIT_LIMIT])  # type: ignore[return-value]


@step
def logit(probability: int) -> int:
    return _LOGIT[probability >> 4]


@step
def mix(weights: np.ndarray, inputs: np.ndarray) -> int:
    total = 0
    for i in range(len(inputs)):
        total += weights[i] * inputs[i]
    return min(max(total >> 16, -LOGIT_LIMIT), LOGIT_LIMIT)


@step
def train(weights: np.ndarray, inputs: np.ndarray, error: int) -> None:
    for i in range(len(inputs)):
        weights[i] += (inputs[i] * error + (1 << 19)) >> 20


def new_coder(packed: np.ndarray, decoding: bool) -> np.ndarray:
    code = int.from_bytes(packed[:4].tobytes().ljust(4, b"\0"))
    return np.array([0, 0xFFFFFFFF, code, 0, decoding], np.int64)


@step
def code_bit(coder: np.ndarray, packed: np.ndarray, probability: int, bit: int) -> int:
    """Write `bit`, or read one. Bytes past the end of `packed` are dropped, or read as zeros."""
    low, high = coder[LOW], coder[HIGH]
    middle = low + ((high - low) * probability >> 16)
    if coder[DECODING]:
        bit = 1 if coder[CODE] <= middle else 0
    if bit:
        high = middle
    else:
        low = middle + 1
    while (low ^ high) >> 24 == 0:
        at = coder[POSITION]
        if coder[DECODING]:
            coder[CODE] = (coder[CODE] << 8 & 0xFFFFFFFF) | (packed[at + 4] if at + 4 < len(packed) else 0)
        elif at < len(packed):
            packed[at] = low >> 24
        coder[POSITION] = at + 1
        low, high = low << 8 & 0xFFFFFFFF, (high << 8 & 0xFFFFFFFF) | 255
    coder[LOW], coder[HIGH] = low, high
    return bit


@step
def scramble(value: int) -> int:
    """A 31-bit hash of a number below 2**32."""
    value = value * 0x2C1B3C6D & 0xFFFFFFFF
    return ((value ^ value >> 15) * 0x297A2D39 & 0xFFFFFFFF) >> 1
