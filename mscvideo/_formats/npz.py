"""NumPy's .npz, a frame at a time."""

import lzma
import shutil
import tempfile
import zipfile
import zlib
from array import array
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO, cast

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import npy
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, choose, quote_names, seekable, take_array
from mscvideo._formats.writing import Plan, Writer

_TIMES = "timestamps"
_MATRIX_SIDE = 4  # an array with sides up to this length is taken for a camera matrix, not a frame
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, UnicodeError, OSError)


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    try:
        with seekable(file) as stored, zipfile.ZipFile(stored) as archive:
            yield from _frames(archive, job)
    except _DAMAGE as error:
        raise InputError(f"the archive is damaged or ends early ({error})") from None


def _frames(archive: zipfile.ZipFile, job: ReadJob) -> Iterator[Frame]:
    headers = {}
    for key in (name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")):
        with _member(archive, key) as member:
            headers[key] = npy.read_header(member)
    if not headers:
        raise InputError("the archive holds no .npy arrays")
    arrays = [key for key, header in headers.items() if len(header.shape) >= 2]
    likely = [key for key in arrays if _holds_frames(headers[key])] or arrays or list(headers)
    job.extra["npz_key"] = key = choose("arrays", list(headers), job.take_channel(), likely)
    job.name_kind(key)
    with _member(archive, key) as member:
        times = None
        for index, frame in enumerate(npy.read(member, job)):
            if index == 0:
                times = _times(archive, headers, job)
                if others := [name for name in headers if name != key and (times is None or name != _TIMES)]:
                    job.note(f"reading the array {key!r}; not {quote_names(others)}")
            yield frame if times is None else frame._replace(time=Fraction(times[index]))


def _member(archive: zipfile.ZipFile, key: str) -> BinaryIO:
    return cast(BinaryIO, archive.open(f"{key}.npy"))


def _holds_frames(header: npy.Header) -> bool:
    return header.dtype.kind in "uif" and sum(side > _MATRIX_SIDE for side in header.shape) >= 2


def _times(archive: zipfile.ZipFile, headers: dict[str, npy.Header], job: ReadJob) -> np.ndarray | None:
    """Seconds, one for each frame."""
    header = headers.get(_TIMES)
    if header is None or header.shape != (job.count,) or header.dtype != np.float64:
        return None
    with _member(archive, _TIMES) as member:
        npy.read_header(member)
        times = take_array(member, header.shape, header.dtype)
    return times if np.isfinite(times).all() else None


class NpzWriter(Writer):
    """A whole clip. An array's header states its length, so the frames wait in a temporary file."""

    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        super().__init__(file, plan)
        self._frames = tempfile.TemporaryFile(dir=plan.folder)  # noqa: SIM115
        self._times = array("d")

    def write(self, frame: Frame) -> None:
        self._frames.write(frame.samples.tobytes())
        if frame.time is not None:
            self._times.append(float(frame.time))

    def finish(self) -> None:
        self._frames.seek(0)
        with zipfile.ZipFile(self.file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open(f"{_key(self.plan)}.npy", "w", force_zip64=True) as member:
                member.write(npy.header(self.count, self.plan.layout))
                shutil.copyfileobj(self._frames, member)
            if self._times:
                with archive.open(f"{_TIMES}.npy", "w") as member:
                    np.save(member, np.array(self._times))

    def close(self) -> None:
        self._frames.close()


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
    if key != _TIMES and len(key) < 200 and key.replace("-", "_").replace(" ", "_").isidentifier():
        return key
    return "depths" if plan.layout.channels == 1 else "flow"
