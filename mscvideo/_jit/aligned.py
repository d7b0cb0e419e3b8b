"""Arrays that start on a cache line. NumPy's start on 16 bytes, so half of a kernel's vectors would straddle two."""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

CACHE_LINE = 64


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    memory = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, _first_line(memory))


def zeros(shape: tuple[int, ...], dtype: DTypeLike) -> Any:
    """With a shape of (), this is the quick form of a record to pass to a kernel."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, memory, _first_line(memory))


def copy(array: np.ndarray) -> np.ndarray:
    out = empty(array.shape, array.dtype)
    out[...] = array
    return out


def _first_line(memory: np.ndarray) -> int:
    """The bytes before an array's first cache line."""
    return -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE  # NumPy's own ways take far longer
