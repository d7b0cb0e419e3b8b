"""Which samples are no measurements: holes, NaN, infinities and far markers. All are called holes here."""

from typing import NamedTuple

import numpy as np

HALF_MAX = 65504.0  # renderers that write half floats mark the sky with it
FAR = 1e9  # floats of this size and above mark the sky, or unknown flow


class Positive(NamedTuple):
    """Only samples above zero are valid."""

    marker: float | None  # a further value that marks a hole


HoleRule = float | Positive | None  # what counts as a hole, beside those that always do


def hole_value(dtype: np.dtype, setting: float | str | None) -> float | None:
    """The value that marks a hole, given the `invalid` option."""
    if isinstance(setting, str):
        return 0 if dtype == np.uint16 else None
    return setting


def is_invalid(samples: np.ndarray, invalid: HoleRule) -> np.ndarray:
    """For each sample, whether it is a hole."""
    if isinstance(invalid, Positive):
        return is_invalid(samples, invalid.marker) | (samples <= 0)
    if samples.dtype.kind == "u":
        hole_mask = samples == 65535 if samples.itemsize == 2 else np.zeros(samples.shape, bool)
        if invalid is not None and 0 <= invalid <= 65535 and invalid == int(invalid):
            hole_mask |= samples == int(invalid)
        return hole_mask
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(samples)
        hole_mask = ~(size < (HALF_MAX if samples.itemsize == 2 else FAR)) | (size == HALF_MAX)
        if invalid is not None:
            hole_mask |= samples == samples.dtype.type(invalid)
    return hole_mask


def find_holes(frame: np.ndarray, invalid: HoleRule) -> np.ndarray:
    """A frame's hole mask. A flow pixel is a hole if either component is."""
    hole_mask = is_invalid(frame, invalid)
    return hole_mask if frame.ndim == 2 else hole_mask[..., 0] | hole_mask[..., 1]


def valid_samples(frame: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """As `frame[~hole_mask].ravel()`, which is slow for flow."""
    return (
        frame.reshape(hole_mask.size, -1).compress(~hole_mask.ravel(), 0).ravel() if hole_mask.any() else frame.ravel()
    )
