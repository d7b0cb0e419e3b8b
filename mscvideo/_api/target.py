"""A writer's output. A path is written under a `.partial` name, and renamed once the stream is complete."""

import contextlib
import io
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from mscvideo._errors import OptionError, OutputError
from mscvideo._stopping import committing


class Target:
    """The caller's own file object, which is left open. Subclasses write to paths."""

    partial: Path | None = None  # where the bytes are until `commit`
    committed = False  # whether `partial` has taken its name
    # Asked at `commit`. If true, a file that would be replaced is renamed, and `earlier` is its new path.
    spares_earlier: Callable[[], bool] | None = None
    earlier: Path | None = None

    def __init__(self, file: IO[bytes], label: str = "the stream") -> None:
        self._file = file
        self._label = label

    def write(self, data: bytes) -> None:
        with self._as_output_error():
            while data:
                count = self._file.write(data)
                if count is None and isinstance(self._file, io.RawIOBase):
                    raise OutputError(f"cannot write {self._label}: it is non-blocking and full")
                data = b"" if count is None else data[count:]
            if hasattr(self._file, "flush"):
                self._file.flush()

    def commit(self) -> None:
        """Called once the stream is complete."""

    def abandon(self, keep: bool) -> None:
        """Called if the stream will not be finished. With `keep`, what was written stays for salvage."""

    @contextlib.contextmanager
    def _as_output_error(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OutputError(f"cannot write {self._label}: {error.strerror or error}") from error
        except ValueError as error:  # a closed file, or a null byte in a path
            raise OutputError(f"cannot write {self._label}: {error}") from error


class _Device(Target):
    """A named pipe or a device, which cannot be replaced."""

    def __init__(self, path: Path) -> None:
        self._label = str(path)
        with self._as_output_error():
            self._file = path.open("wb", buffering=0)

    def commit(self) -> None:
        self._file.close()

    def abandon(self, keep: bool) -> None:
        self._file.close()


class _File(Target):
    """A regular file, which is renamed into place by `commit`."""

    partial: Path

    def __init__(self, path: Path, replace: bool) -> None:
        self._label = str(path)
        self._replace = replace
        with self._as_output_error():
            self._path = Path(os.path.realpath(path))
            self._check_free()
            # An earlier .partial may be all that is left of a recording.
            self.partial, self._file = self._create_beside(".partial")
        with contextlib.suppress(OSError):
            shutil.copymode(self._path, self.partial)

    def commit(self) -> None:
        with self._as_output_error():
            with self._file:
                os.fsync(self._file.fileno())
            self._check_free()
            with committing():
                if self.spares_earlier and self.spares_earlier() and self._path.exists() and self._path.stat().st_size:
                    self.earlier, placeholder = self._create_beside(".old")
                    placeholder.close()
                    self._path.replace(self.earlier)
                self.partial.replace(self._path)
                self.committed = True

    def abandon(self, keep: bool) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
            if not keep:
                self.partial.unlink()

    def _create_beside(self, suffix: str) -> tuple[Path, IO[bytes]]:
        """A new file, whose name is the output's with a suffix, and with a number if that is taken."""
        stem, number = os.fsdecode(os.fsencode(self._path.name)[:230]), 1
        while True:
            path = self._path.with_name(stem + f".{number}" * (number > 1) + suffix)
            with contextlib.suppress(FileExistsError):
                return path, path.open("xb", buffering=0)
            number += 1

    def _check_free(self) -> None:
        if not self._replace and self._path.exists():
            raise OutputError(f"{self._label} already exists")


def open_target(file: Any, replace: bool) -> Target:
    if isinstance(file, str | os.PathLike):
        path = Path(os.fsdecode(file))
        return _Device(path) if os.path.exists(path) and not os.path.isfile(path) else _File(path, replace)
    if isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
        raise OptionError(f"the output must be a path or a binary file object, not {type(file).__name__}")
    return Target(file)
