"""Sorts the files of one folder into groups, by their names alone."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from mscvideo._formats import listing, pairs
from mscvideo._formats.names import stem_of, suffix_of

_UUID = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){4}[0-9a-f]{8}"
_HASH = r"(?<![0-9a-z])(?=[0-9]*[a-f])(?=[a-f]*[0-9])[0-9a-f]{12,}(?![0-9a-z])"
_NUMBER = re.compile(rf"{_UUID}|{_HASH}|[0-9]+(?:\.[0-9]+)*", re.IGNORECASE)
# The number after such a word tells sequences apart, not frames.
_SERIES = re.compile(r"(?<![a-z])(cam|camera|view|v|c|sensor|kinect|scene|seq|sequence|episode|ep|clip)[-_ ]?$")
_SEPARATORS = "-_. "
_WILDCARD, _AXIS = "\0", "/"  # stand for a number, and for the x or y of flow; no name holds either
_ALONE = listing.VIDEOS | listing.RECORDINGS | listing.ARCHIVES
_FRAMES = listing.PICTURES | listing.FRAME_FILES


class Group(NamedTuple):
    """Files whose names differ only in their numbers, or a single file."""

    stem: str  # a name for it: what the files' names have in common
    suffix: str
    files: list[str]
    numbered: bool = False  # the files may be the frames of a sequence
    paired: bool = False  # they hold flow's two components in turn


def is_readable(name: str) -> bool:
    return suffix_of(name) in _ALONE or suffix_of(name) in _FRAMES


def group_files(names: Iterable[str], flow: bool | None) -> list[Group]:
    groups: list[Group] = []
    numbered = []
    for name in names:
        if suffix_of(name) in _FRAMES and _NUMBER.search(stem_of(name)):
            numbered.append(name)
        else:
            groups.append(Group(stem_of(name), suffix_of(name), [name]))
    for (pattern, suffix), files in _by_pattern(numbered, flow).items():
        stem = _stem(pattern) if len(files) > 1 else stem_of(files[0])
        groups.append(Group(stem, suffix, files, numbered=True, paired=_AXIS in pattern))
    return sorted(groups)


def glob_of(files: list[str]) -> str:
    """A short way to show a group's files."""
    if len(files) == 1:
        return files[0]
    if len({_NUMBER.sub(_WILDCARD, name) for name in files}) > 1:
        return f"*{suffix_of(files[0])}"
    numbers = zip(*map(_NUMBER.findall, files), strict=True)
    fields = iter([each[0] if len(set(each)) == 1 else "*" for each in numbers])
    return _NUMBER.sub(lambda _: next(fields), files[0])


def _by_pattern(names: list[str], flow: bool | None) -> dict[tuple[str, str], list[str]]:
    coarse = {name: (_pattern(name, keep_series=False), suffix_of(name)) for name in names}
    fine = {name: (_pattern(name, keep_series=True), suffix_of(name)) for name in names}
    sizes = Counter(fine.values())
    divided = {coarse[name] for name in names if sizes[fine[name]] > 1}
    groups: dict[tuple[str, str], list[str]] = {}
    for name in names:
        groups.setdefault(fine[name] if coarse[name] in divided else coarse[name], []).append(name)
    return groups if flow is False else _with_pairs_joined(groups, bool(flow))


def _pattern(name: str, keep_series: bool) -> str:
    stem = stem_of(name)
    numbers = list(_NUMBER.finditer(stem))
    fields = [number for number in numbers if not (keep_series and _SERIES.search(stem[: number.start()].lower()))]
    for number in reversed(fields or numbers):
        stem = stem[: number.start()] + _WILDCARD + stem[number.end() :]
    return stem


def _with_pairs_joined(groups: dict[tuple[str, str], list[str]], flow: bool) -> dict[tuple[str, str], list[str]]:
    """Joins flow_x_N and flow_y_N."""
    joined: dict[tuple[str, str], list[str]] = {}
    for (pattern, suffix), files in groups.items():
        other = pairs.partner(pattern.replace(_WILDCARD, "0")) if flow or "flow" in pattern.lower() else None
        other = other and "".join(a if a == _WILDCARD else b for a, b in zip(pattern, other, strict=True))
        if other and (other, suffix) in groups:
            pattern = "".join(a if a == b else _AXIS for a, b in zip(pattern, other, strict=True))
        joined.setdefault((pattern, suffix), []).extend(files)
    return joined


def _stem(pattern: str) -> str:
    """frame.depth for frame-*.depth, and left_depth for *_left_depth."""
    words = re.sub(f"[{_SEPARATORS}]*[{_WILDCARD}{_AXIS}]", "", pattern)
    return words.strip(_SEPARATORS) or "frames"
