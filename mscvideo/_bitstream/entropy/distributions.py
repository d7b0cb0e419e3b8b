"""Adaptive distributions over fifteen symbols, one for each context, for `carryless_coder.code_symbols`.

Each is a cumulative distribution (CDF) of sixteen int16s, so that one vector operation searches or updates it.
"""

import functools
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import CDF_TOTAL
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.long_vectors import look_up_pairs
from mscvideo._jit.scalars import bit_count, bit_length, i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, Vector, add_saturated, load_row, store_row, to_bits

MAX_USES = 128
_FLOOR = np.arange(ROW_LANES)  # the CDF that gives each symbol its least probability, 1
_FREE = CDF_TOTAL - ROW_LANES  # the probability that is left to share out
_CERTAIN = (_FLOOR + _FREE * (_FLOOR[:, None] < _FLOOR)).astype(np.int16)  # [symbol]: the CDF that expects only it
_INITIAL = _FLOOR + (np.cumsum([0, 1, 2, 2, 3, 5, 12, 40, 120, 40, 12, 5, 3, 2, 1, 8]) * _FREE >> 8)


class Distributions(NamedTuple):
    cdfs: np.ndarray  # [context, symbol]
    flat_cdfs: np.ndarray  # the same memory
    uses: np.ndarray  # [context]: updates so far, up to MAX_USES; adaptation slows as they grow


def new_distributions(contexts: int) -> Distributions:
    cdfs = aligned.copy(_blank_cdfs(contexts))
    return Distributions(cdfs, cdfs.ravel(), np.zeros(contexts, np.uint8))


@functools.cache
def _blank_cdfs(contexts: int) -> np.ndarray:
    """Copying them is quicker than filling rows anew."""
    return np.tile(_INITIAL.astype(np.int16), (contexts, 1))


@step
def find_symbols(model: Distributions, lanes: int, contexts: np.ndarray, slots: np.ndarray) -> None:
    """In each of the lanes, replace the slot, which is below CDF_TOTAL - 1, by the symbol whose span holds it."""
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & lanes - 1
        slots[lane] = bit_count(to_bits(load_row(model.cdfs, contexts[lane]) <= slots[lane])) - 1


@step
def spans_of(model: Distributions, contexts: Vector, symbols: Vector) -> tuple[Vector, Vector]:
    """Each symbol's first slot, and how many it has."""
    pairs = look_up_pairs(model.flat_cdfs, contexts * ROW_LANES + symbols)
    return pairs & 0xFFFF, (pairs >> 16) - (pairs & 0xFFFF)


@step
def learn_symbols(model: Distributions, lanes: int, contexts: np.ndarray, symbols: np.ndarray, dither: int) -> None:
    """For each lane whose bit is set in `lanes`, move its context's CDF towards its symbol.

    `dither` is a random number, so that small changes round without bias.
    """
    while lanes:
        lane = lowest_bit(lanes)
        context = contexts[lane]
        cdf, uses = load_row(model.cdfs, context), i64(model.uses[context])
        rate = bit_length(uses + 4)
        change = add_saturated(load_row(view(_CERTAIN), symbols[lane]) - cdf, dither >> lane & (1 << rate) - 1) >> rate
        store_row(model.cdfs, context, cdf + change)
        model.uses[context] = uses + (uses < MAX_USES)
        lanes &= lanes - 1
