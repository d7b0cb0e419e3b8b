"""Validates the frames, timestamps and names that a caller passes in."""

import math
import numbers
from typing import Any

import numpy as np

from mscvideo._container.body import MAX_NAME, name_bytes
from mscvideo._container.header import MAX_SIDE
from mscvideo._container.records import Layout
from mscvideo._errors import InputError, OptionError


def checked_layout(frame: np.ndarray, number: int) -> Layout:
    if frame.dtype.kind not in "uif" or frame.itemsize > 8:
        raise InputError(f"frame {number} has dtype {frame.dtype}; convert it to integers or floats of up to 64 bits")
    if frame.ndim != 2 and frame.shape[2:] != (2,):
        hint = "; pass a single frame as [frame]" if frame.ndim == 1 else ""
        raise InputError(f"frame {number} has shape {frame.shape}, but depth is (H, W) and flow (H, W, 2){hint}")
    height, width = frame.shape[:2]
    if not (0 < height <= MAX_SIDE and 0 < width <= MAX_SIDE):
        raise InputError(f"frame {number} is {width}x{height}; a side must be 1 to {MAX_SIDE} pixels")
    return Layout(height, width, frame.ndim - 1, np.dtype(frame.dtype.name))


def describe(layout: Layout) -> str:
    return f"{layout.width}x{layout.height} {layout.dtype.name} {'depth' if layout.channels == 1 else 'flow'}"


def hole_value(invalid: float | str | None, dtype: np.dtype) -> float | None:
    """Resolves the `invalid` option for frames of this type. A value that the type cannot hold is an error."""
    if isinstance(invalid, str):
        return 0 if dtype == np.uint16 else None
    if invalid is not None:
        whole = dtype.kind == "u"
        most = float(np.iinfo(dtype).max if whole else np.finfo(dtype).max)
        if abs(invalid) > most or (whole and (invalid < 0 or invalid % 1)):
            raise OptionError(f"invalid is {invalid:g}, which a {dtype.name} sample cannot be")
    return invalid


def checked_time(timestamp: Any, number: int) -> float:
    if getattr(timestamp, "ndim", None) == 0 and hasattr(timestamp, "detach"):  # an element of a tensor
        timestamp = timestamp.item()
    if not isinstance(timestamp, numbers.Real) or not math.isfinite(timestamp):
        raise InputError(f"the timestamp of frame {number} must be a finite number of seconds")
    return float(timestamp)


def checked_name(name: Any, number: int) -> str:
    try:
        if isinstance(name, str) and len(name_bytes(name)) <= MAX_NAME:
            return name
    except UnicodeEncodeError:
        pass
    raise InputError(f"the name of frame {number} must be text of at most {MAX_NAME} bytes")
