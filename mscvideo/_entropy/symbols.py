"""Codes one of sixteen symbols in a single step of the binary coder, by a distribution that adapts.

A context's row holds, for each symbol, the chance of that one or a lesser; 2**24 is 1.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.bitwise import CODE, DECODING, HIGH, LOW, POSITION
from mscvideo._kernel import step
from mscvideo._lanes import COUNT, as_bits, bit_count, load, store, where, zero_rows
from mscvideo._lean import i64, lean
from mscvideo._vectors import bit_length

_TOTAL = 1 << 15  # the coder sees a chance's top bits
_SYMBOLS = np.arange(COUNT, dtype=np.int32)[None]
_FLOORS = (_SYMBOLS + 1) << 9  # no symbol's share falls to nothing
_SPARE = np.full((1, COUNT), (_TOTAL - COUNT) << 9, np.int32)
_FIRST = _FLOORS + np.cumsum([1, 1, 2, 3, 5, 12, 40, 120, 40, 12, 5, 3, 2, 1, 1, 8]) * (_SPARE >> 8)


class Distributions(NamedTuple):
    rows: np.ndarray
    uses: np.ndarray


def new_distributions(contexts: int) -> Distributions:
    rows = zero_rows(contexts, np.int32)
    rows[:] = _FIRST.astype(np.int32)
    return Distributions(rows, np.zeros(contexts, np.uint8))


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
def code_symbol(coder: np.ndarray, packed: np.ndarray, model: Distributions, context: int, symbol: int) -> int:
    low, high, at = coder[LOW], coder[HIGH], context
    if high - low < _TOTAL:
        low, high = _shift(coder, packed, low, high)
    row, unit = load(model.rows, context), (high - low) >> 15
    if coder[DECODING]:
        point = i64(np.uint32(coder[CODE] - low) // np.uint32(unit))
        symbol = bit_count(as_bits(row < (min(point, _TOTAL - 1) + 1) << 9))
    start = (model.rows[at, (symbol - 1) & (COUNT - 1)] >> 9) & (_TOTAL - 1)  # before symbol 0, this wraps to 0
    stop = model.rows[at, symbol & (COUNT - 1)] >> 9
    coder[LOW], coder[HIGH] = _shift(coder, packed, low + unit * start, low + unit * stop - 1)

    uses = i64(model.uses[at])
    goal = load(lean(_FLOORS), 0) + where(load(lean(_SYMBOLS), 0) > symbol - 1, load(lean(_SPARE), 0))
    store(model.rows, context, row + ((goal - row) >> bit_length(uses + 4)))
    model.uses[at] = uses + (uses < 128)
    return symbol
