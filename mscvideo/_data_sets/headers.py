"""Tells from the headers alone which files hold frames of one size and type. That is far quicker than decoding them."""

import contextlib
import functools
import gzip
import re
import zipfile
from collections.abc import Hashable
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, cast

from mscvideo._data_sets.destination import stamp
from mscvideo._errors import InputError
from mscvideo._formats import exr, npy
from mscvideo._formats.extras import require
from mscvideo._formats.names import suffix_of
from mscvideo._formats.outputs import HDF5
from mscvideo._formats.reading import ReadJob, ReadOptions

# The start of a file, up to the end of its size and type.
_FIXED_HEADS = re.compile(
    rb"\x89PNG\r\n\x1a\n....IHDR.{10}|PIEH.{8}|P[fFhH]\s+\d+\s+\d+\s|P[2356]\s+\d+\s+\d+\s+\d+\s|\d+&\d+&\d+&",
    re.DOTALL,
)
_HEAD = 64  # bytes
ARRAY_FILES = (".npy", ".npy.gz", ".npz", *HDF5)


class Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: str  # as NumPy's `dtype.str`


def signature(path: Path) -> Hashable | None:
    """A value that is equal for files whose frames are alike. It is None if the header does not tell."""
    suffix = suffix_of(path.name)
    with contextlib.suppress(Exception):  # the file's reader will name the fault
        if suffix in ARRAY_FILES:
            return tuple(_arrays_in(path).items())
        with path.open("rb") as file:
            if suffix == ".exr":
                left, top, right, bottom = exr.read_windows(file, ReadJob(ReadOptions()))[0]
                return right - left, bottom - top
            if suffix in (".tif", ".tiff"):
                pages = require("tifffile", "tiff", "reading TIFF", InputError).TiffFile(file).pages
                return len(pages), pages[0].shape, pages[0].dtype
            if head := _FIXED_HEADS.match(file.read(_HEAD)):
                return head[0]
    return None


def array_in(path: Path, key: str) -> Array | None:
    """None if the file is of another kind, or faulty."""
    with contextlib.suppress(Exception):
        if suffix_of(path.name) in ARRAY_FILES:
            return _remembered_arrays(path, stamp([path])).get(key.strip("/"))
    return None


@functools.lru_cache(1)
def _remembered_arrays(path: Path, state: str) -> dict[str, Array]:
    """A file may have thousands of arrays, which are asked for one by one."""
    return _arrays_in(path)


def _arrays_in(path: Path) -> dict[str, Array]:
    """The arrays of one of the `ARRAY_FILES` by their keys. That of a .npy file is empty."""
    suffix = suffix_of(path.name)
    if suffix in HDF5:
        return _data_sets_in(path)
    if suffix != ".npz":
        with (gzip.open if suffix == ".npy.gz" else open)(path, "rb") as file:
            return {"": _array(file)}
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = _array(member)
    return arrays


def _array(file: Any) -> Array:
    header = npy.read_header(cast(BinaryIO, file))
    return Array(header.shape, header.dtype.str)


def _data_sets_in(path: Path) -> dict[str, Array]:
    h5py, arrays = require("h5py", "hdf5", "reading HDF5", InputError), {}

    def visit(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            arrays[key] = Array(item.shape, item.dtype.str)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays
