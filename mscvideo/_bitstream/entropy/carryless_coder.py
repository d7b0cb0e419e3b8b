"""A carryless 32-bit range coder, for bits and for symbols. The same calls write and read.

The coder is an array of registers, and `packed` is its stream. The interval is [low, high], and a byte leaves once both
ends share it, so no carry arises. Bytes past the end of `packed` are dropped, or read as zeros.

`range_coder.py`, which propagates carries, must stay beside this one: version 1 prescribes the bytes of both.
"""

import numpy as np

from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64, lowest_bit, u32
from mscvideo._jit.vectors import ROW_LANES, load_row, to_bits

LOW, HIGH, CODE, POSITION, DECODING = range(5)  # the registers; POSITION counts the bytes shifted
CDF_BITS = 15
CDF_TOTAL = 1 << CDF_BITS


def new_coder(packed: np.ndarray, decoding: bool) -> np.ndarray:
    code = int.from_bytes(packed[:4].tobytes().ljust(4, b"\0"))
    return np.array([0, 0xFFFFFFFF, code, 0, decoding], np.int64)


def finish(coder: np.ndarray, packed: np.ndarray) -> bytes:
    """An encoder's stream: the bytes shifted out, and one more that points into the last interval."""
    return packed[: coder[POSITION]].tobytes() + bytes([(coder[LOW] >> 24) + 1])


def is_at_end(coder: np.ndarray, packed: np.ndarray) -> bool:
    """Whether a decoder has used its stream exactly, as it does unless the stream is damaged."""
    return bool(coder[POSITION] + 1 == len(packed))


@step
def _shift_byte(coder: np.ndarray, packed: np.ndarray, low: int, high: int) -> tuple[int, int]:
    """Write the interval's top byte, or read the next byte of the code. Returns the new low and high."""
    at = coder[POSITION]
    if coder[DECODING]:
        coder[CODE] = (coder[CODE] << 8 & 0xFFFFFFFF) | (packed[at + 4] if at + 4 < len(packed) else 0)
    elif at < len(packed):
        packed[at] = low >> 24
    coder[POSITION] = at + 1
    return low << 8 & 0xFFFFFFFF, (high << 8 & 0xFFFFFFFF) | 255


@step
def _renormalise(coder: np.ndarray, packed: np.ndarray, low: int, high: int) -> tuple[int, int]:
    while (low ^ high) >> 24 == 0:
        low, high = _shift_byte(coder, packed, low, high)
    return low, high


@step
def code_bit(coder: np.ndarray, packed: np.ndarray, probability: int, bit: int) -> int:
    """Write `bit`, or read one. `probability` is that of a 1, out of 65536."""
    low, high = coder[LOW], coder[HIGH]
    middle = low + ((high - low) * probability >> 16)
    if coder[DECODING]:
        bit = 1 if coder[CODE] <= middle else 0
    if bit:
        high = middle
    else:
        low = middle + 1
    coder[LOW], coder[HIGH] = _renormalise(coder, packed, low, high)
    return bit


@step
def narrow(
    coder: np.ndarray, packed: np.ndarray, low: int, high: int, probability: int, bit: int
) -> tuple[int, int, int]:
    """`code_bit` with no branch on the bit, for a caller that keeps the interval. Returns low, high and the bit."""
    middle = low + ((high - low) * probability >> 16)
    ones = coder[CODE] - middle - 1 >> 63 if coder[DECODING] else -bit
    low, high = _renormalise(coder, packed, low & ones | middle + 1 & ~ones, middle & ones | high & ~ones)
    return low, high, -ones


@step
def _renormalise_for_symbol(coder: np.ndarray, packed: np.ndarray, low: int, high: int) -> tuple[int, int]:
    """Widen the interval to CDF_TOTAL or more. A narrower one that spans two top bytes loses its upper part."""
    while (low ^ high) >> 24 == 0 or high - low < CDF_TOTAL:
        low, high = _shift_byte(coder, packed, low, min(high, low | 0xFFFFFF))
    return low, high


@step
def code_symbols(
    coder: np.ndarray,
    packed: np.ndarray,
    cdfs: np.ndarray,
    flat_cdfs: np.ndarray,
    lanes: int,
    contexts: np.ndarray,
    symbols: np.ndarray,
) -> None:
    """Write or read `symbols[lane]` for each lane whose bit is set in `lanes`.

    `cdfs[context, s]` is the probability of a symbol below s, out of CDF_TOTAL. `flat_cdfs` is the same memory, flat.
    """
    low, high = _renormalise_for_symbol(coder, packed, coder[LOW], coder[HIGH])
    decoding = coder[DECODING]
    while lanes:
        lane = lowest_bit(lanes)
        context, symbol, unit = contexts[lane], i64(symbols[lane]), (high - low) >> CDF_BITS
        if decoding:
            point = i64(u32(coder[CODE] - low) // u32(unit))
            symbols[lane] = symbol = lowest_bit(to_bits(load_row(cdfs, context) > min(point, CDF_TOTAL - 2))) - 1
        start = ROW_LANES * context + symbol
        low, high = low + unit * flat_cdfs[start], low + unit * flat_cdfs[start + 1] - 1
        low, high = _renormalise_for_symbol(coder, packed, low, high)
        lanes &= lanes - 1
    coder[LOW], coder[HIGH] = low, high
