"""A writer's output. A path is written under a `.partial` name, and renamed once the stream is complete."""

import contextlib
import io
import itertools
import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from mscvideo._api.remote import Location, locate
from mscvideo._errors import OptionError, OutputError
from mscvideo._stopping import committing


class Placement(NamedTuple):
    """Where an output's bytes are."""

    partial: Path | None = None  # a regular file's path until it is complete
    committed: bool = False  # whether `partial` has taken its name
    earlier: Path | None = None  # the new path of a file that was spared from being replaced


class Output:
    """The caller's own file object, which is left open. Subclasses write to paths."""

    placement = Placement()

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


class _Device(Output):
    """A named pipe or a device, which cannot be replaced."""

    def __init__(self, path: Path) -> None:
        self._label = str(path)
        with self._as_output_error():
            self._file = path.open("wb", buffering=0)

    def commit(self) -> None:
        self._file.close()

    def abandon(self, keep: bool) -> None:
        self._file.close()


class _File(Output):
    """A regular file, which is renamed into place by `commit`."""

    def __init__(self, path: Path, replace: bool, spares_earlier: Callable[[], bool] | None) -> None:
        self._label = str(path)
        self._replace, self._spares_earlier = replace, spares_earlier
        with self._as_output_error():
            self._path = Path(os.path.realpath(path))
            self._check_free()
            # An earlier .partial may be all that is left of a recording.
            self._partial, self._file = self._create_beside(".partial")
        self.placement = Placement(self._partial)
        with contextlib.suppress(OSError):
            shutil.copymode(self._path, self._partial)

    def commit(self) -> None:
        with self._as_output_error():
            with self._file:
                os.fsync(self._file.fileno())
            self._check_free()
            with committing():
                if (
                    self._spares_earlier
                    and self._spares_earlier()
                    and self._path.exists()
                    and self._path.stat().st_size
                ):
                    earlier, placeholder = self._create_beside(".old")
                    placeholder.close()
                    self._path.replace(earlier)
                    self.placement = self.placement._replace(earlier=earlier)
                self._partial.replace(self._path)
                self.placement = self.placement._replace(committed=True)

    def abandon(self, keep: bool) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
            if not keep:
                self._partial.unlink()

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


class _Upload(Output):
    """A file at a URL. Like a local one, it is written under a `.partial` name."""

    def __init__(self, location: Location, replace: bool) -> None:
        self._location, self._label, self._replace = location, location.label, replace
        with self._as_output_error():
            self._system, self._path = location.connect()
            self._check_free()
            names = (self._path + f".{number}" * (number > 1) + ".partial" for number in itertools.count(1))
            self._partial = next(name for name in names if not self._system.exists(name))
            self._file = self._system.open(self._partial, "wb")

    def commit(self) -> None:
        with self._as_output_error():
            self._file.close()
            self._check_free()
            self._system.mv(self._partial, self._path)

    def abandon(self, keep: bool) -> None:
        with contextlib.suppress(OutputError), self._as_output_error():
            self._file.close()
            if not keep:
                self._system.rm_file(self._partial)

    def _check_free(self) -> None:
        if self._system.isdir(self._path):
            raise OutputError(f"{self._label} is a folder")
        if not self._replace and self._system.exists(self._path):
            raise OutputError(f"{self._label} already exists")

    def _as_output_error(self) -> Any:
        return self._location.errors("write", OutputError)


def open_output(
    file: Any, replace: bool, spares_earlier: Callable[[], bool] | None, storage_options: Any = None
) -> Output:
    """If `spares_earlier()` is true at `commit`, a local file that would be replaced is renamed instead."""
    if location := locate(file, storage_options):
        if location.is_http:
            raise OutputError(f"cannot write {location.label}: files can only be read over HTTP")
        return _Upload(location, replace)
    if isinstance(file, str | os.PathLike):
        path = Path(os.fsdecode(file))
        is_device = os.path.exists(path) and not os.path.isfile(path)
        return _Device(path) if is_device else _File(path, replace, spares_earlier)
    if isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
        raise OptionError(f"the output must be a path or a binary file object, not {type(file).__name__}")
    return Output(file)
