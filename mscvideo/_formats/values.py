"""Turns the samples that a reader gives into those that the codec takes."""

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import packing, yuv
from mscvideo._formats.reading import ReadJob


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
    dtype = _dtype(samples, clip_dtype, job)
    if dtype.name != samples.dtype.name and not _fits(samples, dtype.name):
        raise InputError(f"its {samples.dtype.name} values do not all fit {dtype.name}; pick a wider --dtype")
    if job.options.lossless and job.extra.get("packing") in packing.FLOW_PACKINGS and dtype != np.float32:
        raise InputError(f"packed flow is lossless as float32, not as {dtype.name}; leave out --dtype")
    return np.array(samples, dtype.name, order="C")


def _dtype(samples: np.ndarray, clip_dtype: np.dtype | None, job: ReadJob) -> np.dtype:
    if job.options.dtype:
        return np.dtype(job.options.dtype)
    if samples.dtype.kind == "f" or (samples.dtype.kind == "u" and samples.itemsize <= 2):
        return samples.dtype.newbyteorder("=")
    if clip_dtype is not None:
        return clip_dtype
    needed = [samples, np.array([job.invalid])] if isinstance(job.invalid, float) else [samples]
    # Flow that starts positive need not stay so.
    names = ("uint16", "float32") if samples.ndim == 2 else ("float32",)
    name = next((name for name in names if all(_fits(values, name) for values in needed)), "float64")
    job.note(f"storing its {samples.dtype.name} values, unchanged, as {name}")
    return np.dtype(name)


def _fits(samples: np.ndarray, dtype: str) -> bool:
    with np.errstate(all="ignore"):
        converted = samples.astype(dtype)
        return np.array_equal(converted, samples, equal_nan=True) and np.array_equal(
            converted.astype(samples.dtype), samples, equal_nan=True
        )
