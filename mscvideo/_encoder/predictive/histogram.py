"""Histograms: which values a frame uses, and how often."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive.maps import MAX_ENTRIES, from_keys
from mscvideo._encoder.predictive.key_search import keys_of, search_sorted, unique
from mscvideo._invalid import HoleRule, find_holes, is_invalid, valid_samples
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

# Large float frames are probed first, so that one whose values hardly repeat is given up without a full sort.
_PROBE_SAMPLES = 1 << 15  # more tell it more surely, but take longer
_MIN_PROBED_SIZE = 4 * _PROBE_SAMPLES  # for a smaller frame the probe would save too little
_MAX_PROBE_UNIQUE = 0.9  # the share of distinct values in the probe above which the frame is given up
_MAX_KEYS = 2 * MAX_ENTRIES  # before holes are removed; more are not worth counting
_MIN_MEAN_COUNT = 4  # samples for each value; with fewer, a table of floats costs more than it saves
_TALLY_PARTS = 4  # of a frame, counted in turn so that equal neighbours do not each wait for the last increment


class Histogram(NamedTuple):
    keys: np.ndarray  # of the valid samples, sorted
    counts: np.ndarray


def of_frame(frame: np.ndarray, invalid: HoleRule) -> Histogram | None:
    """None for floats that do not repeat enough to be worth a table."""
    samples = frame.ravel() if frame.ndim == 2 else valid_samples(frame, find_holes(frame, invalid))
    if frame.itemsize <= 2:
        tally = np.zeros(1 << 8 * frame.itemsize, np.int32)
        _tally(keys_of(samples).astype(np.uint16, copy=False), tally)
        keys = np.flatnonzero(tally != 0).astype(f"u{frame.itemsize}")
        counts = tally[keys].astype(np.int64)
    else:
        probe = keys_of(samples[:: samples.size // _PROBE_SAMPLES or 1][:_PROBE_SAMPLES])
        if samples.size >= _MIN_PROBED_SIZE and len(unique(probe)) > _MAX_PROBE_UNIQUE * _PROBE_SAMPLES:
            return None
        if len(keys := unique(each := keys_of(samples))) > _MAX_KEYS:
            return None
        counts = np.bincount(search_sorted(keys, each), minlength=len(keys))
    valid = ~is_invalid(from_keys(keys, frame.dtype), invalid)
    return _if_worth_a_table(Histogram(keys[valid], counts[valid]))


def merged(histograms: list[Histogram | None]) -> Histogram | None:
    """The histogram of several frames; None if any has none, or if together they use too many values."""
    if not (known := [histogram for histogram in histograms if histogram is not None]) or len(known) < len(histograms):
        return None
    keys, indices = np.unique(np.concatenate([histogram.keys for histogram in known]), return_inverse=True)
    counts = np.bincount(indices, np.concatenate([histogram.counts for histogram in known]), len(keys))
    return _if_worth_a_table(Histogram(keys, counts.astype(np.int64)))


def _if_worth_a_table(histogram: Histogram) -> Histogram | None:
    if histogram.keys.itemsize <= 2:
        return histogram
    return histogram if len(histogram.keys) <= min(MAX_ENTRIES, histogram.counts.sum() // _MIN_MEAN_COUNT) else None


@kernel
def _tally(keys: np.ndarray, tally: np.ndarray) -> None:
    keys, tally = view((keys, tally))
    length = len(keys) // _TALLY_PARTS
    for i in range(length):
        for part in range(_TALLY_PARTS):
            tally[keys[part * length + i]] += 1
    for i in range(_TALLY_PARTS * length, len(keys)):
        tally[keys[i]] += 1
