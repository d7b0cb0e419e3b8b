"""Arrays that start on a cache line. NumPy's start on 16 bytes, so half of a kernel's vectors would straddle two."""

import ctypes
import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

CACHE_LINE = 64
_LEAST_MAPPED = 1 << 18  # bytes; a smaller array is not worth a call to the system


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, _first_line(memory))


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """With a shape of (), this is the quick form of a record to pass to a kernel."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, _first_line(memory))


def sparse(shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """Zeros, of which only the pages that get used take memory. NumPy would take huge pages, or used ones."""
    if (size := math.prod(shape) * np.dtype(dtype).itemsize) < _LEAST_MAPPED:
        return zeros(shape, dtype)
    try:
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(error.strerror) from error
    return np.ndarray(shape, dtype, memory)


def copy(array: np.ndarray) -> np.ndarray:
    out = empty(array.shape, array.dtype)
    out[...] = array
    return out


def _first_line(memory: np.ndarray) -> int:
    """The bytes before an array's first cache line."""
    return -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE  # NumPy's own ways take far longer
