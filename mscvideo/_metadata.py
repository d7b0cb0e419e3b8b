"""Metadata: a clip's kind, units and cameras, and the conversion of its values to metres."""

import json
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any

import numpy as np

from mscvideo._errors import OptionError
from mscvideo._settings import choice, hole_marker, number, whole_number

# A name's position is its number in the file, so new names go at the end.
KINDS = ("depth", "disparity", "flow", "normalised-disparity")
RANGES = ("limited", "full")
EXR_WINDOWS = ("exr_data_window", "exr_display_window")  # keys of `extra`: a box, or a list with one for each frame


@dataclass(frozen=True, eq=False, kw_only=True)
class Metadata:
    """Facts about a clip. None means unknown: nothing is guessed from the dtype.

    kind: "depth", "disparity", "normalised-disparity" (MPEG's, between near and far) or "flow".
    unit: metres that a depth value of 1 stands for; pixels, for disparity and flow.
    near, far: the depth range in metres. far may be infinite.
    baseline: metres between the two cameras of a disparity map.
    intrinsics: the camera matrix in pixels, (3, 3), or (T, 3, 3) for one a frame.
    poses: camera to world in metres, (4, 4) or (T, 4, 4). The camera's x is right, y down and z forward.
        A frame whose pose is unknown has a matrix of zeros.
    frame_rate: frames a second.
    bits, color_range: the source's bits a sample, and its tag, "limited" or "full".
    invalid: the value that marks a hole.
    extra: anything else that JSON can hold, under string keys.
    """

    kind: str | None = None
    unit: float | None = None
    near: float | None = None
    far: float | None = None
    baseline: float | None = None
    intrinsics: np.ndarray | None = None
    poses: np.ndarray | None = None
    frame_rate: Fraction | None = None
    bits: int | None = None
    color_range: str | None = None
    invalid: float | None = None
    extra: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, check(name, value))
        object.__setattr__(self, "extra", _json_copy(self.extra))
        if self.near is not None and self.far is not None and self.near >= self.far:
            raise OptionError(f"near ({self.near:g}) must be less than far ({self.far:g})")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Metadata) and known(self) == known(other)

    def __repr__(self) -> str:
        return f"Metadata({', '.join(f'{name}={getattr(self, name)!r}' for name in known(self))})"


def known(metadata: Metadata) -> dict[str, Any]:
    """The fields that are set, with arrays as lists."""
    values = {entry.name: getattr(metadata, entry.name) for entry in fields(metadata)}
    values = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values.items()}
    return {name: value for name, value in values.items() if value not in (None, {})}


def select(metadata: Metadata, frames: slice) -> Metadata:
    """The metadata for a range of the clip's frames: per-frame cameras and windows are sliced to match."""
    cameras: dict[str, Any] = {"intrinsics": metadata.intrinsics, "poses": metadata.poses}
    chosen = {name: each[frames] for name, each in cameras.items() if each is not None and each.ndim == 3}
    changes: dict[str, Any] = {name: each if len(each) else None for name, each in chosen.items()}
    extra = dict(metadata.extra)
    for key in EXR_WINDOWS:
        if isinstance(boxes := extra.get(key), list) and all(isinstance(box, list) for box in boxes):
            extra[key] = boxes[frames]
    return replace(metadata, extra=extra, **changes)


def metres(frame: np.ndarray, metadata: Metadata, index: int = 0) -> np.ndarray:
    """Frame `index` as depth in metres, NaN at holes: float64 if the frame is, else float32."""
    if frame.ndim != 2 or metadata.kind == "flow":
        raise OptionError("flow has no depth in metres")
    with np.errstate(all="ignore"):
        values = frame.astype(np.float64)
        if metadata.kind == "normalised-disparity":
            near, far = _required(metadata, "near", "far")
            if frame.dtype.kind == "u":
                values /= 2 ** (metadata.bits or 8 * frame.itemsize) - 1
            values = 1 / (1 / far + values * (1 / near - 1 / far))
        elif metadata.kind == "disparity":
            baseline, intrinsics = _required(metadata, "baseline", "intrinsics")
            if intrinsics.ndim == 3 and index >= len(intrinsics):
                raise OptionError(f"the clip's metadata has no intrinsics for frame {index}")
            focal = (intrinsics[index] if intrinsics.ndim == 3 else intrinsics)[0, 0]
            values = focal * baseline / (values * (metadata.unit or 1))
        else:
            values *= _required(metadata, "unit")[0]
        if metadata.invalid is not None:
            values[frame == metadata.invalid] = np.nan
        return values if frame.dtype == np.float64 else values.astype(np.float32)


def _required(metadata: Metadata, *names: str) -> list[Any]:
    if missing := [name for name in names if getattr(metadata, name) is None]:
        raise OptionError(f"metres need {' and '.join(missing)}, which the clip's metadata does not give")
    return [getattr(metadata, name) for name in names]


def _matrices(name: str, value: Any, size: int) -> np.ndarray:
    try:
        with np.errstate(invalid="ignore"):
            matrices = np.array(value.tolist() if hasattr(value, "detach") else value, np.float64)  # any tensor
    except (TypeError, ValueError, RuntimeError):
        matrices = np.empty(0)
    if matrices.shape[-2:] != (size, size) or matrices.ndim > 3 or not matrices.size or not np.isfinite(matrices).all():
        raise OptionError(f"{name} must be finite numbers of shape ({size}, {size}) or (T, {size}, {size})")
    matrices.flags.writeable = False
    return matrices


def _rate(name: str, value: Any) -> Fraction:
    if hasattr(value, "denominator") and not isinstance(value, numbers.Real):  # PyAV's own rationals
        value = Fraction(value.numerator, value.denominator)
    if not 1e-6 <= (rate := number(name, value)) <= 1e9:
        raise OptionError(f"{name} must be between 1e-6 and 1e9, not {rate:g}")
    return (value if isinstance(value, Fraction) else Fraction(rate)).limit_denominator(10**9)


def _json_copy(extra: Any) -> dict[str, Any]:
    try:
        if not isinstance(extra, Mapping) or not all(isinstance(key, str) for key in extra):
            raise TypeError
        if not extra:
            return {}
        return json.loads(json.dumps(dict(extra), allow_nan=False, default=lambda value: value.tolist()))
    except (TypeError, ValueError, AttributeError, RecursionError):
        raise OptionError("extra must map strings to values that JSON can hold") from None


_CHECKS: dict[str, Any] = {
    "kind": lambda name, value: choice(name, value, KINDS),
    "unit": number,
    "near": number,
    "far": lambda name, value: (
        math.inf if isinstance(value, numbers.Real) and value == math.inf else number(name, value)
    ),
    "baseline": number,
    "intrinsics": lambda name, value: _matrices(name, value, 3),
    "poses": lambda name, value: _matrices(name, value, 4),
    "frame_rate": _rate,
    "bits": lambda name, value: whole_number(name, value, 1, 64),
    "color_range": lambda name, value: choice(name, value, RANGES),
    "invalid": hole_marker,
}
