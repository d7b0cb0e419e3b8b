"""Which kernels and signatures jobs use. numba learns a signature only at the call, too late to compile it ahead.

`tests/kernel_catalogue.py` runs jobs of every kind and writes the file. It decides only what is compiled early: no
result depends on it.
"""

import functools
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mscvideo._jit.cache import Entry

PATH = Path(__file__).with_name("catalogue.json")

# The chance that a job needs an entry is the weighted share of the catalogue's jobs that used it.
_MISMATCH = 0.3  # scales a job's weight for each entry that this one has used and that one did not
_UNTYPICAL = 0.02  # scales that of a job with a small clip, on which the encoder tries more methods
_DOUBT = 0.25  # the weight of an imagined job that used nothing, so that a few jobs give no certainty
_LIKELY, _SURE = 0.7, 0.85
_EVEN_SIZE = 50  # a larger entry would hold a worker up for longer, so it needs better odds: its size over this


class Listing(NamedTuple):
    entry: Entry
    size: int  # of its file in the cache, in kilobytes, which stands for the time to compile it
    decodes: bool  # whether decoding uses it
    jobs: int  # a bit for each job that used it


@functools.cache
def _stored() -> Any:
    return json.loads(PATH.read_text())


@functools.cache
def listings() -> list[Listing]:
    """The largest come first."""
    stored = _stored()
    kinds = {name: json.dumps(description) for name, description in stored["types"].items()}
    found = [
        Listing(Entry(module, name, tuple(kinds[each] for each in arguments)), size, decodes, int(jobs, 16))
        for module, name, arguments, size, decodes, jobs in stored["kernels"]
    ]
    return sorted(found, key=lambda listing: -listing.size)


def likely(used: Collection[Entry]) -> list[int]:
    """The numbers of the listings that a job will probably need, after it has `used` these. The surest come first."""
    jobs, typical = _jobs()
    shared = jobs[[listing.entry in used for listing in listings()]].sum(0)
    if not shared.any():
        return []
    weights = _MISMATCH ** (shared.max() - shared) * np.where(typical, 1, _UNTYPICAL)
    weights /= weights.max()
    chances = jobs @ weights / (weights.sum() + _DOUBT)
    sizes = np.array([listing.size for listing in listings()])
    numbers = np.flatnonzero(chances >= np.maximum(_LIKELY, sizes / (sizes + _EVEN_SIZE))).tolist()
    return sorted(numbers, key=lambda number: chances[number] < _SURE)


@functools.cache
def _jobs() -> tuple[np.ndarray, np.ndarray]:
    """Whether each job used each listing, as (listings, jobs), and whether each job is typical."""
    rows = [*(listing.jobs for listing in listings()), int(_stored()["typical jobs"], 16)]
    count = max(rows).bit_length()
    bits = np.array([[row >> job & 1 for job in range(count)] for row in rows], np.int16)
    return bits[:-1], bits[-1]
