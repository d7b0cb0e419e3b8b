"""Signed and wide integers, which the codec has no type for. Their values are stored unchanged in a type that it has.

The metadata names their own type. The encoder then keeps their markers exact, and a lossless clip decodes to it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mscvideo._errors import InputError

SOURCE_DTYPE = "source_dtype"  # a key of the metadata's `extra`
INTEGER_DTYPES = ("int8", "int16", "int32", "int64", "uint32", "uint64")


class Storage(NamedTuple):
    """How a clip's frames are given to the codec."""

    dtype: np.dtype
    source: np.dtype | None  # the signed or wide integers that they were

    @staticmethod
    def of(first: np.ndarray, extra: Mapping[str, Any]) -> "Storage":
        """Suits all later frames of the first one's type. If that is converted already, `extra` says from what."""
        if first.dtype.name in INTEGER_DTYPES:
            return Storage(np.dtype(np.float32 if first.itemsize <= 2 else np.float64), np.dtype(first.dtype.name))
        source = source_dtype(extra)
        dtype = np.dtype(np.uint8 if first.dtype.kind == "b" else first.dtype.name)
        return Storage(dtype, source if source is not None and fits(first, source) else None)

    def convert(self, samples: np.ndarray, copy: bool = True) -> np.ndarray:
        """A contiguous array for the codec. It is an error if a value would not come back."""
        for dtype in self:
            if dtype is not None and not fits(samples, dtype):
                raise InputError(f"its {samples.dtype.name} values do not all fit {dtype.name}")
        return np.array(samples, self.dtype, order="C") if copy else np.require(samples, self.dtype, ["C", "A", "W"])

    def recorded_in(self, extra: Mapping[str, Any]) -> dict[str, Any]:
        others = {key: value for key, value in extra.items() if key != SOURCE_DTYPE or value not in INTEGER_DTYPES}
        return others if self.source is None else others | {SOURCE_DTYPE: self.source.name}


def source_dtype(extra: Mapping[str, Any]) -> np.dtype | None:
    name = extra.get(SOURCE_DTYPE)
    return np.dtype(name) if name in INTEGER_DTYPES else None


def decoded_dtype(stored: np.dtype, lossless: bool, extra: Mapping[str, Any]) -> np.dtype:
    """The type to give users. Rounding a lossy clip's floats would add to the error that was promised."""
    source = source_dtype(extra)
    return source if lossless and source is not None else stored


def fits(samples: np.ndarray, dtype: np.dtype) -> bool:
    """Whether this type holds every value."""
    if dtype.name == samples.dtype.name:
        return True
    with np.errstate(all="ignore"):
        converted = samples.astype(dtype)
        return np.array_equal(converted, samples, equal_nan=True) and np.array_equal(
            converted.astype(samples.dtype), samples, equal_nan=True
        )


def narrowest(frames: Iterable[np.ndarray], widest: np.dtype) -> np.dtype:
    """The first of uint16 and float32 that holds all these whole numbers, or else `widest`."""
    left = [dtype for dtype in map(np.dtype, ("uint16", "float32")) if dtype.itemsize < widest.itemsize]
    for frame in frames:
        if not (left := [dtype for dtype in left if fits(frame, dtype) and (frame.ndim < 3 or dtype.kind == "f")]):
            return widest
    return left[0]


def implied_hole(first: np.ndarray) -> float | None:
    """The hole value of a clip of integers, by its first frame: a negative marker, or 0 if nothing is negative."""
    if first.ndim != 2:
        return None
    negative = first[first < 0]
    if not negative.size:
        return 0.0
    return float(negative.min()) if negative.min() in (negative.max(), np.iinfo(first.dtype).min) else None
