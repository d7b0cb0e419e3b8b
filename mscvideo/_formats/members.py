"""The files within a zip or tar archive. None is ever written under its own name."""

import errno
import io
import lzma
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from posixpath import dirname, join, normpath
from typing import Any, BinaryIO, NamedTuple, cast

from mscvideo._errors import Error, InputError
from mscvideo._formats.reading import ReadJob, seekable

_IN_MEMORY = 1 << 24  # a larger member waits in a temporary file
_BLOCK = 1 << 18
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, UnicodeError, OSError, OverflowError)
_ZIP_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}  # those that zipfile may not know
_ENCRYPTED = 1  # a bit of a zip member's flags
_MOST_LINKS = 8


class Members(NamedTuple):
    files: list[Path]
    open: Callable[[Path], AbstractContextManager[BinaryIO]]  # gives a file that can seek


def member_path(name: str) -> Path:
    """Archives from Windows may have backslashes between their folders."""
    return Path(*(part for part in PurePosixPath(name.replace("\\", "/")).parts if part.strip("/")))


@contextmanager
def zip_errors() -> Iterator[None]:
    try:
        yield
    except (*_ZIP_DAMAGE, RuntimeError, ValueError) as error:
        if isinstance(error, Error) or getattr(error, "errno", None) not in (None, errno.EINVAL):  # a seek before 0
            raise
        raise InputError(f"the archive is damaged or ends early ({error})") from None


@contextmanager
def open_zip(file: BinaryIO, job: ReadJob) -> Iterator[zipfile.ZipFile]:
    with seekable(file) as stored:
        with zip_errors():
            archive = zipfile.ZipFile(stored)
        with archive:
            job.allowance.spend(sum(entry.file_size for entry in archive.infolist()))
            yield archive


def open_in_zip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> BinaryIO:
    if entry.flag_bits & _ENCRYPTED:
        raise InputError("the archive is encrypted; unpack it first")
    try:
        return cast(BinaryIO, archive.open(entry))
    except NotImplementedError:
        if method := _ZIP_METHODS.get(entry.compress_type):
            raise InputError(f"the archive is packed with {method}, which cannot be read; unpack it first") from None
        raise


def of_zip(archive: zipfile.ZipFile) -> Members:
    entries = {member_path(entry.filename): entry for entry in archive.infolist() if entry.filename[-1:] not in "/\\"}

    @contextmanager
    def open_member(path: Path) -> Iterator[BinaryIO]:
        entry = entries[path]
        with io.BytesIO() if entry.file_size <= _IN_MEMORY else tempfile.TemporaryFile() as copy:
            with zip_errors(), open_in_zip(archive, entry) as member:
                shutil.copyfileobj(member, copy)
            copy.seek(0)
            yield cast(BinaryIO, copy)

    return Members(list(entries), open_member)


class _CheckedHeader(tarfile.TarInfo):
    """tarfile takes a damaged or missing header for the end of the archive."""

    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":  # the block of zeros that ends an archive
                raise
            raise InputError(f"the archive is damaged or ends early ({error})") from None


class _Window(io.RawIOBase):
    """A stretch of a file."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file, self._start, self._size, self._position = file, start, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._size:
            return 0
        self._file.seek(self._start + self._position)
        data = self._file.read(min(len(buffer), self._size - self._position))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


@contextmanager
def open_tar(file: BinaryIO, job: ReadJob, needed: Callable[[Path], bool]) -> Iterator[Members]:
    """A tar's members are in no order. So where it cannot seek, those that are `needed` wait in a temporary file."""
    places: dict[Path, tuple[BinaryIO, int, int]] = {}  # the file that holds each member, its start and its size
    links: dict[Path, Path] = {}
    files: dict[Path, None] = {}
    with ExitStack() as stack:
        spool = stack.enter_context(tempfile.TemporaryFile())
        for entry, contents in _tar_entries(file, job):
            files[path := member_path(entry.name)] = None
            if not entry.isfile():
                target = join(dirname(entry.name), entry.linkname) if entry.issym() else entry.linkname
                links[path] = member_path(normpath(target))
                places.pop(path, None)
            elif file.seekable() and not entry.issparse():
                places[path] = file, entry.offset_data, entry.size
            elif needed(path):
                places[path] = spool, spool.tell(), entry.size
                contents(spool)

        def open_member(path: Path) -> BinaryIO:
            for _ in range(_MOST_LINKS):
                path = path if path in places else links.get(path, path)
            if path not in places:
                raise InputError("it is a link to a file that is not among the archive's frames")
            return cast(BinaryIO, io.BufferedReader(_Window(*places[path])))

        yield Members(list(files), open_member)


def _tar_entries(file: BinaryIO, job: ReadJob) -> Iterator[tuple[tarfile.TarInfo, Callable[[BinaryIO], None]]]:
    """Each file or link, and a function that copies its contents."""

    def copy(target: BinaryIO) -> None:
        with _tar_errors():
            shutil.copyfileobj(cast(BinaryIO, archive.extractfile(entry)), target)

    announced = 0
    mode: Any = "r:" if file.seekable() else "r|"
    with _tar_errors(), tarfile.open(fileobj=file, mode=mode, tarinfo=_CheckedHeader) as archive:
        for entry in archive:
            if entry.size < 0:
                raise tarfile.ReadError("a negative size")
            if entry.issparse():
                job.allowance.spend(entry.size)
            elif job.nesting:
                job.allowance.expect(announced := announced + entry.size)
            if entry.isfile() or entry.islnk() or entry.issym():
                yield entry, copy
        # Damage can leave a block of zeros where a header was, and archives can be joined end to end.
        while block := cast(BinaryIO, archive.fileobj).read(_BLOCK):
            if block.count(0) < len(block):
                raise InputError("the archive is damaged, or is several in one: data follows its end")


@contextmanager
def _tar_errors() -> Iterator[None]:
    try:
        yield
    except Error:
        raise
    except (tarfile.TarError, ValueError, OverflowError, RecursionError, IndexError) as error:
        raise InputError(f"the archive is damaged or ends early ({error})") from None
