"""The values of the input flags. Each function takes the command's text, or what a program would pass in its place."""

import contextlib
import math
import numbers
import operator
import re
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mscvideo._errors import OptionError
from mscvideo._views import pinhole

_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6}
_SIZE = r"([0-9]{1,9})[x×]([0-9]{1,9})"


class Crop(NamedTuple):
    """Negative and missing ends count from the frame's edges, as in NumPy."""

    rows: slice
    columns: slice


def size(value: Any) -> tuple[int, int]:
    """Width and height."""
    with contextlib.suppress(TypeError, ValueError):
        if not isinstance(value, str):
            width, height = map(operator.index, value)
            return width, height
        if match := re.fullmatch(_SIZE, value.lower()):
            return int(match[1]), int(match[2])
    raise OptionError(f"{_shown(value)} is not a size like 640x480")


def positive_ratio(value: Any) -> Fraction:
    text = str(value) if isinstance(value, str | numbers.Real) else ""
    with contextlib.suppress(ValueError, ZeroDivisionError):
        if all(0 < float(part) < math.inf for part in text.split("/")):
            numerator, _, denominator = text.partition("/")
            if 1e-30 < (ratio := Fraction(numerator) / Fraction(denominator or 1)) < 1e30:
                return ratio
    raise OptionError(f"{_shown(value)} is not a positive number like 0.5 or 1/2")


def unit(value: Any) -> float:
    try:
        return _UNITS.get(str(value)) or float(positive_ratio(value))
    except OptionError:
        raise OptionError(f"{_shown(value)} is not {', '.join(_UNITS)}, or metres like 1/5000") from None


def intrinsics(value: Any) -> np.ndarray:
    """From fx, fy, cx and cy. Matrices are passed on, for `Metadata` to check."""
    try:
        if isinstance(value, str) or np.ndim(value) < 2:
            fx, fy, cx, cy = map(float, value.split(",") if isinstance(value, str) else value)
            return pinhole.matrix(fx, fy, cx, cy)
    except (TypeError, ValueError):
        raise OptionError(f"{_shown(value)} is not FX,FY,CX,CY with positive focal lengths") from None
    return value


def frames(value: Any) -> slice:
    """N, or START:STOP:STEP as in Python. The step is positive."""
    try:
        if isinstance(value, slice | range):
            ends = [value.start, value.stop, value.step]
        elif isinstance(value, str) and ":" in value:
            ends = [int(end) if end else None for end in value.split(":")]
        else:
            number = int(value) if isinstance(value, str) else operator.index(value)
            ends = [number, number + 1 or None]
        chosen = slice(*(None if end is None else operator.index(end) for end in ends))
    except (TypeError, ValueError):
        raise OptionError(f"{_shown(value)} is neither a frame number nor START:STOP or START:STOP:STEP") from None
    if chosen.step is not None and chosen.step < 1:
        raise OptionError(f"the step between frames must be 1 or more, not {chosen.step}")
    return chosen


def crop(value: Any) -> Crop:
    """WxH+X+Y, or a slice of rows and one of columns."""
    if isinstance(value, str) and (match := re.fullmatch(_SIZE + r"\+([0-9]{1,9})\+([0-9]{1,9})", value.lower())):
        width, height, left, top = map(int, match.groups())
        return Crop(slice(top, top + height), slice(left, left + width))
    if isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_span, value)):
        return Crop(*value)
    other = "" if isinstance(value, str) else ", or np.s_[top:bottom, left:right]"
    raise OptionError(f"{_shown(value)} is not WxH+X+Y, a size and its top left corner like 320x240+16+0{other}")


def _is_span(value: Any) -> bool:
    return (
        isinstance(value, slice)
        and value.step in (None, 1)
        and all(end is None or isinstance(end, numbers.Integral) for end in (value.start, value.stop))
    )


def _shown(value: Any) -> str:
    return " ".join(repr(value).split())[:80]
