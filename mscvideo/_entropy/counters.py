"""Adaptive probabilities, one for each context. An int32 holds 22 bits of probability, less one half, above a count."""

import numpy as np

from mscvideo._entropy.bitwise import code_bit
from mscvideo._kernel import step

_RATES = 65536 // (np.arange(256) + 2)


@step
def code_counted(coder: np.ndarray, packed: np.ndarray, counters: np.ndarray, index: int, bit: int) -> int:
    counter = np.int64(counters[np.uint64(index)])
    chance, seen = (counter >> 8) + (1 << 21), counter & 255
    bit = code_bit(coder, packed, chance >> 6 | 1, bit)
    change = ((bit << 22) - bit - chance) * _RATES[seen] >> 16
    counters[np.uint64(index)] = counter + (change << 8) + (seen < 255)
    return bit
