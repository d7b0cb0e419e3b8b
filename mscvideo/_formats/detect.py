"""Picks a file's reader by its first bytes, and imports only that one."""

import importlib
import io
import re
from collections.abc import Generator
from typing import BinaryIO, cast

from mscvideo._container.access import can_seek
from mscvideo._errors import InputError
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, Replay

_HEAD = 12  # bytes
_READERS = {
    rb"\x89PNG\r\n\x1a\n": "png",
    rb"YUV4MPEG2": "y4m",
    rb"\x93NUMPY": "npy",
    rb"PK(\x03\x04|\x05\x06)": "npz",
    rb"PIEH": "flo",
    rb"P[23567fFhH][\s#]": "netpbm",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb"v/1\x01": "exr",
    rb"\d+&\d+&": "colmap",
}
_DEMUXERS = {rb"\x1aE\xdf\xa3": "matroska", rb"nut/multi": "nut", rb"....ftyp": "mov", rb"RIFF....AVI ": "avi"}
_HEADERLESS = (".yuv", ".raw", ".gray")
_KNOWN_SUFFIXES = (".png", ".y4m", ".npy", ".npz", ".flo", ".dpt", ".pgm", ".pfm", ".tif", ".tiff", ".exr", ".bin")


def read(file: BinaryIO, job: ReadJob) -> Generator[Frame, None, None]:
    if file.seekable() and not can_seek(file):  # from here on, readers can trust `seekable()`
        file = cast(BinaryIO, io.BufferedReader(Replay(b"", file)))
    name = job.name.lower()
    reader, demuxer = "raw", None
    if job.options.size is None and not name.endswith(_HEADERLESS) or file.seekable():
        head, file = _peek(file)
        reader, demuxer = _identify(head, name, job)
    if job.options.pix_fmt is not None and reader not in ("raw", "netpbm"):
        raise InputError("--pix-fmt describes raw frames, and this file has a header")
    job.reader = reader
    module = importlib.import_module(f"mscvideo._formats.{reader}")
    return module.read(file, job, demuxer) if reader == "video" else module.read(file, job)


def _peek(file: BinaryIO) -> tuple[bytes, BinaryIO]:
    head = file.read(_HEAD)
    if not file.seekable():
        return head, cast(BinaryIO, io.BufferedReader(Replay(head, file)))
    file.seek(-len(head), io.SEEK_CUR)
    return head, file


def _identify(head: bytes, name: str, job: ReadJob) -> tuple[str, str | None]:
    if not head:
        raise InputError("it is empty")
    reader, demuxer = _match(_READERS, head), _match(_DEMUXERS, head)
    if job.options.size is not None or name.endswith(_HEADERLESS):
        # Raw samples can match a short signature by chance, so only the long signatures are trusted here.
        if reader not in ("png", "y4m", "npy") and not demuxer:
            return "raw", None
        if job.options.size is not None:
            raise InputError("--size describes raw frames, and this file has a header")
    if reader:
        return reader, None
    if name.endswith(".mscv"):
        raise InputError("it is already a .mscv file")
    if head.startswith(b"version http"):
        raise InputError("it is a Git LFS pointer, not the data; run git lfs pull")
    if head.startswith(b"\x80") and name.endswith((".npy", ".npz", ".pkl", ".pickle")):
        raise InputError("it is a Python pickle, which is never loaded; save a plain array")
    if name.endswith(_KNOWN_SUFFIXES) and not demuxer and not head.startswith(b"\xff\xd8"):
        suffix = name.rpartition(".")[2]
        raise InputError(f"it does not begin like a .{suffix} file; raw frames need --size WxH and --pix-fmt")
    return "video", demuxer


def _match(signatures: dict[bytes, str], head: bytes) -> str | None:
    return next((name for signature, name in signatures.items() if re.match(signature, head, re.DOTALL)), None)
