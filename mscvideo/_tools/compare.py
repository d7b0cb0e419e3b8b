"""The error of a clip against its original."""

import math
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Any, TypeVar

import numpy as np

from mscvideo._api.frames import describe
from mscvideo._errors import InputError
from mscvideo._formats.frames import layout_of
from mscvideo._invalid import find_holes

A = TypeVar("A")
B = TypeVar("B")


class ErrorStats:
    """Accumulates the error over the pixels where both frames hold a measurement.

    Any other pixel counts as a hole mismatch unless it is equal in both.
    """

    def __init__(self, invalid: float | None) -> None:
        self._invalid = invalid
        self._frames = self._samples = self._mismatches = self._worst_frame = 0
        self._squared = self._worst = self._end_point = 0.0
        self._low, self._high = math.inf, -math.inf
        self._is_uint8 = self._flow = False

    def add(self, original: np.ndarray, coded: np.ndarray) -> None:
        error, valid, mismatch = difference(original, coded, self._invalid)
        self._is_uint8, self._flow = original.dtype == np.uint8, original.ndim == 3
        self._mismatches += int(mismatch.sum())
        if valid.any():
            error, values = error[valid], original[valid]
            self._samples += error.size
            self._squared += float(np.square(error).sum())
            self._end_point += float(np.hypot(*error.T).sum()) if self._flow else 0
            self._low, self._high = min(self._low, float(values.min())), max(self._high, float(values.max()))
            if (worst := float(np.abs(error).max())) > self._worst:
                self._worst, self._worst_frame = worst, self._frames
        self._frames += 1

    def report(self, peak: float | None = None) -> dict[str, Any]:
        """The PSNR is None where it has no finite value: with no error, or no range to take as the peak."""
        rmse = math.sqrt(self._squared / max(self._samples, 1))
        peak = peak or (255.0 if self._is_uint8 else max(self._high - self._low, 0.0))
        return {
            "frames": self._frames,
            "rmse": rmse,
            "psnr": 20 * (math.log10(peak) - math.log10(rmse)) if rmse and peak else None,
            "peak": peak,
            "worst_error": self._worst,
            "worst_frame": self._worst_frame,
            **({"end_point_error": 2 * self._end_point / max(self._samples, 1)} if self._flow else {}),
            "hole_mismatches": self._mismatches,
        }


def difference(
    original: np.ndarray, coded: np.ndarray, invalid: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The error (0 at holes), the mask of pixels that are valid in both frames, and the mask of hole mismatches."""
    if original.shape != coded.shape:
        raise InputError(f"the original is {describe(layout_of(original))}, the other {describe(layout_of(coded))}")
    valid = ~(find_holes(original, invalid) | find_holes(coded, invalid))
    error = np.zeros(original.shape)
    error[valid] = coded[valid].astype(np.float64) - original[valid]
    with np.errstate(invalid="ignore"):
        equal = (original == coded) | (np.isnan(original) & np.isnan(coded))
    return error, valid, ~valid & ~(equal if original.ndim == 2 else equal.all(axis=-1))


def zip_frames(originals: Iterable[A], coded: Iterable[B]) -> Iterator[tuple[A, B]]:
    for count, (original, other) in enumerate(zip_longest(originals, coded)):
        if original is None or other is None:
            shorter = "the original" if original is None else "the coded clip"
            raise InputError(f"the clips differ in length: {shorter} has only {count} of the frames")
        yield original, other
