"""Finds the sequences of a tree, and names the .mscv file of each."""

import os
import re
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from mscvideo._data_sets import headers
from mscvideo._data_sets.examining import COLOUR, Examiner, Finding
from mscvideo._data_sets.grouping import Group, glob_of, group_files, is_readable
from mscvideo._data_sets.hints import words_in
from mscvideo._data_sets.origin import Origin
from mscvideo._data_sets.patterns import Patterns
from mscvideo._data_sets.report import Report
from mscvideo._data_sets.walking import Folder
from mscvideo._formats.names import stem_of, suffix_of
from mscvideo._formats.outputs import by_suffix
from mscvideo._formats.reading import ReadOptions
from mscvideo._stopping import check_stop

_FEW = 16  # files; if three of a larger group are left alone, so is all of it
_LONGEST_STEM = 200  # bytes; it leaves room for a number and suffixes


class Sequence(NamedTuple):
    folder: Path  # below the root
    files: list[str]
    finding: Finding
    output: Path  # below the destination
    origin: Origin
    sharers: int = 1  # the sequences that these files hold
    is_paired: bool = False

    @property
    def label(self) -> str:
        return _label(self.folder, self.files, self.origin.stream)


class _Part(NamedTuple):
    """Files of a group that read alike."""

    files: list[str]
    findings: list[Finding]
    is_paired: bool = False

    @property
    def streams(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.layout]

    @property
    def is_frames(self) -> bool:
        return bool(self.streams) and all(finding.is_frame for finding in self.streams)


class Planner:
    """Takes a tree's folders from the top down. Which files the patterns pick has no bearing on the names."""

    def __init__(
        self, root: Path, reading: ReadOptions, patterns: Patterns, report: Report, tick: Callable[[int], None]
    ) -> None:
        self._root, self._flow, self._patterns, self._report, self._tick = root, reading.flow, patterns, report, tick
        # A root that is called depth, or masks, says what the user wants. A data set's title does not.
        self._above = [root.name] if len(words_in([root.name])) == 1 else []
        self._examiner = Examiner(reading, set(words_in([*patterns.include, *self._above])))
        self._taken: set[str] = set()

    def sequences_in(self, folder: Folder) -> Iterator[Sequence]:
        readable: list[str] = []
        others: dict[str, list[str]] = {}
        for name in folder.files:
            is_recording = not is_readable(name) and (self._root / folder.path / name).is_dir()
            (readable if is_recording or is_readable(name) else others.setdefault(suffix_of(name), [])).append(name)
        for suffix, names in others.items():
            self._leave("already .mscv files" if suffix == ".mscv" else "not pictures or recordings", folder, names)
        groups = group_files(readable, self._flow)
        self._taken.update(_folded(folder.path / name) for name in folder.folders)
        stems = [*folder.folders, *map(stem_of, readable), *(group.stem for group in groups if len(group.files) > 1)]
        contested = {stem for stem, count in Counter(map(str.casefold, stems)).items() if count > 1}
        for group in groups:
            if files := self._picked(folder, group.files):
                parts = self._survey(folder, group._replace(files=files))
                is_alone = len(groups) == 1 and group.numbered and bool(folder.path.name)
                yield from self._sequences(folder, group, parts, contested, is_alone)

    def _picked(self, folder: Folder, names: list[str]) -> list[str]:
        by_refusal: dict[str | None, list[str]] = {}
        for name in names:
            by_refusal.setdefault(self._patterns.refusal((folder.path / name).as_posix()), []).append(name)
        for refusal, files in by_refusal.items():
            if refusal:
                self._leave(refusal, folder, files)
        return by_refusal.get(None, [])

    def _survey(self, folder: Folder, group: Group) -> list[_Part]:
        """The parts that hold depth or flow. The others are reported."""
        parts = self._parts(folder, group)
        faulty = [part for part in parts if any(finding.fault for finding in part.findings) and not part.streams]
        sound = [part for part in parts if part not in faulty]
        if faulty and not any(part.streams and not part.is_frames for part in sound):
            # A faulty frame spoils its whole sequence, but one among colour pictures is not our concern.
            if sound and all(finding.reason == COLOUR for part in sound for finding in part.findings):
                self._leave(COLOUR, folder, group.files)
                return []
            if any(part.is_frames for part in sound) or not sound:
                fault = next(finding.fault for finding in faulty[0].findings if finding.fault)
                self._report.fail(_label(folder.path, group.files), fault)
                return []
        for part in parts:
            for finding in part.findings:
                label = _label(folder.path, part.files, finding.stream)
                if finding.fault:
                    self._report.fail(label, finding.fault)
                elif finding.reason:
                    self._report.leave(finding.reason, label, 0 if finding.stream else len(part.files))
        return [part for part in parts if part.streams]

    def _parts(self, folder: Folder, group: Group) -> list[_Part]:
        def examine(name: str) -> list[Finding]:
            return self._examiner.examine(self._root / folder.path / name, [*self._above, *folder.path.parts])

        files = group.files
        known = {name: examine(name) for name in dict.fromkeys([files[0], files[len(files) // 2], files[-1]])}
        if all(finding.reason for findings in known.values() for finding in findings) and len(files) > _FEW:
            self._tick(len(files))
            return [_Part(files, known[files[0]])]
        alike: dict[Hashable, list[str]] = {}
        for name in files:
            check_stop()
            self._tick(1)
            signature = headers.signature(self._root / folder.path / name) if len(files) > 1 else None
            alike.setdefault(name if signature is None else signature, []).append(name)
        parts: dict[tuple[Finding, ...], _Part] = {}
        for names in alike.values():
            findings = _representative([known[name] for name in names if name in known] or [examine(names[0])])
            key = [finding for finding in findings if not finding.reason] or findings
            parts.setdefault(tuple(key), _Part([], findings)).files.extend(names)
        return [part._replace(files=sorted(part.files)) for part in parts.values()]

    def _sequences(
        self, folder: Folder, group: Group, parts: list[_Part], contested: set[str], is_alone: bool
    ) -> Iterator[Sequence]:
        def distinct(stem: str) -> str:
            return stem + group.suffix if stem.casefold() in contested else stem

        for part in parts:
            if not part.is_frames:
                for name in part.files:
                    yield from self._of_streams(folder.path, [name], part, distinct(stem_of(name)), Origin(file=name))
                continue
            layout = part.streams[0].layout
            assert layout is not None
            size = f".{layout.width}x{layout.height}" * (sum(other.is_frames for other in parts) > 1)
            if group.paired:
                finding = part.streams[0]
                flow = replace(finding.reading, flow=True)
                part = _Part(part.files, [finding._replace(layout=layout._replace(channels=2), reading=flow)], True)
            if is_alone and not size and part.streams[0].is_only:
                output = self._claim(folder.path.parent, folder.path.name)
                origin = _with_array(part.streams[0], Origin(folder=folder.path.name))
                yield Sequence(folder.path, part.files, part.streams[0], output, origin, 1, part.is_paired)
            else:
                clashes = _would_clash(part.files, folder.files)
                yield from self._of_streams(
                    folder.path, part.files, part, distinct(group.stem) + size, Origin(), clashes
                )

    def _of_streams(
        self, folder: Path, files: list[str], part: _Part, stem: str, origin: Origin, clashes: bool = False
    ) -> Iterator[Sequence]:
        """Frames that cannot have their names back, since others have them, get a folder named like the clip."""
        shares = suffix_of(files[0]) in (".npz", *headers.HDF5)
        for finding in part.streams:
            stream = "" if finding.is_only else finding.stream
            output = self._claim(folder, ".".join([stem, *filter(None, [re.sub(r"\W+", "-", stream).strip("-")])]))
            own = replace(origin, stream=stream, shared=stem if stream and shares else "")
            if not origin.file and (clashes or (stream and not shares)):
                own = replace(own, folder=output.stem)
            own = _with_array(finding, own)
            yield Sequence(folder, files, finding, output, own, len(part.streams), part.is_paired)

    def _claim(self, folder: Path, stem: str) -> Path:
        """A name that no other output has, also where case is ignored."""
        while len(os.fsencode(stem)) > _LONGEST_STEM:
            stem = stem[:-1]
        number = 1
        while _folded(path := folder / f"{stem}{f'.{number}' * (number > 1)}.mscv") in self._taken:
            number += 1
        self._taken.add(_folded(path))
        return path

    def _leave(self, reason: str, folder: Folder, names: list[str]) -> None:
        self._report.leave(reason, _label(folder.path, names), len(names))


def _representative(samples: list[list[Finding]]) -> list[Finding]:
    """Among files with equal headers, a black picture reads as grey, and an empty frame of flow may read as depth."""
    left = [findings for findings in samples if all(finding.reason for finding in findings)]
    first = next((findings for findings in samples if any(finding.layout for finding in findings)), None)
    if left and (first is None or all(finding.may_be_colour for finding in first if finding.layout)):
        return left[0]
    return first or samples[0]


def _with_array(finding: Finding, origin: Origin) -> Origin:
    """Notes an array's key, shape and type, unless the format's writer would give it these anyway."""
    array, layout, key = finding.array, finding.layout, finding.stream.strip("/")
    if array is None or layout is None or finding.reading.packing:
        return origin
    plain = (finding.frames, *layout.shape) if origin.file else layout.shape
    if array == (plain, layout.dtype.str) and not origin.shared and (not key or key.isidentifier()):
        return origin
    return replace(origin, key=key, shape=list(array.shape), dtype=array.dtype)


def _would_clash(files: list[str], neighbours: list[str]) -> bool:
    """Whether frames of a format that cannot be written would come back under the names of other files."""
    if by_suffix(suffix_of(files[0])):
        return False
    stems = {stem_of(name) for name in files}
    return any(stem_of(name) in stems and by_suffix(suffix_of(name)) for name in neighbours)


def _label(folder: Path, files: list[str], stream: str = "") -> str:
    return f"{folder / glob_of(files)}" + f" [{stream}]" * bool(stream)


def _folded(path: Path) -> str:
    return str(path).casefold()
