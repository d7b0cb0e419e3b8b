"""A pool of large scratch arrays. Zeroing new ones would take as long as decoding a frame."""

import contextlib
import math
import weakref
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from mscvideo._jit import aligned

T = TypeVar("T")

# For each `make`, `release` keeps this many sets of arrays, each for at most this many pixels.
_KEPT_SETS, _KEPT_PIXELS = 4, 1 << 20
# Only atomic operations touch the pool, so it needs no lock, which a fork could leave held.
_SPARE: dict[Hashable, list[tuple[tuple[int, ...], Any]]] = {}
_CROWDED: set[Hashable] = set()  # its keys that hold more than `release` keeps
_KEPT_PLANE_BYTES, _KEPT_BUFFER_BYTES = 1 << 26, 1 << 27
_MAX_SPARSE_PLANE = 3 << 20  # bytes; larger planes overflow the pool, and are quicker to get anew from NumPy


# Until it has once freed a larger block, glibc hands each frame's memory back, and must fault its pages in again.
np.empty(_KEPT_PIXELS * 16, np.uint8)


class borrow(Generic[T]):
    """Lends the arrays that `make(*shape)` returns, reusing pooled ones if their shape matches.

    The borrower must leave them ready for the next use. If it raises, they are not returned to the pool.
    """

    def __init__(self, make: Callable[..., T], shape: tuple[int, ...]) -> None:
        self._make, self._shape = make, shape

    def __enter__(self) -> T:
        try:
            shape, self._arrays = _SPARE.setdefault(self._make, []).pop()
        except IndexError:
            shape = None
        if shape != self._shape:
            self._arrays = self._make(*self._shape)
        return self._arrays

    def __exit__(self, error: type | None, *_: object) -> None:
        if not error:
            (spare := _SPARE[self._make]).append((self._shape, self._arrays))
            if len(spare) > _KEPT_SETS or not _is_small(self._shape):
                _CROWDED.add(self._make)


def _is_small(shape: tuple[int, ...]) -> bool:
    return math.prod(shape[-2:]) <= _KEPT_PIXELS


class _Pool:
    """Lends memory as arrays. It comes back once no view of its array is left."""

    def __init__(self, kept_bytes: int, max_waste: float, max_sparse: float) -> None:
        self.spare: list[memoryview] = []
        self._kept_bytes, self._max_waste, self._max_sparse = kept_bytes, max_waste, max_sparse
        self._lent: dict[int, tuple[weakref.ref[np.ndarray], memoryview]] = {}  # by the id of the weak reference

    def lend(self, count: int, dtype: np.dtype) -> np.ndarray:
        # Views of an array that wraps a memoryview keep that array alive, and not just the memory's owner.
        array = np.frombuffer(memory := self._memory(count * dtype.itemsize), dtype, count)
        watch = weakref.ref(array, self._take_back)
        self._lent[id(watch)] = watch, memory
        return array

    def _memory(self, size: int) -> memoryview:
        """It has room to spare, so that planes with borders and planes without can take each other's place."""
        try:
            memory = self.spare.pop()
            if size <= len(memory) <= self._max_waste * size:
                return memory
        except IndexError:
            pass
        allocate = aligned.sparse if size <= self._max_sparse else aligned.empty
        return allocate((size + size // 4,), np.uint8).data

    def _take_back(self, watch: weakref.ref[np.ndarray]) -> None:
        memory = self._lent.pop(id(watch))[1]
        if len(memory) + sum(map(len, self.spare[:])) <= self._kept_bytes:
            self.spare.append(memory)


_PLANES, _BUFFERS = _Pool(_KEPT_PLANE_BYTES, 2, _MAX_SPARSE_PLANE), _Pool(_KEPT_BUFFER_BYTES, math.inf, math.inf)
_INT32 = np.dtype(np.int32)


def recycled_plane(count: int) -> np.ndarray:
    """Like `np.empty(count, np.int32)`, from a pool. Fresh pages would cost a decoder a sixth of its time."""
    return _PLANES.lend(count, _INT32)


def recycled_buffer(count: int, dtype: DTypeLike) -> np.ndarray:
    """The same for room that is mostly left untouched, and so takes next to no memory."""
    return _BUFFERS.lend(count, np.dtype(dtype))


def release() -> None:
    """Free the pooled arrays, except for a few small sets."""
    while _CROWDED:
        with contextlib.suppress(IndexError, KeyError):  # another thread came first
            spare = _SPARE[_CROWDED.pop()]
            entries = [spare.pop() for _ in range(len(spare))]
            spare += [entry for entry in entries if _is_small(entry[0])][:_KEPT_SETS]
