"""Three of NumPy's operations, made quick for pictures that use few values."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_SLOTS = 1 << 15  # in a table of recent keys


def look_up(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`table.take(places, mode="clip")`, which would first widen every place to 64 bits."""
    found = np.empty(places.shape, table.dtype)
    _look_up(table, places.ravel(), found.ravel())
    return found


@kernel
def _look_up(table: np.ndarray, places: np.ndarray, found: np.ndarray) -> None:
    table, places, found = view((table, places, found))
    for i in range(len(places)):
        found[i] = table[min(max(places[i], 0), len(table) - 1)]


def places_of(table: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """`np.searchsorted`, for a picture."""
    places = np.empty(keys.shape, np.int32)
    _search(table, keys.ravel(), places.ravel(), np.zeros(_SLOTS, np.int32))
    return places


@step
def _slot_of(key: int) -> int:
    return i64(key) * 0x61C8864680B583EB >> 49 & (_SLOTS - 1)


@kernel
def _search(table: np.ndarray, keys: np.ndarray, places: np.ndarray, recent: np.ndarray) -> None:
    """Pictures repeat their values, so the last answer for a key's hash is tried first."""
    table, keys, places, recent = view((table, keys, places, recent))
    for i in range(len(keys)):
        slot = _slot_of(keys[i])
        low, high = i64(recent[slot]), len(table)
        if low == high or table[low] != keys[i]:
            low = 0
            while low < high:
                middle = (low + high) >> 1
                low, high = (middle + 1, high) if table[middle] < keys[i] else (low, middle)
            recent[slot] = low
        places[i] = low


def distinct(keys: np.ndarray) -> np.ndarray:
    """As `np.unique`, but most repeats are dropped before the sort."""
    kept = np.empty_like(keys)
    kept = np.sort(kept[: _sieve(keys, kept, np.full(_SLOTS, -1, np.int32))])
    return np.append(kept[:1], kept[1:][kept[1:] != kept[:-1]])


@kernel
def _sieve(keys: np.ndarray, kept: np.ndarray, recent: np.ndarray) -> int:
    keys, kept, recent = view((keys, kept, recent))
    count = 0
    for i in range(len(keys)):
        slot = _slot_of(keys[i])
        if recent[slot] < 0 or kept[recent[slot]] != keys[i]:
            kept[count], recent[slot], count = keys[i], count, count + 1
    return count
