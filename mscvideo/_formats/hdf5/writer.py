"""Writes frames as one HDF5 data set, with their metadata in its attributes and their times and cameras beside it."""

import json
import posixpath
import re
from array import array
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from mscvideo._errors import OutputError
from mscvideo._formats.extras import require
from mscvideo._formats.frames import Frame
from mscvideo._formats.hdf5.annotations import LENGTH_FIELDS, MARK, NAMES, PLAIN_FIELDS, TIMES
from mscvideo._formats.writing import Plan, Writer
from mscvideo._metadata import EXR_WINDOWS

_CAMERAS = ("intrinsics", "poses")
_FILTERS = {"compression": "gzip", "compression_opts": 1, "shuffle": True}  # every HDF5 library has these
_PLAIN_KEY = re.compile(r"[\w-][\w .-]{0,99}(/[\w-][\w .-]{0,99}){0,15}")


class Hdf5Writer(Writer):
    """A whole clip, with a chunk for each frame."""

    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        super().__init__(file, plan)
        self._h5py = require("h5py", "hdf5", "writing HDF5", OutputError)
        self._stored = self._h5py.File(file, "w")
        self._key = _key(plan)
        self._frames: Any = None
        self._indices, self._times = array("q"), array("d")
        self._names: list[bytes] = []

    def write(self, frame: Frame) -> None:
        self._add(frame)
        self._indices.append(self.index)
        if frame.time is not None:
            self._times.append(float(frame.time))

    def _add(self, frame: Frame) -> None:
        shape = frame.samples.shape
        if self._frames is None:
            self._frames = self._stored.create_dataset(
                self._key, (0, *shape), frame.samples.dtype, maxshape=(None, *shape), chunks=(1, *shape), **_FILTERS
            )
        self._frames.resize(self.count + 1, axis=0)
        self._frames[self.count] = frame.samples
        if frame.name is not None:
            self._names.append(frame.name.replace("\0", "").encode(errors="surrogateescape"))

    def finish(self) -> None:
        self._frames.attrs.update(self._attributes())
        group = self._frames.parent
        if self._times:
            group[TIMES] = np.array(self._times)
        if self._names:
            group.create_dataset(NAMES, data=self._names, dtype=self._h5py.string_dtype())
        for name in _CAMERAS:
            if (matrices := getattr(self.plan.metadata, name)) is not None:
                group[name] = matrices if matrices.ndim == 2 else self._of_written_frames(matrices)
        self._stored.close()

    def close(self) -> None:
        with suppress(Exception):  # after a failure, which has been reported
            self._stored.close()

    def _of_written_frames(self, matrices: np.ndarray) -> np.ndarray:
        indices = np.array(self._indices)
        chosen = np.zeros((len(indices), *matrices.shape[1:]))
        chosen[indices < len(matrices)] = matrices[indices[indices < len(matrices)]]
        return chosen

    def _attributes(self) -> dict[str, Any]:
        metadata, extra = self.plan.metadata, dict(self.plan.metadata.extra)
        for key in EXR_WINDOWS:
            if isinstance(boxes := extra.get(key), list) and all(isinstance(box, list) for box in boxes):
                extra[key] = [boxes[index] for index in self._indices if index < len(boxes)]
        fields = {name: getattr(metadata, name) for name in (*PLAIN_FIELDS, *LENGTH_FIELDS)}
        fields["frame_rate"] = metadata.frame_rate and metadata.frame_rate.as_integer_ratio()
        fields["extra"] = json.dumps(extra) if extra else None
        known = {name: value for name, value in fields.items() if value is not None}
        return {MARK: 1, "components": self.plan.layout.channels, **known}


class Hdf5FrameWriter(Hdf5Writer):
    """One frame, with no axis for time."""

    def _add(self, frame: Frame) -> None:
        self._frames = self._stored.create_dataset(self._key, data=frame.samples, **_FILTERS)


def _key(plan: Plan) -> str:
    """The data set that the frames came from, unless its name is odd or is needed for what goes beside it."""
    key = plan.metadata.extra.get("hdf5_key")
    if isinstance(key, str) and _PLAIN_KEY.fullmatch(key) and posixpath.basename(key) not in (TIMES, NAMES, *_CAMERAS):
        return key
    return "flow" if plan.layout.channels == 2 else "disparity" if plan.metadata.kind == "disparity" else "depth"
