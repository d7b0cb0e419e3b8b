"""What an HDF5 file says about a sequence: its unit, times and cameras, in this project's layout and in others."""

import json
import posixpath
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import geometry, ordering
from mscvideo._formats.reading import ReadJob

MARK = "mscvideo_layout"  # an attribute of the frames that this project wrote
TIMES, NAMES = "timestamps", "names"
PLAIN_FIELDS = ("kind", "unit", "bits", "color_range", "invalid")
LENGTH_FIELDS = ("near", "far", "baseline")

_TIME_KEYS = (TIMES, "timestamp", "times", "time", "stamps")
_INTRINSICS_KEYS = ("intrinsics", "intrinsic", "camera_matrix", "K")
_UNITS = {"m": 1.0, "meter": 1.0, "metre": 1.0, "cm": 0.01, "mm": 0.001, "millimeter": 0.001, "millimetre": 0.001}
_MANISKILL = re.compile(r"(.*obs)/(?:sensor_data|image)/([^/]+)/depth")
_SINCE_1970 = (10**9, 4 * 10**9)  # seconds


def describe(file: Any, keys: list[str], job: ReadJob) -> None:
    """Sets what the first data set's attributes say, and the cameras that lie beside it."""
    frames = file[keys[0]]
    if MARK in frames.attrs:
        _own_attributes(frames.attrs, job)
    elif (unit := _unit(frames)) is not None:
        job.unit = unit
    if _MANISKILL.fullmatch(keys[0]):
        _maniskill(file, keys, job)
    elif len(keys) == 1 or len({posixpath.dirname(key) for key in keys}) == 1:
        for lenses in _beside(file, keys, _INTRINSICS_KEYS, [(3, 3), (job.count, 3, 3)])[:1]:
            job.keep_intrinsics(lenses)
        if MARK in frames.attrs:  # the axes of other files' poses are not known
            for poses in _beside(file, keys, ["poses"], [(4, 4), (job.count, 4, 4)])[:1]:
                job.facts["poses"] = poses


def times(file: Any, keys: list[str], count: int, job: ReadJob) -> list[Fraction] | None:
    """From a data set beside the frames, or from the names of data sets that hold one each."""
    if len(keys) == count > 1:
        for part in zip(*(key.split("/") for key in keys), strict=False):
            if len(set(part)) == count and (found := ordering.times_in_names([Path(f"{one}.h5") for one in part])):
                return found
    for stamps in _beside(file, keys, _TIME_KEYS, [(count,), (count, 1)])[:1]:
        ticks = 1 if MARK in file[keys[0]].attrs else _ticks(stamps)
        if ticks and np.isfinite(stamps).all():
            return [Fraction(repr(stamp)) / ticks for stamp in stamps.ravel().tolist()]
        job.note("its timestamps are not clearly seconds or a time since 1970, and are not kept")
    return None


def names(file: Any, keys: list[str], count: int) -> list[str] | None:
    stored = file.get(posixpath.join(posixpath.dirname(keys[0]), NAMES))
    if MARK not in file[keys[0]].attrs or getattr(stored, "shape", None) != (count,):
        return None
    return [name.decode(errors="surrogateescape") for name in stored[()]]


def holds_its_bytes(data_set: Any) -> bool:
    """A data set can stand for parts of other files, which are never opened."""
    return not (data_set.is_virtual or data_set.external)


def _ticks(stamps: np.ndarray) -> int | None:
    """The ticks in a second. Only the size of a time since 1970 tells its unit; other floats are taken for seconds."""
    first = stamps.flat[0].item()
    found = (ticks for ticks in (1, 10**3, 10**6, 10**9) if _SINCE_1970[0] <= first / ticks < _SINCE_1970[1])
    return next(found, 1 if stamps.dtype.kind == "f" and abs(first) < _SINCE_1970[0] else None)


def _beside(file: Any, keys: list[str], names: Any, shapes: list[Any]) -> list[np.ndarray]:
    """The data sets of these names and shapes in the frames' group or one above it, the nearest first."""
    groups = Path(posixpath.commonpath(keys) if len(keys) > 1 else posixpath.dirname(keys[0]))
    prefixes = dict.fromkeys([f"{posixpath.basename(keys[0])}_", "depth_", ""])
    paths = [
        (group / (prefix + name)).as_posix()
        for group in (groups, *groups.parents)
        for prefix in prefixes
        for name in names
    ]
    return [values for path in paths if (values := _numbers(file, path, shapes)) is not None]


def _numbers(file: Any, path: str, shapes: list[Any]) -> np.ndarray | None:
    item = file.get(path)
    fits = getattr(item, "shape", ()) in shapes and item.dtype.kind in "uif" and holds_its_bytes(item)
    return item[()] if fits else None


def _attribute(attributes: Any, name: str) -> Any:
    value = attributes.get(name)
    value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _unit(frames: Any) -> float | None:
    for name in ("unit", "units"):
        if isinstance(text := _attribute(frames.attrs, name), str):
            return _UNITS.get(re.sub(r"(?<=...)s$", "", text.strip().lower()))
    return None


def _own_attributes(attributes: Any, job: ReadJob) -> None:
    for name in PLAIN_FIELDS:
        setattr(job, name, _attribute(attributes, name))
    job.facts |= {name: _attribute(attributes, name) for name in LENGTH_FIELDS}
    job.rate = Fraction(*attributes["frame_rate"].tolist()) if "frame_rate" in attributes else None
    job.invalid = None if job.invalid is None else float(job.invalid)
    if not isinstance(extra := json.loads(_attribute(attributes, "extra") or "{}"), dict):
        raise InputError("its attribute 'extra' is not a JSON object")
    if job.first_file:
        job.extra |= extra


def _maniskill(file: Any, keys: list[str], job: ReadJob) -> None:
    """Whole numbers are millimetres, and each camera has OpenCV's matrices for every step."""
    job.unit = job.unit or (1.0 if file[keys[0]].dtype.kind == "f" else 0.001)
    lenses, poses = [], []
    for key in keys:
        if not (match := _MANISKILL.fullmatch(key)):
            return
        groups = [f"{match[1]}/{name}/{match[2]}" for name in ("sensor_param", "camera_param")]
        group, count = next((name for name in groups if name in file), groups[0]), len(file[key])
        lens = _numbers(file, f"{group}/intrinsic_cv", [(count, 3, 3)])
        extrinsics = _numbers(file, f"{group}/extrinsic_cv", [(count, 3, 4), (count, 4, 4)])  # from world to camera
        lenses.append(np.zeros((count, 3, 3)) if lens is None else lens)
        poses.append(np.zeros((count, 4, 4)) if extrinsics is None else geometry.inverted(extrinsics))
    if sum(map(len, poses)) == job.count:
        job.keep_intrinsics(np.concatenate(lenses))
        job.keep_poses(np.concatenate(poses))
