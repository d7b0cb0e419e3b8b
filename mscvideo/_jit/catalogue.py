"""Which kernels and signatures jobs use. numba learns a signature only at the call, too late to compile it ahead.

`tests/kernel_catalogue.py` runs jobs of every kind and writes the file. It decides only what is compiled early: no
result depends on it.
"""

import functools
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from mscvideo._jit.cache import Entry

PATH = Path(__file__).with_name("catalogue.json")
_LIKELY = 0.7  # the share of the similar jobs that must use an entry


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
    own = [listing.jobs for listing in listings() if listing.entry in used]
    shared = [sum(jobs >> job & 1 for jobs in own) for job in range(max(own, default=0).bit_length())]
    most = max(shared, default=0)
    similar = sum(1 << job for job, count in enumerate(shared) if count == most)
    # The encoder tries more methods on a small clip, so those jobs are a guide only where no other is as similar.
    similar = similar & int(_stored()["typical jobs"], 16) or similar
    shares = [(listing.jobs & similar).bit_count() / max(similar.bit_count(), 1) for listing in listings()]
    return sorted((number for number, share in enumerate(shares) if share >= _LIKELY), key=lambda n: shares[n] < 1)
