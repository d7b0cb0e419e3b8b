"""Matches the entries of nerfstudio's `frames` with the input's frames."""

import re
from collections import defaultdict
from pathlib import Path, PurePosixPath
from typing import Any

from mscvideo._errors import InputError
from mscvideo._formats.frames import Source
from mscvideo._formats.names import stem_of

Entry = dict[str, Any]


def match(entries: list[Entry], source: Source) -> list[Entry | None]:
    """Each frame's entry, or None for a frame that has none, as when COLMAP could not register it."""
    if not entries:
        raise InputError("it lists no frames")
    if source.first.name is not None or source.count == len(source.paths):  # a file for each frame
        files = source.frame_files or source.paths
        found = _by_name(entries, files) if files else []
        if any(found):
            return found
        if source.first.name is not None or len(entries) != source.count:
            name = source.first.name or files[0].name
            raise InputError(f"none of its {len(entries)} frames is for {name!r}")
    if not all("file_path" in entry for entry in entries):
        return list(entries)
    ordered = sorted(entries, key=lambda entry: path_of(entry["file_path"]))  # as nerfstudio does
    if source.count is not None and len(entries) < source.count and (numbered := _by_number(ordered, source.count)):
        return numbered
    numbers = _numbers(ordered)
    if numbers != sorted(numbers) and len({path_of(entry["file_path"]).parent for entry in entries}) == 1:
        source.notes.append("the cameras go by the alphabetical order of their names, as in nerfstudio: 10 precedes 2")
    return list(ordered)


def path_of(text: str) -> PurePosixPath:
    return PurePosixPath(text.replace("\\", "/"))


def _by_name(entries: list[Entry], files: list[Path]) -> list[Entry | None]:
    """By the depth file's stem, or else the colour file's. Between equal stems, the folders decide."""
    for key in ("depth_file_path", "file_path"):
        by_stem = defaultdict(list)
        for entry in entries:
            if name := entry.get(key) or entry.get("file_path"):
                by_stem[stem_of(path_of(name).name)].append((path_of(name), entry))
        candidates = [by_stem.get(stem_of(file.name)) for file in files]
        if any(candidates):
            found = [_nearest(some, file) if some else None for some, file in zip(candidates, files, strict=True)]
            if len({id(entry) for entry in found if entry}) < sum(map(bool, found)):
                raise InputError("the input's file names repeat, so they cannot be matched with its frames")
            return found
    return [None] * len(files)


def _nearest(candidates: list[tuple[PurePosixPath, Entry]], file: Path) -> Entry:
    """The entry whose path shares the most folder names with the file's."""
    folders = set(file.absolute().parent.parts)
    shared = [len(folders.intersection(path.parent.parts)) for path, _ in candidates]
    if shared.count(max(shared)) > 1:
        raise InputError(f"several of its frames are called {file.stem!r}, so they cannot be matched with the input's")
    return candidates[shared.index(max(shared))][1]


def _numbers(entries: list[Entry]) -> list[int]:
    """The last number in each file name; or none at all, if a name has none."""
    found = [re.findall(r"[0-9]{1,18}", path_of(entry["file_path"]).stem) for entry in entries]
    return [int(numbers[-1]) for numbers in found] if all(found) else []


def _by_number(entries: list[Entry], count: int) -> list[Entry | None]:
    """By the numbers in the names, if they reach from the first frame to the last, counting from 0 or 1. Else empty."""
    numbers = _numbers(entries)
    if len(set(numbers)) < len(entries):
        return []
    start = 0 if min(numbers) == 0 else 1
    if max(numbers) != start + count - 1:
        return []
    numbered = dict(zip(numbers, entries, strict=True))
    return [numbered.get(start + index) for index in range(count)]
