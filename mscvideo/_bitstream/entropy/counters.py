"""Adaptive probabilities, one for each context. An int32 holds 22 bits of probability, less one half, above a count."""

import numpy as np

from mscvideo._bitstream.entropy.bitwise import LOW, POSITION, code_bit
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64

_RATES = 65536 // (np.arange(256) + 2)


def coded_bytes(coder: np.ndarray, packed: np.ndarray) -> bytes:
    """All that an encoder has written, and a last byte that leads into its interval."""
    return packed[: coder[POSITION]].tobytes() + bytes([(coder[LOW] >> 24) + 1])


@step
def code_counted(coder: np.ndarray, packed: np.ndarray, counters: np.ndarray, index: int, bit: int) -> int:
    counter = i64(counters[index])
    chance, seen = (counter >> 8) + (1 << 21), counter & 255
    bit = code_bit(coder, packed, chance >> 6 | 1, bit)
    change = ((bit << 22) - bit - chance) * view(_RATES)[seen] >> 16
    counters[index] = counter + (change << 8) + (seen < 255)
    return bit
