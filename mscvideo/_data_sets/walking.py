"""Lists the folders of a tree, each once, and reports what it passes over."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from mscvideo._data_sets.patterns import EXCLUDED, Patterns
from mscvideo._data_sets.report import Report
from mscvideo._errors import InputError
from mscvideo._stopping import check_stop

OWN_PREFIX = ".mscvideo-"  # of the journal and of unfinished output


class Folder(NamedTuple):
    path: Path  # below the root
    files: list[str]  # also links that lead nowhere, and folders that count as one file
    folders: list[str]


class Tree:
    """`given` is a folder, or a file that stands for a tree of its own. `is_file` tells folders that count as files."""

    def __init__(self, given: str, is_file: Callable[[Path], bool] = lambda path: False) -> None:
        if not os.path.exists(given):
            raise InputError(f"{given}: no such file or folder")
        if not (os.path.isdir(given) or os.path.isfile(given)):
            raise InputError(f"{given}: --recursive cannot read a pipe or a device")
        path = Path(given).resolve() if os.path.isdir(given) else Path(given).absolute()
        self._is_file = is_file
        self._only = None if path.is_dir() and not is_file(path) else path.name
        self.root = path.parent.resolve() if self._only else path

    @property
    def is_one_file(self) -> bool:
        return self._only is not None

    def walk(self, destination: Path, patterns: Patterns, report: Report) -> Iterator[Folder]:
        """Links to folders come last, so a folder that has several paths is found under its real one."""
        if self._only:
            yield Folder(Path(), [self._only], [])
            return
        seen: dict[str, Path] = {}
        waiting = deque([Path()])
        while waiting:
            check_stop()
            path = waiting.popleft()
            real = os.path.realpath(self.root / path)
            if path.name and (reason := self._refusal(path, real, destination, patterns)):
                report.leave(reason, f"{path}/", 0)
            elif real in seen:
                report.leave("a link to a folder that is read under another name", f"{path} -> {seen[real]}/", 0)
            elif folder := self._list(path, report):
                seen[real] = path
                for inner in (path / name for name in reversed(folder.folders)):
                    (waiting.append if (self.root / inner).is_symlink() else waiting.appendleft)(inner)
                yield folder

    def _refusal(self, path: Path, real: str, destination: Path, patterns: Patterns) -> str | None:
        if Path(real) == destination:
            return "the output folder"
        if any(Path(os.path.realpath(self.root / outer)).is_relative_to(real) for outer in path.parents):
            return "a link that leads in a loop"
        return EXCLUDED if patterns.excludes(f"{path.as_posix()}/") else None

    def _list(self, path: Path, report: Report) -> Folder | None:
        folder = Folder(path, [], [])
        try:
            with os.scandir(self.root / path) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            report.fail(f"{path}/", f"cannot list the folder: {error.strerror}")
            return None
        for entry in entries:
            if entry.name.startswith(OWN_PREFIX):
                continue
            # Unlike an entry's own methods, these functions give False for a link that leads to itself.
            is_folder = os.path.isdir(entry) if entry.is_symlink() else entry.is_dir()
            is_file = os.path.isfile(entry) if entry.is_symlink() else entry.is_file()
            if entry.name.startswith("."):
                report.leave("hidden", f"{path / entry.name}{'/' * is_folder}", int(not is_folder))
            elif is_folder:
                (folder.files if self._is_file(Path(entry)) else folder.folders).append(entry.name)
            elif is_file or not os.path.exists(entry):
                folder.files.append(entry.name)
            else:
                report.leave("a pipe, socket or device", str(path / entry.name))
        return folder
