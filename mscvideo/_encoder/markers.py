"""Finds the values that mark unknown samples in a clip of signed or wide integers, so that they are kept exact.

Each packet has a rule of its own, since a marker need not occur in the clip's first frames.
"""

from collections.abc import Sequence

import numpy as np

from mscvideo._invalid import HoleRule, Positive

_MAX_NEGATIVE_MARKERS = 4  # more negative values than this are measurements
_UINT16_MARKER = 65535  # it stays one in a wider type, whose own largest value is a far marker


def marker_rule(frames: Sequence[np.ndarray], source: np.dtype, invalid: float | None) -> HoleRule:
    """`source` is the frames' type before they were converted, and `invalid` the clip's hole value."""
    lowest, highest = float(np.iinfo(source).min), float(min(np.iinfo(source).max, _UINT16_MARKER))
    if frames[0].ndim == 3:
        return invalid if invalid is not None else _first_present(frames, [lowest, highest] if lowest else [highest])
    high = invalid if invalid is not None and invalid > 0 else _first_present(frames, [highest])
    negative = np.unique(np.concatenate([np.unique(frame[frame < 0]) for frame in frames]))
    if len(negative) <= _MAX_NEGATIVE_MARKERS:
        return Positive(high)
    # Where disparity itself can be negative, a matcher marks the unknown with a value below all others.
    markers = {invalid, high} - {None}
    if not markers or negative[1] - negative[0] > 1:
        markers.add(float(negative[0]))
    return markers.pop() if len(markers) == 1 else Positive(high)


def _first_present(frames: Sequence[np.ndarray], values: list[float]) -> float | None:
    return next((value for value in values if any((frame == value).any() for frame in frames)), None)
