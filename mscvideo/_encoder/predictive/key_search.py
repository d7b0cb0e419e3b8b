"""Samples as keys, and `np.searchsorted` and `np.unique` on them, made fast by a hash table of recent keys."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_SLOT_BITS = 15  # a larger table has fewer collisions, but takes longer to clear and falls out of the cache
_SLOTS = 1 << _SLOT_BITS
_HASH_FACTOR = 0x61C8864680B583EB  # Fibonacci hashing: about 2**64 over the golden ratio squared
_HASH_SHIFT = 64 - _SLOT_BITS


def keys_of(samples: np.ndarray) -> np.ndarray:
    """Undo `maps.from_keys`."""
    if samples.dtype.kind == "u":
        return samples
    signed = samples.view(f"i{samples.itemsize}")
    return (signed ^ (signed >> (8 * samples.itemsize - 1) | np.iinfo(signed.dtype).min)).view(f"u{samples.itemsize}")


def search_sorted(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """As `np.searchsorted`, with int32 results."""
    selected = np.empty(keys.shape, np.int32)
    _search(table, keys.ravel(), selected.ravel(), np.zeros(_SLOTS, np.int32))
    return selected


@step
def _slot_of(key: int) -> int:
    return i64(key) * _HASH_FACTOR >> _HASH_SHIFT & (_SLOTS - 1)


@kernel
def _search(table: np.ndarray, keys: np.ndarray, selected: np.ndarray, recent: np.ndarray) -> None:
    """Pictures repeat their values, so the last answer for a key's hash is tried first."""
    table, keys, selected, recent = view((table, keys, selected, recent))
    for i in range(len(keys)):
        slot = _slot_of(keys[i])
        low, high = i64(recent[slot]), len(table)
        if low == high or table[low] != keys[i]:
            low = 0
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if table[middle] < keys[i] else (low, middle)
            recent[slot] = low
        selected[i] = low


def unique(keys: np.ndarray) -> np.ndarray:
    """As `np.unique`, but most repeats are dropped before the sort."""
    kept = np.empty_like(keys)
    kept = np.sort(kept[: _drop_repeats(keys, kept, np.full(_SLOTS, -1, np.int32))])
    return np.append(kept[:1], kept[1:][kept[1:] != kept[:-1]])


@kernel
def _drop_repeats(keys: np.ndarray, kept: np.ndarray, recent: np.ndarray) -> int:
    """Copy to `kept` the keys that are not in the hash table. Returns how many there are."""
    keys, kept, recent = view((keys, kept, recent))
    count = 0
    for i in range(len(keys)):
        slot = _slot_of(keys[i])
        if recent[slot] < 0 or kept[recent[slot]] != keys[i]:
            kept[count], recent[slot], count = keys[i], count, count + 1
    return count
