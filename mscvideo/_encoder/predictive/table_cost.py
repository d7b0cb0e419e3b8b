"""Estimates of the bits that a table of reconstruction levels costs, in its own syntax and in the codes."""

import numpy as np

from mscvideo._encoder.predictive.histogram import Histogram
from mscvideo._encoder.predictive.quantisers import Binned

_KEY_LIST_BITS = 24  # a key list's first key and lengths
_NEW_SYMBOL_BITS = 8  # for the byte model to learn each distinct second difference
_TABLE_WEIGHT = 2  # a table counts at twice its estimate, which favours regular tables and those already sent
_NEGLIGIBLE_WASTE = 0.01  # bits a sample; below it, unused entries are not worth a new table


def fits(quantiser: Binned, histogram: Histogram) -> bool:
    """Whether the table suits these values: one with only their levels would save less than it costs."""
    waste = _wasted_bits(quantiser, histogram)
    if waste <= _NEGLIGIBLE_WASTE * histogram.counts.sum():
        return True
    return waste <= _TABLE_WEIGHT * _key_list_bits(quantiser.map.keys[_used_codes(quantiser, histogram)[0]])


def relative_bits(quantiser: Binned, histogram: Histogram) -> float:
    """The bits of the table and the codes, less a constant. It serves only to compare quantisers on one histogram."""
    counts = _used_codes(quantiser, histogram)[1]
    table = 0 if quantiser.map.progression else _TABLE_WEIGHT * _key_list_bits(quantiser.map.keys)
    return _wasted_bits(quantiser, histogram) - float((counts * np.log2(counts)).sum()) + table


def _key_list_bits(keys: np.ndarray) -> float:
    """A key list's size, from the entropy of its second differences. Writing it would take far longer."""
    counts = np.unique(np.diff(keys.astype(np.int64), 2), return_counts=True)[1]
    return _KEY_LIST_BITS + _NEW_SYMBOL_BITS * len(counts) + float((counts * np.log2(len(keys) / counts)).sum())


def _used_codes(quantiser: Binned, histogram: Histogram) -> tuple[np.ndarray, np.ndarray]:
    """The codes that occur, and how often."""
    counts = np.bincount(np.searchsorted(quantiser.map.keys, quantiser.levels_of(histogram)), histogram.counts)
    codes = np.flatnonzero(counts != 0)
    return codes, counts[codes]


def _wasted_bits(quantiser: Binned, histogram: Histogram) -> float:
    """The bits that residuals spend on stepping over entries that do not occur."""
    codes, counts = _used_codes(quantiser, histogram)
    return float((np.log2(np.diff(codes)) * np.minimum(counts[1:], counts[:-1])).sum())
