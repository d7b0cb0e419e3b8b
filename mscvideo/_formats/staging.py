"""Atomic output: files and folders are written under a temporary name, and replace nothing without `force`."""

import contextlib
import os
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, cast

from mscvideo._container.access import ForwardOnly, can_seek
from mscvideo._errors import OutputError
from mscvideo._stopping import committing


@contextlib.contextmanager
def as_output_error(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OutputError(f"cannot write {'stdout' if path == '-' else path}: {error.strerror or error}") from error


def is_stream(path: str) -> bool:
    """Stdout, a named pipe or a device."""
    return path == "-" or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


@contextlib.contextmanager
def staged_file(path: str, force: bool, seeks: bool = False) -> Iterator[BinaryIO]:
    """A file to write. If the writer `seeks` and the path is a stream, the bytes wait in a temporary file."""
    with as_output_error(path), _stream(path, seeks) if is_stream(path) else _file(path, force) as file:
        yield file


@contextlib.contextmanager
def _stream(path: str, seeks: bool) -> Iterator[BinaryIO]:
    if path == "-" and not sys.stdout:
        raise OutputError("stdout is closed")
    with contextlib.nullcontext(sys.stdout.buffer) if path == "-" else open(path, "wb") as stream:
        if stream.isatty():
            raise OutputError("will not write binary data to a terminal; name a file with -o, or redirect the output")
        if seeks:
            with tempfile.TemporaryFile() as spool:
                yield spool
                spool.seek(0)
                shutil.copyfileobj(spool, stream)
        else:
            yield stream if can_seek(stream) else cast(BinaryIO, ForwardOnly(stream))
        stream.flush()


@contextlib.contextmanager
def _file(path: str, force: bool) -> Iterator[BinaryIO]:
    _check_free(Path(path), force)
    final = Path(os.path.realpath(path))
    partial = _partial(final.parent)
    try:
        with partial.open("x+b") as file:  # HDF5 reads what it has written
            yield file
            file.flush()
            os.fsync(file.fileno())
        _check_free(Path(path), force)
        with contextlib.suppress(OSError):
            shutil.copymode(final, partial)
        with committing():
            partial.replace(final)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


class Folder:
    """Files that appear in a folder together."""

    def __init__(self, final: Path, partial: Path, force: bool) -> None:
        self._final, self._partial, self._force = final, partial, force

    @contextlib.contextmanager
    def create(self, name: str, within: str = "") -> Iterator[BinaryIO]:
        """`name` may come from a file, and is not trusted. `within` is an inner folder."""
        if not is_safe_name(name):
            fault = "could lead outside the folder, or cannot be spelled on this system"
            raise OutputError(f"the name {name!r} {fault}; number the files with -o DIR/%06d.EXT")
        _check_free(self._final / within / name, self._force)
        (self._partial / within).mkdir(exist_ok=True)
        if (self._partial / within / name).exists():
            raise OutputError(f"two frames would both be {name!r}; number the files with -o DIR/%06d.EXT")
        with (self._partial / within / name).open("x+b") as file:
            yield file


@contextlib.contextmanager
def staged_folder(final: Path, force: bool) -> Iterator[Folder]:
    with as_output_error(final):
        if not final.is_dir() and os.path.lexists(final):
            raise OutputError(f"{final} exists, and is not a folder")
        # The nearest folder that exists is on the same file system.
        partial = _partial(next(folder for folder in (final, *final.absolute().parents) if folder.is_dir()))
        partial.mkdir()
        try:
            yield Folder(final, partial, force)
            with committing():
                _move(partial, final, force)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def _move(partial: Path, final: Path, force: bool) -> None:
    if not final.is_dir():
        final.parent.mkdir(parents=True, exist_ok=True)
        partial.rename(final)
        return
    for entry in list(partial.iterdir()):
        if entry.is_dir():
            _move(entry, final / entry.name, force)
        else:
            _check_free(final / entry.name, force)
            entry.replace(final / entry.name)


def is_safe_name(name: str) -> bool:
    """Whether this is a single file name, with no path in it, on every system."""
    try:
        os.fsencode(name)
    except UnicodeError:
        return False
    forbidden = "/\\\0" + (":" if os.name == "nt" else "")
    return name.strip(". ") != "" and not any(letter in name for letter in forbidden)


def _partial(folder: Path) -> Path:
    return folder / f".mscvideo-{secrets.token_hex(4)}.partial"


def _check_free(path: Path, force: bool) -> None:
    if not os.path.lexists(path):
        return
    if stat.S_ISDIR(path.lstat().st_mode):
        raise OutputError(f"{path} is a folder")
    if not force:
        raise OutputError(f"{path} already exists; give --force to replace it")
