"""Reads the frames of an HDF5 file, a few at a time."""

import contextlib
import importlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import npy
from mscvideo._formats.extras import require
from mscvideo._formats.frames import SKIPPED, Frame
from mscvideo._formats.hdf5 import annotations, catalogue
from mscvideo._formats.names import role_of
from mscvideo._formats.ordering import typical_rate
from mscvideo._formats.reading import ReadJob, check_size, seekable
from mscvideo._formats.refusals import as_damage
from mscvideo._formats.streams import Streams, take_kind

_BATCH = 1 << 26  # bytes of frames read together, where a chunk spans several
_DAMAGED = "the HDF5 file is damaged or ends early"


class _Part(NamedTuple):
    """A data set, and how its axes make frames."""

    key: str
    frames: int
    shape: tuple[int, ...]  # of a frame
    planar: bool
    transposed: bool  # MATLAB stores its axes in reverse order


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    with _opened(file) as (stored, arrays):
        chosen = catalogue.choose(arrays, job)
        keys = [array.key for array in chosen]
        if job.options.flow is None and (flow := _is_flow(stored[keys[0]], keys[0])) is not None:
            job.options = replace(job.options, flow=flow)
        parts = [_part(stored[key], key, job) for key in keys]
        job.count = count = sum(part.frames for part in parts)
        annotations.describe(stored, keys, job)
        if annotations.MARK not in stored[keys[0]].attrs:
            take_kind(keys[0], job)
            if len(keys) == 1 and job.first_file:
                job.extra["hdf5_key"] = keys[0]
        times, names = annotations.times(stored, keys, count, job), annotations.names(stored, keys, count)
        if times and annotations.MARK not in stored[keys[0]].attrs:
            job.rate = typical_rate(times)
        frames = (samples for part in parts for samples in _samples(stored[part.key], part, job))
        for index, samples in enumerate(frames):
            yield Frame(samples, times[index] if times else None, names[index] if names else None)


def streams(file: BinaryIO, job: ReadJob) -> Streams:
    with _opened(file) as (_, arrays):
        return catalogue.streams(catalogue.sequences(arrays), job.options.flow)


@contextlib.contextmanager
def _opened(file: BinaryIO) -> Iterator[tuple[Any, list[catalogue.Array]]]:
    h5py = require("h5py", "hdf5", "reading HDF5", InputError)
    with seekable(file) as stream, as_damage(_DAMAGED), h5py.File(stream, "r") as stored:
        yield stored, catalogue.arrays_of(stored, h5py)


def _is_flow(data_set: Any, key: str) -> bool | None:
    """Settles the shapes that could be either, such as (2, H, W)."""
    if annotations.MARK in data_set.attrs:
        return data_set.attrs.get("components") == 2
    role = role_of(key)
    if role == "flow":
        return True if 2 in data_set.shape else None
    return False if role in ("depth", "disparity") and data_set.ndim == 3 and data_set.shape[2] > 4 else None


def _part(data_set: Any, key: str, job: ReadJob) -> _Part:
    """Checks all that can be checked before a sample is read."""
    if not annotations.holds_its_bytes(data_set):
        raise InputError(f"its data set {key!r} refers to other files, which are not opened; give those files")
    npy.check_dtype(data_set.dtype)
    shape, transposed = data_set.shape, "MATLAB_class" in data_set.attrs
    count, frame, planar = npy.arrange(shape, job)
    height, width = frame[1:] if planar else frame[:2]
    check_size(width, height)
    job.allowance.spend(max(math.prod(shape), math.prod(data_set.chunks or ())) * data_set.dtype.itemsize)
    _check_filters(data_set, key)
    if count and not _is_written(data_set):
        job.note("parts of its frames were never written, and read as HDF5's fill value")
    return _Part(key, count, frame, planar, transposed)


def _check_filters(data_set: Any, key: str) -> None:
    properties, filters = data_set.id.get_create_plist(), importlib.import_module("h5py.h5z")
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not filters.filter_avail(code):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")  # registers its filters
        if not filters.filter_avail(code):
            what = repr(name.decode(errors="replace").partition(";")[0][:40]) if name else code
            raise InputError(f"its data set {key!r} is packed with the filter {what}: pip install hdf5plugin")


def _is_written(data_set: Any) -> bool:
    """A recorder that is stopped may leave the end of a data set that it had sized in advance."""
    if data_set.chunks is None:
        return data_set.id.get_storage_size() > 0
    chunks = math.prod(-(-side // chunk) for side, chunk in zip(data_set.shape, data_set.chunks, strict=True))
    return data_set.id.get_num_chunks() >= chunks


def _samples(data_set: Any, part: _Part, job: ReadJob) -> Iterator[np.ndarray]:
    axis = next((axis for axis, side in enumerate(data_set.shape) if side != 1), 0)  # of time, if there are several
    fitting = _BATCH // (math.prod(part.shape) * data_set.dtype.itemsize)
    step = max(1, min(fitting, data_set.chunks[axis] if data_set.chunks else 1))
    start, batch = None, np.empty(0)
    for index in range(part.frames):
        if job.skips:
            yield SKIPPED
            continue
        if start != index - index % step:
            start = index - index % step
            batch = data_set[(*[0] * axis, slice(start, start + step)) if part.frames > 1 else ()]
        samples = npy.frame_of(batch.reshape(-1, *part.shape)[index % step], part.planar, job)
        yield samples.swapaxes(0, 1) if part.transposed else samples
