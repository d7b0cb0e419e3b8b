"""Picks a file's reader by its first bytes, and imports only that one."""

import importlib
import io
import re
from collections.abc import Generator
from types import ModuleType
from typing import BinaryIO, cast

from mscvideo._container.access import can_seek
from mscvideo._errors import InputError
from mscvideo._formats import foreign
from mscvideo._formats.allowance import Allowance
from mscvideo._formats.frames import Frame
from mscvideo._formats.listing import ARCHIVES, FRAME_FILES, RECORDINGS, is_record3d
from mscvideo._formats.names import COMPRESSIONS
from mscvideo._formats.reading import ReadJob, Replay, remaining
from mscvideo._formats.refusals import NoFramesError
from mscvideo._formats.streams import Streams

_SHORT_HEAD = 12  # bytes; a live pipe's first frame must not wait for more
_HEAD = 2056  # enough for HDF5's signature after a user block
_TAR = rb".{257}ustar[\0 ]"
_HDF5 = rb"\x89HDF\r\n\x1a\n"
_READERS = {
    _TAR: "tar",  # first, since it begins with a member's name, which can look like any signature
    rb"\x89PNG\r\n\x1a\n": "png",
    rb"YUV4MPEG2": "y4m",
    rb"\x93NUMPY": "npy",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"PIEH": "flo",
    rb"P[1-7fFhH][\s#]": "netpbm",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb"v/1\x01": "exr",
    rb"\d+&\d+&": "colmap",
    rb"\x1f\x8b\x08|BZh[1-9]|\xfd7zXZ\0|\x28\xb5\x2f\xfd|\x50\x2a\x4d\x18": "compressed",
    rb"MATLAB 7\.3|(.{512}|.{1024}|.{2048})?" + _HDF5: "hdf5",
    rb"#ROSBAG V2|\x89MCAP0\r\n|SQLite forma|rosbag2_bagf": "ros",
    rb"\x04\0\0\0[^\0]\0{7}|\x04\0{11}\0\0": "sens",  # the version, and the length of the sensor's name
}
_MODULES = {"zip": "archives", "tar": "archives", "hdf5": "hdf5.reader", "ros": "ros.reader"}
_DEMUXERS = {rb"\x1aE\xdf\xa3": "matroska", rb"nut/multi": "nut", rb"....ftyp": "mov", rb"RIFF....AVI ": "avi"}
_WRAPPERS = ("zip", "tar", "compressed")
_HEADERLESS = (".yuv", ".raw", ".gray")
_KNOWN_SUFFIXES = (".png", ".y4m", ".npy", ".npz", ".flo", ".dpt", ".pgm", ".pfm", ".tif", ".tiff", ".exr", ".bin")
_PACKED_SUFFIXES = (*ARCHIVES, *COMPRESSIONS)
_DEEPEST = 4  # files within files


def read(file: BinaryIO, job: ReadJob) -> Generator[Frame, None, None]:
    file, demuxer = begin(file, job)
    if job.options.pix_fmt is not None and job.reader not in ("raw", "netpbm", *_WRAPPERS):
        raise InputError("--pix-fmt describes raw frames, and this file has a header")
    module = _module(job.reader)
    return module.read(file, job, demuxer) if job.reader == "video" else module.read(file, job)


def streams(file: BinaryIO, job: ReadJob) -> Streams | None:
    file, _ = begin(file, job)
    return _module(job.reader).streams(file, job) if job.reader in ("hdf5", "ros", *_WRAPPERS) else None


def _module(reader: str) -> ModuleType:
    return importlib.import_module(f"mscvideo._formats.{_MODULES.get(reader, reader)}")


def begin(file: BinaryIO, job: ReadJob) -> tuple[BinaryIO, str | None]:
    """Sets the job's reader. Returns the file to read from its start, and FFmpeg's demuxer if that is known."""
    if job.nesting > _DEEPEST:
        raise InputError(f"it is packed more than {_DEEPEST} levels deep; unpack it first")
    if file.seekable() and not can_seek(file):  # from here on, readers can trust `seekable()`
        file = cast(BinaryIO, io.BufferedReader(Replay(b"", file)))
    job.reader, demuxer = "raw", None
    if file.seekable() or (job.options.size is None and not job.name.lower().endswith(_HEADERLESS)):
        head, file = _peek(file, job)
        job.reader, demuxer = _identify(head, job)
    return file, demuxer


def _peek(file: BinaryIO, job: ReadJob) -> tuple[bytes, BinaryIO]:
    """The first bytes, and the file with them put back. A file that is not within another gets its allowance."""
    if file.seekable():
        if not job.nesting:
            size = remaining(file) or 0
            job.allowance = Allowance(lambda: size)
        head = file.read(_HEAD)
        file.seek(-len(head), io.SEEK_CUR)
        return head, file
    head = file.read(_SHORT_HEAD)
    if not _match(_READERS | _DEMUXERS, head) and not head.startswith(b"\xff\xd8"):
        head += file.read(_HEAD - len(head))
    replay = Replay(head, file)
    if not job.nesting:
        job.allowance = Allowance(lambda: replay.count, piped=True)
    return head, cast(BinaryIO, io.BufferedReader(replay))


def _identify(head: bytes, job: ReadJob) -> tuple[str, str | None]:
    if not head:
        raise InputError("it is empty")
    name = job.name.lower()
    reader, demuxer = _match(_READERS, head), _match(_DEMUXERS, head)
    if reader in _WRAPPERS and name.endswith(_PACKED_SUFFIXES):
        return reader, None
    if job.options.size is not None or name.endswith(_HEADERLESS):
        # Raw samples can match a short signature by chance, so only the long signatures are trusted here.
        if reader not in ("png", "y4m", "npy", "hdf5", "ros") and not demuxer:
            return "raw", None
        if job.options.size is not None:
            raise InputError("--size describes raw frames, and this file has a header")
    if reader:
        return reader, None
    if demuxer or head.startswith(b"\xff\xd8"):
        return "video", demuxer
    return _by_name(head, name, job), None


def _by_name(head: bytes, name: str, job: ReadJob) -> str:
    """The reader of a file with no signature that a reader claims."""
    suffix = f".{name.rpartition('.')[2]}"
    if suffix == ".mscv":
        raise NoFramesError("it is already a .mscv file")
    if head.startswith(b"version http"):
        raise InputError("it is a Git LFS pointer, not the data; run git lfs pull")
    if job.path and is_record3d(job.path):
        return "record3d"
    if name == "metadata.yaml" and b"rosbag2_bagfile_information" in head:
        return "ros"
    if kind := foreign.identify(head, suffix):
        raise kind.error()
    if suffix == ".tar":  # the oldest tar format has no signature
        return "tar"
    if suffix in _KNOWN_SUFFIXES:
        refusal = NoFramesError if suffix == ".bin" else InputError  # many formats share that suffix
        raise refusal(f"it does not begin like a {suffix} file; raw frames need --size WxH and --pix-fmt")
    if kind := foreign.as_text(head):
        raise kind.error()
    if suffix in (*FRAME_FILES, *RECORDINGS, *_PACKED_SUFFIXES):
        raise InputError(f"it is damaged or misnamed: it does not begin like a {suffix} file")
    return "video"


def _match(signatures: dict[bytes, str], head: bytes) -> str | None:
    return next((name for signature, name in signatures.items() if re.match(signature, head, re.DOTALL)), None)
