"""Adaptive probabilities of a bit, one for each context.

A counter is an int32: a 22-bit probability less one half, above an 8-bit count. So a table of zeros is ready for use.
"""

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import code_bit
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64

_RATES = 65536 // (np.arange(256) + 2)  # 1 / (count + 2), out of 65536


@step
def code_counted(coder: np.ndarray, packed: np.ndarray, counters: np.ndarray, index: int, bit: int) -> int:
    """Code a bit with the probability in `counters[index]`, and update that counter."""
    counter = i64(counters[index])
    probability, count = (counter >> 8) + (1 << 21), counter & 255
    bit = code_bit(coder, packed, probability >> 6 | 1, bit)
    change = ((bit << 22) - bit - probability) * view(_RATES)[count] >> 16
    counters[index] = counter + (change << 8) + (count < 255)
    return bit
