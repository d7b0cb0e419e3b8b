"""Codes one of fifteen symbols in a single step of the binary coder, by a distribution that adapts.

A context's row holds, for each symbol, the chance of a lesser one, and then the sum of all; 2**15 is 1.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.bitwise import CODE, DECODING, HIGH, LOW, POSITION
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_length, i64, lowest_bit, u32
from mscvideo._jit.vectors import ROW_LANES, add_saturated, load_row, store_row, to_bits, zero_rows

_TOTAL = 1 << 15
_SPARE = _TOTAL - ROW_LANES  # what is left when each symbol has a share of 1
_PLACES = np.arange(ROW_LANES)
_GOALS = (_PLACES + _SPARE * (_PLACES[:, None] < _PLACES)).astype(np.int16)  # rows that expect only one symbol
_FIRST = _PLACES + (np.cumsum([0, 1, 2, 2, 3, 5, 12, 40, 120, 40, 12, 5, 3, 2, 1, 8]) * _SPARE >> 8)


class Distributions(NamedTuple):
    rows: np.ndarray
    entries: np.ndarray  # the same memory, flat
    uses: np.ndarray


def new_distributions(contexts: int) -> Distributions:
    rows = zero_rows(contexts, np.int16)
    rows[:] = _FIRST
    return Distributions(rows, rows.ravel(), np.zeros(contexts, np.uint8))


@step
def _shift(coder: np.ndarray, packed: np.ndarray, low: int, high: int) -> tuple[int, int]:
    """Move settled bytes out. A range too narrow for a symbol lies across a byte's edge, and loses its upper part."""
    while (low ^ high) >> 24 == 0 or high - low < _TOTAL:
        high = min(high, low | 0xFFFFFF)
        at = coder[POSITION]
        if coder[DECODING]:
            coder[CODE] = (coder[CODE] << 8 & 0xFFFFFFFF) | (packed[at + 4] if at + 4 < len(packed) else 0)
        elif at < len(packed):
            packed[at] = low >> 24
        coder[POSITION] = at + 1
        low, high = low << 8 & 0xFFFFFFFF, (high << 8 & 0xFFFFFFFF) | 255
    return low, high


@step
def code_symbols(
    coder: np.ndarray, packed: np.ndarray, model: Distributions, lanes: int, contexts: np.ndarray, symbols: np.ndarray
) -> None:
    """Write or read a symbol for each lane whose bit is set."""
    low, high = _shift(coder, packed, coder[LOW], coder[HIGH])
    decoding = coder[DECODING]
    while lanes:
        lane = lowest_bit(lanes)
        context, symbol, unit = contexts[lane], i64(symbols[lane]), (high - low) >> 15
        if decoding:
            point = i64(u32(coder[CODE] - low) // u32(unit))
            symbols[lane] = symbol = lowest_bit(to_bits(load_row(model.rows, context) > min(point, _TOTAL - 2))) - 1
        start = ROW_LANES * context + symbol
        low, high = _shift(coder, packed, low + unit * model.entries[start], low + unit * model.entries[start + 1] - 1)
        lanes &= lanes - 1
    coder[LOW], coder[HIGH] = low, high


@step
def learn_symbols(
    coder: np.ndarray, model: Distributions, lanes: int, contexts: np.ndarray, symbols: np.ndarray
) -> None:
    dither = coder[HIGH] - coder[LOW]  # it serves as a random number, to round small changes fairly
    while lanes:
        lane = lowest_bit(lanes)
        context = contexts[lane]
        row, uses = load_row(model.rows, context), i64(model.uses[context])
        rate = bit_length(uses + 4)
        change = add_saturated(load_row(view(_GOALS), symbols[lane]) - row, dither >> lane & (1 << rate) - 1) >> rate
        store_row(model.rows, context, row + change)
        model.uses[context] = uses + (uses < 128)
        lanes &= lanes - 1
