"""A reader's input: a path, a URL, a file object or bytes."""

import io
import os
import stat
import weakref
from typing import IO, Any

from mscvideo._api.remote import Remote, locate
from mscvideo._container.access import Access, Memory, Pipe, Seekable, can_seek, is_regular_file
from mscvideo._errors import InputError, OptionError


class Source:
    """Opens the input as an `Access`, and closes only a file that it opened itself."""

    def __init__(self, file: Any, storage_options: Any = None) -> None:
        self._path: str | None = None
        self._close: Any = None
        self._location = locate(file, storage_options)
        if self._location:
            remote = Remote(self._location)
            self.access: Access = remote
            self._close = remote.close
            return
        if isinstance(file, str | os.PathLike):
            self.access = self._open(os.fsdecode(file))
            return
        if hasattr(file, "read") and not isinstance(file, io.TextIOBase):
            self.access = self._file_access(file)
            return
        try:
            self.access = Memory(file if isinstance(file, bytes) else memoryview(file).tobytes())
        except TypeError:
            raise OptionError(
                f"the input must be a path, a binary file object or bytes, not {type(file).__name__}"
            ) from None

    def portable(self) -> tuple[str | bytes, Any]:
        """The URL, path or else bytes from which another process can open the same stream, and the storage options."""
        if self.access.size is None:
            raise InputError("a reader on a pipe cannot be pickled")
        return self._location or (self._path or self.access.read(0, self.access.size), None)

    def close(self) -> None:
        if self._close:
            self._close()

    def _open(self, path: str) -> Access:
        try:
            file = open(path, "rb", buffering=0)  # noqa: SIM115
            self._close = weakref.finalize(self, file.close)  # unpickled readers are seldom closed
            status = os.fstat(file.fileno())
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
        if not stat.S_ISREG(status.st_mode):
            return self._file_access(file)
        self._path = _real_path(file, path)
        return Seekable(file, status.st_size)

    def _file_access(self, file: IO[bytes]) -> Access:
        if getattr(file, "closed", False):
            raise InputError("cannot read the stream: the file object is closed")
        try:
            if not can_seek(file):
                return Pipe(file)
            access = Seekable(file)
        except OSError as error:
            raise InputError(f"cannot read the stream: {error.strerror or error}") from error
        if is_regular_file(file) and access.start == 0 and isinstance(file.name, str) and os.path.isfile(file.name):
            self._path = os.path.realpath(file.name)
        return access


def _real_path(file: IO[bytes], path: str) -> str:
    """Linux knows an open file's path, and tells it far sooner than a look at each folder on the way does."""
    try:
        return os.readlink(f"/proc/self/fd/{file.fileno()}")
    except OSError:
        return os.path.realpath(path)
