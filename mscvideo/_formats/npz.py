"""NumPy's .npz, a frame at a time."""

import re
import zipfile
from array import array
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from mscvideo._formats import npy
from mscvideo._formats.frames import Frame
from mscvideo._formats.members import open_in_zip, zip_errors
from mscvideo._formats.names import DATA_ROLES, role_of
from mscvideo._formats.reading import ReadJob, choose, quote_names, take_array
from mscvideo._formats.refusals import NoFramesError
from mscvideo._formats.streams import Streams
from mscvideo._formats.writing import Plan, Writer

TIMES_KEY = "timestamps"


def is_npz(archive: zipfile.ZipFile, job: ReadJob) -> bool:
    """Whether the archive's arrays are keys, and not a sequence of files. Without a name, its members must tell."""
    if job.name.lower().endswith(".npz"):
        return True
    names = archive.namelist()
    if not names or not all(name.endswith(".npy") and "/" not in name for name in names):
        return False
    numbered = len(names) > 1 and len({re.sub("[0-9]+", "", name) for name in names}) == 1
    return not numbered or f"{job.options.channel}.npy" in names


def streams(archive: zipfile.ZipFile) -> Streams:
    with zip_errors():
        headers = _headers(archive)
    likely = [key for key, header in headers.items() if npy.could_be_frames(header.shape, header.dtype)]
    named = [key for key in likely if role_of(key) in DATA_ROLES]
    return Streams(named or likely, [key for key in headers if key not in (named or likely)], bool(named))


def frames(archive: zipfile.ZipFile, job: ReadJob) -> Iterator[Frame]:
    with zip_errors():
        yield from _frames(archive, job)


def _headers(archive: zipfile.ZipFile) -> dict[str, npy.Header]:
    headers = {}
    for key in (name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")):
        with _member(archive, key) as member:
            headers[key] = npy.read_header(member)
    if not headers:
        raise NoFramesError("the archive holds no .npy arrays")
    return headers


def _frames(archive: zipfile.ZipFile, job: ReadJob) -> Iterator[Frame]:
    headers = _headers(archive)
    arrays = [key for key, header in headers.items() if len(header.shape) >= 2]
    likely = [key for key in arrays if npy.could_be_frames(headers[key].shape, headers[key].dtype)]
    likely = likely or arrays or list(headers)
    job.extra["npz_key"] = key = choose("arrays", list(headers), job.take_channel(), likely)
    job.name_kind(key)
    with _member(archive, key) as member:
        times = None
        for index, frame in enumerate(npy.read(member, job)):
            if index == 0:
                times = _times(archive, headers, job)
                if others := [name for name in headers if name != key and (times is None or name != TIMES_KEY)]:
                    job.note(f"reading the array {key!r}; not {quote_names(others)}")
            yield frame if times is None else frame._replace(time=Fraction(times[index]))


def _member(archive: zipfile.ZipFile, key: str) -> BinaryIO:
    return open_in_zip(archive, archive.getinfo(f"{key}.npy"))


def _times(archive: zipfile.ZipFile, headers: dict[str, npy.Header], job: ReadJob) -> np.ndarray | None:
    """Seconds, one for each frame."""
    header = headers.get(TIMES_KEY)
    if header is None or header.shape != (job.count,) or header.dtype != np.float64:
        return None
    with _member(archive, TIMES_KEY) as member:
        npy.read_header(member)
        times = take_array(member, header.shape, header.dtype)
    return times if np.isfinite(times).all() else None


class NpzWriter(npy.SpooledWriter):
    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        super().__init__(file, plan)
        self._times = array("d")

    def write(self, frame: Frame) -> None:
        super().write(frame)
        if frame.time is not None:
            self._times.append(float(frame.time))

    def finish(self) -> None:
        with zipfile.ZipFile(self.file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open(f"{_key(self.plan)}.npy", "w", force_zip64=True) as member:
                self.copy_array(member)
            if self._times:
                with archive.open(f"{TIMES_KEY}.npy", "w") as member:
                    np.save(member, np.array(self._times))


class NpzFrameWriter(Writer):
    """One frame, with no axis for time."""

    def write(self, frame: Frame) -> None:
        with (
            zipfile.ZipFile(self.file, "w", zipfile.ZIP_DEFLATED) as archive,
            archive.open(f"{_key(self.plan)}.npy", "w", force_zip64=True) as member,
        ):
            np.save(member, frame.samples)


def _key(plan: Plan) -> str:
    """The original key, unless it could act as a path when the archive is unpacked."""
    key = str(plan.metadata.extra.get("npz_key", ""))
    if key != TIMES_KEY and len(key) < 200 and key.replace("-", "_").replace(" ", "_").isidentifier():
        return key
    return "depths" if plan.layout.channels == 1 else "flow"
