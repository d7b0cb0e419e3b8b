"""Writes arrays back with their own keys, shapes and types, and several of them into one .npz or HDF5 file."""

import contextlib
import gzip
import math
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from mscvideo._data_sets.origin import Origin
from mscvideo._errors import FormatError, OutputError
from mscvideo._formats.extras import require
from mscvideo._formats.names import suffix_of
from mscvideo._formats.npz import TIMES_KEY
from mscvideo._formats.outputs import HDF5


class Plain(NamedTuple):
    """An array as `decode` writes it to a .npy file."""

    path: Path
    frame_shape: tuple[int, ...]
    origin: Origin
    keeps_dtype: bool  # the user has asked for this type


class _Array(NamedTuple):
    key: str
    shape: tuple[int, ...]
    dtype: np.dtype
    frames: Iterator[np.ndarray]  # each has the next samples, in the order of the stored array


def write_arrays(path: Path, plains: Sequence[Plain], times: np.ndarray | None) -> None:
    arrays, suffix = [_as_it_was(plain) for plain in plains], suffix_of(path.name)
    if suffix in (".npy", ".npy.gz"):
        with path.open("xb") as file:
            packed = gzip.GzipFile("", "wb", 6, file, mtime=0) if suffix == ".npy.gz" else contextlib.nullcontext(file)
            with packed as stream:
                _write_npy(stream, arrays[0])
        return
    keys = [array.key for array in arrays]
    if len(set(keys)) < len(keys):
        raise OutputError(f"two clips would both be the same array of {path.name}")
    if times is not None and TIMES_KEY not in keys:
        arrays.append(_Array(TIMES_KEY, times.shape, times.dtype, iter([times])))
    (_write_hdf5 if suffix in HDF5 else _write_npz)(path, arrays)


def _as_it_was(plain: Plain) -> _Array:
    stored, origin = np.load(plain.path, mmap_mode="r"), plain.origin
    # The shape does not fit if a part was encoded, or one component of several.
    shape = tuple(origin.shape) if math.prod(origin.shape) == stored.size and len(origin.shape) <= 8 else stored.shape
    is_planar = len(plain.frame_shape) == 3 and [side for side in shape if side > 1][-1] != 2
    try:
        dtype = stored.dtype if plain.keeps_dtype or not origin.dtype else np.dtype(origin.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "uif":
        raise FormatError(f"its source's type, {origin.dtype!r}, is not one of numbers")
    frames = (np.moveaxis(frame, -1, 0) if is_planar else frame for frame in stored.reshape(-1, *plain.frame_shape))
    return _Array(origin.key or "frames", shape, dtype, (_cast(frame, dtype) for frame in frames))


def _cast(frame: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if dtype.kind in "ui" and frame.dtype.kind == "f":
        frame = np.rint(frame)
    if dtype.kind in "ui" and not np.can_cast(frame.dtype, dtype):  # lossy values may have left the range
        frame = np.clip(frame.astype(np.float64), np.iinfo(dtype).min, np.iinfo(dtype).max)
    return np.ascontiguousarray(frame, dtype)


def _write_npy(file: Any, array: _Array) -> None:
    npy_format.write_array_header_1_0(file, {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape})
    for frame in array.frames:
        file.write(frame.tobytes())


def _write_npz(path: Path, arrays: list[_Array]) -> None:
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for array in arrays:
            with archive.open(f"{array.key}.npy", "w", force_zip64=True) as member:
                _write_npy(member, array)


def _write_hdf5(path: Path, arrays: list[_Array]) -> None:
    with require("h5py", "hdf5", "writing HDF5", OutputError).File(path, "x") as file:
        for array in arrays:
            stored = None
            for index, frame in enumerate(array.frames):
                # The leading axes count the frames.
                axes = next(n for n in range(len(array.shape) + 1) if math.prod(array.shape[n:]) <= frame.size)
                if stored is None:
                    chunks = (1,) * axes + array.shape[axes:]
                    stored = file.create_dataset(array.key, array.shape, array.dtype, chunks=chunks, compression="gzip")
                stored[np.unravel_index(index, array.shape[:axes])] = frame.reshape(array.shape[axes:])
