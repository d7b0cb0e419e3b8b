"""The folder that a run writes to, with the journal that lets a later run go on where this one stopped."""

import contextlib
import errno
import hashlib
import json
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mscvideo._data_sets.report import Outcome, Status
from mscvideo._data_sets.walking import OWN_PREFIX
from mscvideo._errors import OptionError, OutputError
from mscvideo._formats.staging import as_output_error

_DIGITS = 16  # of a digest


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:_DIGITS]


def stamp(paths: Iterable[Path]) -> str:
    """A value that changes when any of the files does. Unlike the time of modification, `ctime` cannot be set back."""
    states: list[object] = []
    for path in paths:
        try:
            status = path.stat()
            states.append((path.name, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        except OSError:
            states.append(None)
    return digest(states)


def move(staged: Path, target: Path) -> None:
    """The target appears whole, also if it is on another file system. A link there is replaced, not followed."""
    try:
        staged.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        beside = target.with_name(f"{OWN_PREFIX}{secrets.token_hex(4)}.partial")
        try:
            shutil.copyfile(staged, beside)
            beside.replace(target)
        finally:
            beside.unlink(missing_ok=True)


class Entry(NamedTuple):
    """A line of the journal: one finished piece of work."""

    name: str
    root: str  # the digest of the path of the tree that it came from
    inputs: str  # the digest of its settings and of its sources' stamp
    files: list[str]  # that it made
    outputs: str  # their stamp
    outcome: Outcome


class Destination:
    """`verb` is encode or decode. Nothing is written before `opened`."""

    def __init__(self, given: str, verb: str, root: Path) -> None:
        if not given or given == "-":
            raise OptionError("--recursive writes to a folder, which -o must name")
        if os.path.lexists(given) and not os.path.isdir(given):
            raise OutputError(f"{given} exists, and is not a folder")
        self.path, self._given, self._root = Path(given).resolve(), given, digest(str(root))
        self._journal_path = self.path / f"{OWN_PREFIX}{verb}-journal"
        self._partial = self.path / f"{OWN_PREFIX}{verb}-partial"
        self._entries = {entry.name: entry for entry in self._read()}
        self._journal: BinaryIO | None = None

    def finished(self, name: str, inputs: str) -> Outcome | None:
        """The outcome of an earlier run, if neither its inputs nor its files have changed since."""
        entry = self._entries.get(name)
        if entry and entry.inputs == inputs and entry.outputs == self._stamp(entry.files):
            return replace(entry.outcome, status=Status.UNCHANGED)
        return None

    def files_of(self, name: str) -> list[str]:
        return self._entries[name].files

    def made_from_this_root(self, name: str) -> bool:
        return name in self._entries and self._entries[name].root == self._root

    @contextlib.contextmanager
    def opened(self) -> Iterator[Path]:
        """Locks the folder, and gives an empty one within it for unfinished output."""
        with contextlib.ExitStack() as stack:
            with as_output_error(self._given):
                self.path.mkdir(parents=True, exist_ok=True)
                self._journal = stack.enter_context(open(self._journal_path, "ab", buffering=0, opener=_no_links))
                if not _lock(self._journal):
                    raise OutputError(f"another run is writing to {self._given}")
                self._journal.write(b"\n")  # a kill may have cut the last line short
                shutil.rmtree(self._partial, ignore_errors=True)
                stack.callback(shutil.rmtree, self._partial, ignore_errors=True)
                self._partial.mkdir(exist_ok=True)
                staging = Path(tempfile.mkdtemp(dir=self._partial))
                shutil.copymode(self._partial, staging)  # a cluster's workers may be other users
            yield staging

    def record(self, name: str, inputs: str, files: list[str], outcome: Outcome) -> None:
        assert self._journal is not None
        line = json.dumps([name, self._root, inputs, files, self._stamp(files), asdict(outcome)])
        self._journal.write(f"{line}\n".encode())

    def remove_journal(self) -> None:
        with contextlib.suppress(OSError):
            self._journal_path.unlink()

    def _stamp(self, files: list[str]) -> str:
        return stamp(self.path / file for file in files)

    def _read(self) -> Iterator[Entry]:
        with contextlib.suppress(OSError), self._journal_path.open("rb") as journal:
            for line in journal:
                with contextlib.suppress(ValueError, TypeError, KeyError):  # then that work is looked at again
                    name, root, inputs, files, outputs, fields = json.loads(line)
                    outcome = Outcome(**fields | {"notes": tuple(fields["notes"])})
                    yield Entry(str(name), root, inputs, list(map(str, files)), outputs, outcome)


def _no_links(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)


def _lock(file: BinaryIO) -> bool:
    """False if another process holds the lock. It ends with this process, and a forked one does not inherit it."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some file systems have no locks
            return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
