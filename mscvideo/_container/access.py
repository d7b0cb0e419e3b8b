"""Reading by position from bytes, files and pipes, and telling the last two apart."""

import io
import os
import select
import stat
import threading
from typing import IO, Any

from mscvideo._errors import InputError

_READ_SIZE = 1 << 20


class Access:
    """A source of bytes that is read by offset."""

    size: int | None = None  # None for a pipe

    def read(self, offset: int, count: int) -> bytes:
        """Fewer than `count` bytes come back only at the end of the data."""
        raise NotImplementedError

    def release(self, offset: int) -> None:
        """Promise that nothing before `offset` is read again."""

    def ready(self) -> bool:
        """Whether more can be read without waiting for a sender."""
        return True

    def extent(self) -> int:
        """The size; for a pipe, the bytes read so far."""
        return self.size or 0


class Memory(Access):
    def __init__(self, data: bytes) -> None:
        self.data = data
        self.size = len(data)

    def read(self, offset: int, count: int) -> bytes:
        return self.data[offset : offset + count]


class Seekable(Access):
    """A file, from its present position on. Threads and forked processes may share it."""

    def __init__(self, file: IO[bytes], regular_size: int | None = None) -> None:
        """Give `regular_size` for a regular file that is at its start, which saves asking the system again."""
        self._file, self.start, self.size = file, 0, regular_size
        if regular_size is None:
            self.start = file.tell()
            file.seek(0, io.SEEK_END)
            self.size = file.tell() - self.start
        self._locks: dict[int, threading.Lock] = {}
        # Forked processes share a descriptor's position, which pread does not use.
        self._can_pread = hasattr(os, "pread") and (regular_size is not None or is_regular_file(file))

    def read(self, offset: int, count: int) -> bytes:
        pieces = []
        try:
            while count and (piece := self._piece(self.start + offset, count)):
                pieces.append(piece)
                offset, count = offset + len(piece), count - len(piece)
        except OSError as error:
            raise InputError(f"cannot read the stream: {error.strerror or error}") from error
        return b"".join(pieces)

    def _piece(self, position: int, count: int) -> bytes:
        if self._can_pread:
            return os.pread(self._file.fileno(), count, position)
        with self._locks.setdefault(os.getpid(), threading.Lock()):  # a lock may be held at the moment of a fork
            self._file.seek(position)
            return self._file.read(count)


class Pipe(Access):
    """Buffers what it has read until that is released, so that a damaged packet can be searched for a sync mark."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._kept = bytearray()
        self._start = 0

    def read(self, offset: int, count: int) -> bytes:
        offset -= self._start
        try:
            while (missing := offset + count - len(self._kept)) > 0 and (
                piece := self._file.read(min(missing, _READ_SIZE))
            ):
                self._kept += piece
        except OSError as error:
            raise InputError(f"cannot read the stream: {error.strerror or error}") from error
        return bytes(self._kept[offset : offset + count])

    def release(self, offset: int) -> None:
        count = min(offset - self._start, len(self._kept))
        del self._kept[:count]
        self._start += count

    def ready(self) -> bool:
        try:
            return bool(select.select([self._file], [], [], 0)[0])
        except (OSError, TypeError, ValueError):
            return False

    def extent(self) -> int:
        return self._start + len(self._kept)


class ForwardOnly(io.BufferedIOBase):
    """A pipe to write to, which refuses to seek or tell. Closing it leaves the pipe open."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return self._file.write(data)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        pass


def can_seek(file: Any) -> bool:
    """Whether seeking works. A pipe says `seekable()` on Windows, and so does a GzipFile on any pipe."""
    if not (hasattr(file, "seekable") and file.seekable()):
        return False
    try:
        mode = os.fstat(file.fileno()).st_mode
    except (AttributeError, NotImplementedError, OSError, TypeError, ValueError):  # no type to go by, so try it
        here = file.tell()
        file.seek(here + 1)
        moved = file.tell() == here + 1
        file.seek(here)
        return moved
    return stat.S_ISREG(mode) or stat.S_ISBLK(mode)


def is_regular_file(file: Any) -> bool:
    """Whether the object's bytes are those of a regular file, unlike a GzipFile's, say."""
    raw = file.raw if type(file) in (io.BufferedReader, io.BufferedRandom) else file
    return type(raw) is io.FileIO and stat.S_ISREG(os.fstat(raw.fileno()).st_mode)
