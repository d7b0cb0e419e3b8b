"""Adaptive distributions over fifteen symbols, one for each context, for `carryless_coder.code_symbols`.

Each is a cumulative distribution (CDF) of sixteen int16s, so that one vector operation searches or updates it.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import CDF_TOTAL, HIGH, LOW
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_length, i64, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, add_saturated, load_row, store_row, zero_rows

_FLOOR = np.arange(ROW_LANES)  # the CDF that gives each symbol its least probability, 1
_FREE = CDF_TOTAL - ROW_LANES  # the probability that is left to share out
_CERTAIN = (_FLOOR + _FREE * (_FLOOR[:, None] < _FLOOR)).astype(np.int16)  # [symbol]: the CDF that expects only it
_INITIAL = _FLOOR + (np.cumsum([0, 1, 2, 2, 3, 5, 12, 40, 120, 40, 12, 5, 3, 2, 1, 8]) * _FREE >> 8)


class Distributions(NamedTuple):
    cdfs: np.ndarray  # [context, symbol]
    flat_cdfs: np.ndarray  # the same memory
    uses: np.ndarray  # [context]: updates so far, up to 128; adaptation slows as they grow


def new_distributions(contexts: int) -> Distributions:
    cdfs = zero_rows(contexts, np.int16)
    cdfs[:] = _INITIAL
    return Distributions(cdfs, cdfs.ravel(), np.zeros(contexts, np.uint8))


@step
def learn_symbols(
    coder: np.ndarray, model: Distributions, lanes: int, contexts: np.ndarray, symbols: np.ndarray
) -> None:
    """For each lane whose bit is set in `lanes`, move its context's CDF towards its symbol."""
    dither = coder[HIGH] - coder[LOW]  # serves as a random number, so that small changes round without bias
    while lanes:
        lane = lowest_bit(lanes)
        context = contexts[lane]
        cdf, uses = load_row(model.cdfs, context), i64(model.uses[context])
        rate = bit_length(uses + 4)
        change = add_saturated(load_row(view(_CERTAIN), symbols[lane]) - cdf, dither >> lane & (1 << rate) - 1) >> rate
        store_row(model.cdfs, context, cdf + change)
        model.uses[context] = uses + (uses < 128)
        lanes &= lanes - 1
