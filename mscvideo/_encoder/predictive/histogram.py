"""Which values a frame uses, and how often."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive.lookups import distinct, places_of
from mscvideo._bitstream.predictive.maps import MAX_ENTRIES, from_keys, keys_of
from mscvideo._invalid import find_holes, is_invalid, valid_samples
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

_GLANCE = 1 << 15  # samples


class Census(NamedTuple):
    keys: np.ndarray  # of the valid samples, sorted
    counts: np.ndarray


def take(frame: np.ndarray, invalid: float | None) -> Census | None:
    """None for floats that do not repeat enough to be worth a table."""
    samples = frame.ravel() if frame.ndim == 2 else valid_samples(frame, find_holes(frame, invalid))
    if frame.itemsize <= 2:
        tally = np.zeros(256**frame.itemsize, np.int32)
        _tally(keys_of(samples).astype(np.uint16, copy=False), tally)
        keys = np.flatnonzero(tally != 0).astype(f"u{frame.itemsize}")
        counts = tally[keys].astype(np.int64)
    else:
        glance = keys_of(samples[:: samples.size // _GLANCE or 1][:_GLANCE])
        if samples.size >= 4 * _GLANCE and len(distinct(glance)) > 0.9 * _GLANCE:
            return None
        if len(keys := distinct(each := keys_of(samples))) > 2 * MAX_ENTRIES:
            return None
        counts = np.bincount(places_of(keys, each), minlength=len(keys))
    valid = ~is_invalid(from_keys(keys, frame.dtype), invalid)
    return _if_few(Census(keys[valid], counts[valid]))


def merged(censuses: list[Census | None]) -> Census | None:
    if not (known := [census for census in censuses if census is not None]) or len(known) < len(censuses):
        return None
    keys, places = np.unique(np.concatenate([census.keys for census in known]), return_inverse=True)
    counts = np.bincount(places, np.concatenate([census.counts for census in known]), len(keys))
    return _if_few(Census(keys, counts.astype(np.int64)))


def _if_few(census: Census) -> Census | None:
    return (
        census if census.keys.itemsize <= 2 or len(census.keys) <= min(MAX_ENTRIES, census.counts.sum() // 4) else None
    )


@kernel
def _tally(keys: np.ndarray, tally: np.ndarray) -> None:
    """Four places at once, since equal neighbours would each wait for the last one's count."""
    keys, tally = view((keys, tally))
    quarter = len(keys) // 4
    for i in range(quarter):
        for part in range(4):
            tally[keys[part * quarter + i]] += 1
    for i in range(4 * quarter, len(keys)):
        tally[keys[i]] += 1
