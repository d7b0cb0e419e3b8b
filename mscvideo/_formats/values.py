"""Turns the samples that a reader gives into those that the codec takes."""

from collections.abc import Callable, Generator
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import packing, yuv
from mscvideo._formats.frames import Frame, Source
from mscvideo._formats.reading import ReadJob
from mscvideo._integers import INTEGER_DTYPES, SOURCE_DTYPE, Storage, implied_hole, narrowest, source_dtype


def for_codec(samples: np.ndarray, clip_dtype: np.dtype | None, job: ReadJob) -> np.ndarray:
    """A copy, unpacked and expanded as the options ask, in a dtype of the codec. `clip_dtype` is the first frame's."""
    if (name := job.options.packing) is not None:
        if name in packing.GREY_PACKINGS:
            samples = packing.unpack_grey(samples, name, job)
        elif not job.unpacked:
            raise InputError(f"--packing {name} is for RGB pictures, and this is not one")
    if job.options.expand_range:
        if samples.dtype.kind != "u" or job.color_range == "full" or (job.bits or 8) < 8:
            raise InputError("--expand-range is for limited-range video, and this is not")
        samples = yuv.expand_range(samples, job.bits or 8 * samples.itemsize, job)
    storage = _storage(samples, clip_dtype, job)
    if job.options.lossless and job.extra.get("packing") in packing.FLOW_PACKINGS and storage.dtype != np.float32:
        raise InputError(f"packed flow is lossless as float32, not as {storage.dtype.name}; leave out --dtype")
    try:
        return storage.convert(samples)
    except InputError as error:
        raise InputError(f"{error}; pick a wider --dtype" if storage.dtype != np.float64 else str(error)) from None


def _storage(samples: np.ndarray, clip_dtype: np.dtype | None, job: ReadJob) -> Storage:
    if job.options.dtype:
        return Storage(np.dtype(job.options.dtype), None)
    if clip_dtype is not None and (SOURCE_DTYPE in job.extra or samples.dtype.name in INTEGER_DTYPES):
        return Storage(clip_dtype, source_dtype(job.extra))
    storage = Storage.of(samples, {})
    if storage.source is not None:
        job.extra[SOURCE_DTYPE] = storage.source.name
        job.invalid = implied_hole(samples) if job.invalid == "auto" else job.invalid
    return storage


def narrowed(open_source: Callable[[], Source]) -> Source:
    """Opens a source. Signed and wide integers in files are read twice, first to find the narrowest type for them."""
    source = open_source()
    if (integers := source_dtype(source.metadata.extra)) is None:
        return source
    if source.paths and all(map(Path.is_file, source.paths)):
        marker = [np.array([source.invalid])] if isinstance(source.invalid, float) else []
        with source:
            dtype = narrowest(chain(marker, (frame.samples for frame in source)), source.layout.dtype)
        source = open_source()
        frames = _converted(source, Storage(dtype, None))
        source = replace(source, first=next(frames), rest=frames)
    source.notes.append(f"storing its {integers.name} values, unchanged, as {source.layout.dtype.name}")
    return source


def _converted(source: Source, storage: Storage) -> Generator[Frame, None, None]:
    with source:
        for frame in source:
            yield frame._replace(samples=storage.convert(frame.samples))
