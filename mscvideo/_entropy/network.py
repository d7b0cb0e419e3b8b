"""A tiny network that learns binary decisions as they are coded.

Each context's hash picks a row of sixteen numbers, in which 4096 is 1. The rows add up to a hidden layer. Its positive
parts, added and subtracted in turn, give the logit. Unit 0 keeps its negative part too, so learning can never stall.
"""

import numpy as np

from mscvideo._entropy.bitwise import HIGH, LOGIT_LIMIT, LOW, code_bit, logistic
from mscvideo._kernel import step
from mscvideo._lanes import COUNT, add_clipped, load, most, store, total, where, widen, zero_rows

ROW_BITS = 13  # for each context
_BIASES = np.array([[0, 0, -256, -256, -128, -128, 128, 128, 256, 256, 384, 384, 576, 576, 832, 832]], np.int16)
_FLOORS = np.array([[-32768] + [0] * (COUNT - 1)], np.int16)
_SIGNS = np.array([[1, -1] * (COUNT // 2)], np.int16)


def new_rows(contexts: int) -> np.ndarray:
    return zero_rows(contexts << ROW_BITS, np.int16)


@step
def _row(which: int, context: int) -> int:
    return (which << ROW_BITS) + ((context * 0x61C88647 & 0xFFFFFFFF) >> (32 - ROW_BITS))


@step
def decide(
    rows: np.ndarray, rate: int, coder: np.ndarray, packed: np.ndarray, contexts: tuple[int, ...], bit: int
) -> int:
    """Code a bit and learn from it. A context's low 32 bits count."""
    sums, floors, signs = load(_BIASES, 0), load(_FLOORS, 0), load(_SIGNS, 0)
    for which, context in enumerate(contexts):
        sums = add_clipped(sums, load(rows, _row(which, context)))
    logit = total(widen(most(sums, floors)) * widen(signs)) >> 4
    probability = logistic(min(max(logit, -LOGIT_LIMIT), LOGIT_LIMIT))
    bit = code_bit(coder, packed, probability, bit)

    # Most changes are less than one unit. The coder's range serves as a random number to round them fairly.
    dither = (coder[HIGH] - coder[LOW]) & 0xFFFF
    change = where(sums > floors, signs * ((((bit << 16) - probability) * rate + dither) >> 16))
    for which, context in enumerate(contexts):
        store(rows, _row(which, context), add_clipped(load(rows, _row(which, context)), change))
    return bit
