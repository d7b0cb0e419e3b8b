"""A file of any kind within gzip, bzip2, xz or Zstandard."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, BinaryIO, cast

import numpy as np
import zstandard

from mscvideo._errors import InputError
from mscvideo._formats import detect
from mscvideo._formats.allowance import Allowance
from mscvideo._formats.frames import Frame
from mscvideo._formats.names import without_compression
from mscvideo._formats.npy import SpooledWriter
from mscvideo._formats.reading import ReadJob, Replay
from mscvideo._formats.streams import Streams
from mscvideo._formats.writing import Writer

ZSTD = b"\x28\xb5\x2f\xfd"
_BLOCK = 1 << 18
_ZSTD_BLOCK = 1 << 10  # of input, which can unpack to 32768 times as much
_IN_MEMORY = 1 << 23  # a file up to this size is unpacked whole, so that its reader can seek
_OPENERS: dict[bytes, Any] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}  # by the first byte


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    inner = _enter(file, job)
    with closing(detect.read(inner, job)) as frames:
        yield from frames
    while inner.read(_BLOCK):  # the checksum comes last
        pass


def streams(file: BinaryIO, job: ReadJob) -> Streams | None:
    return detect.streams(_enter(file, job), job)


def _enter(file: BinaryIO, job: ReadJob) -> BinaryIO:
    """The unpacked file, which the job is then about."""
    name = without_compression(job.name)
    job.name = f"{name}.tar" if name.lower().endswith((".tgz", ".tbz2", ".txz", ".tzst")) else name
    job.path, job.nesting = None, job.nesting + 1
    inner = unpacked(file, job.allowance)
    if not file.seekable():
        return inner
    head = inner.read(_IN_MEMORY)
    return io.BytesIO(head) if len(head) < _IN_MEMORY else cast(BinaryIO, io.BufferedReader(Replay(head, inner)))


def unpacked(file: BinaryIO, allowance: Allowance) -> BinaryIO:
    """The contents as a pipe."""
    return cast(BinaryIO, io.BufferedReader(_Pipe(_blocks(file, allowance))))


def _blocks(file: BinaryIO, allowance: Allowance) -> Generator[bytes, None, None]:
    first = file.read(1)
    file = cast(BinaryIO, io.BufferedReader(Replay(first, file)))
    try:
        for block in _standard_blocks(_OPENERS[first](file)) if first in _OPENERS else zstd_blocks(file):
            allowance.spend(len(block))
            yield block
    except EOFError:
        raise InputError("the file ends early: its compressed data is cut off") from None
    except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
        if getattr(error, "errno", None):
            raise
        raise InputError(f"its compressed data is damaged ({error})") from None


def _standard_blocks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    with stream:
        yield from iter(lambda: stream.read1(_BLOCK), b"")


def zstd_blocks(file: BinaryIO) -> Iterator[bytes]:
    """zstandard's own stream reader ends without an error where the input is cut off."""
    decompressor, frame = zstandard.ZstdDecompressor(), None
    while data := file.read(_ZSTD_BLOCK):
        while data:
            frame = frame or decompressor.decompressobj()
            if block := frame.decompress(data):
                yield block
            data, frame = (frame.unused_data, None) if frame.eof else (b"", frame)
    if frame is not None:
        raise EOFError


class _Pipe(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(block))
        buffer[:size], self._rest = block[:size], block[size:]
        return size


def _gzip(file: BinaryIO) -> BinaryIO:
    """With no name or date in the header, so that equal frames give equal files."""
    return cast(BinaryIO, gzip.GzipFile("", "wb", 6, file, mtime=0))


class NpyGzWriter(SpooledWriter):
    def finish(self) -> None:
        with _gzip(self.file) as file:
            self.copy_array(file)


class NpyGzFrameWriter(Writer):
    def write(self, frame: Frame) -> None:
        with _gzip(self.file) as file:
            np.save(file, frame.samples, allow_pickle=False)
