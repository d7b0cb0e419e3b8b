"""A pool of large scratch arrays. Zeroing new ones would take as long as decoding a frame."""

import contextlib
import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from mscvideo._jit import aligned

T = TypeVar("T")

# For each `make`, `release` keeps this many sets of arrays, each for at most this many pixels.
_KEPT_SETS, _KEPT_PIXELS = 4, 1 << 20
# Only atomic operations touch the pool, so it needs no lock, which a fork could leave held.
_SPARE: dict[Hashable, list[tuple[tuple[int, ...], Any]]] = {}
_KEPT_PLANE_BYTES = 1 << 26
_SPARE_PLANES: list[memoryview] = []
_LENT_PLANES: dict[int, tuple[weakref.ref[np.ndarray], memoryview]] = {}  # by the id of the weak reference


@contextlib.contextmanager
def borrow(make: Callable[..., T], shape: tuple[int, ...]) -> Iterator[T]:
    """Lends the arrays that `make(*shape)` returns, reusing pooled ones if their shape matches.

    The borrower must leave them ready for the next use. If it raises, they are not returned to the pool.
    """
    try:
        kept_shape, arrays = _SPARE.setdefault(make, []).pop()
    except IndexError:
        kept_shape, arrays = None, None
    if kept_shape != shape:
        arrays = make(*shape)
    yield arrays
    _SPARE[make].append((shape, arrays))


def recycled_plane(count: int) -> np.ndarray:
    """Like `np.empty(count, np.int32)`, but its memory returns to a pool once no view of it is left.

    Fresh pages would cost a decoder a sixth of its time.
    """
    # Views of an array that wraps a memoryview keep that array alive, and not just the memory's owner.
    plane = np.frombuffer(memory := _plane_memory(4 * count), np.int32, count)
    watch = weakref.ref(plane, _spare_plane)
    _LENT_PLANES[id(watch)] = watch, memory
    return plane


def _plane_memory(size: int) -> memoryview:
    """It has room to spare, so that planes with borders and planes without can take each other's place."""
    try:
        memory = _SPARE_PLANES.pop()
        if size <= len(memory) <= 2 * size:
            return memory
    except IndexError:
        pass
    return aligned.empty((size + size // 4,), np.uint8).data


def _spare_plane(watch: weakref.ref[np.ndarray]) -> None:
    memory = _LENT_PLANES.pop(id(watch))[1]
    if len(memory) + sum(map(len, _SPARE_PLANES[:])) <= _KEPT_PLANE_BYTES:
        _SPARE_PLANES.append(memory)


def release() -> None:
    """Free the pooled arrays, except for a few small sets."""
    for spare in list(_SPARE.values()):
        with contextlib.suppress(IndexError):
            entries = [spare.pop() for _ in range(len(spare))]
            spare += [entry for entry in entries if math.prod(entry[0][-2:]) <= _KEPT_PIXELS][:_KEPT_SETS]
