"""Adaptive probabilities of a bit, one for each context.

A counter is an int32: a 22-bit probability less one half, above an 8-bit count. So a table of zeros is ready for use.
"""

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import CODE, DECODING, HIGH, LOW, code_bit, narrow
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64

_RATES = 65536 // (np.arange(256) + 2)  # 1 / (count + 2), out of 65536
_SETTLED = (-1 << 29) + 255  # a counter that no zero changes any more


@step
def _probability(counter: int) -> int:
    return (counter >> 8) + (1 << 21) >> 6 | 1


@step
def _updated(counter: int, bit: int) -> int:
    probability, count = (counter >> 8) + (1 << 21), counter & 255
    return counter + (((bit << 22) - bit - probability) * view(_RATES)[count] >> 16 << 8) + (count < 255)


@step
def code_counted(coder: np.ndarray, packed: np.ndarray, counters: np.ndarray, index: int, bit: int) -> int:
    """Code a bit with the probability in `counters[index]`, and update that counter."""
    counter = i64(counters[index])
    bit = code_bit(coder, packed, _probability(counter), bit)
    counters[index] = _updated(counter, bit)
    return bit


@step
def code_zeros(coder: np.ndarray, packed: np.ndarray, counters: np.ndarray, index: int, zeros: int, most: int) -> int:
    """`code_counted` up to the first 1, for at most `most` bits. Returns the number of zeros."""
    counter, low, high, count = i64(counters[index]), coder[LOW], coder[HIGH], 0
    while count < most:
        middle = low + ((high - low) * _probability(counter) >> 16)
        if (coder[CODE] > middle if coder[DECODING] else count < zeros) and (middle + 1 ^ high) >> 24:
            low, bit = middle + 1, 0
        else:
            low, high, bit = narrow(coder, packed, low, high, _probability(counter), i64(count == zeros))
        if bit:
            counter = _updated(counter, 1)
            break
        if counter != _SETTLED:
            counter = _updated(counter, 0)
        count += 1
    counters[index], coder[LOW], coder[HIGH] = counter, low, high
    return count
