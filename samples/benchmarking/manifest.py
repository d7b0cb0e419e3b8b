"""Read and check a manifest, which lists the clips. docs/benchmarks.md describes its keys."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarking.errors import BenchmarkError

PREPARATIONS = ("rgb24", "invert", "10-bit")
TIMING_TABLES = ("speed", "threads", "frame-size", "memory")
SOURCE_KEYS = ("data_set", "authors", "copy")


@dataclass(frozen=True)
class Clip:
    name: str
    group: str
    files: str
    source: dict[str, str]
    frames: int | None = None
    prepare: list[str] = field(default_factory=list)
    psnr: list[float] = field(default_factory=list)
    lossless: bool = False
    max_error: int | None = None
    timed_in: list[str] = field(default_factory=list)
    digest: str | None = None


@dataclass(frozen=True)
class Manifest:
    groups: dict[str, str]  # each group's title, in the order of the tables
    clips: list[Clip]

    def select(self, names: Sequence[str]) -> list[Clip]:
        """The clips that are named or whose group is named. No names select every clip."""
        known = [*self.groups, *(clip.name for clip in self.clips)]
        for name in names:
            if name not in known:
                raise BenchmarkError(f"no clip or group is called {name!r}; the manifest has {', '.join(known)}")
        return [clip for clip in self.clips if not names or clip.name in names or clip.group in names]


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def is_count(value: Any) -> bool:
    return type(value) is int and value > 0


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and value != ""


def _is_source(value: Any) -> bool:
    return isinstance(value, dict) and set(value) == set(SOURCE_KEYS) and all(map(_is_text, value.values()))


def _list_of(accepts: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: isinstance(value, list) and all(map(accepts, value))


# For each key of a clip: the test of its value, and what to call a value that passes.
_KEYS: dict[str, tuple[Callable[[Any], bool], str]] = {
    "group": (_is_text, "a name"),
    "files": (_is_text, "a path or a glob"),
    "source": (_is_source, f"an object with the texts {', '.join(SOURCE_KEYS)}"),
    "frames": (is_count, "a whole number above 0"),
    "prepare": (_list_of(PREPARATIONS.__contains__), f"a list of any of {', '.join(PREPARATIONS)}"),
    "psnr": (_list_of(lambda value: is_number(value) and 0 < value <= 100), "a list of numbers above 0 and up to 100"),
    "lossless": (lambda value: isinstance(value, bool), "true or false"),
    "max_error": (is_count, "a whole number above 0"),
    "timed_in": (_list_of(TIMING_TABLES.__contains__), f"a list of any of {', '.join(TIMING_TABLES)}"),
    "digest": (_is_text, "a text"),
}


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except OSError as error:
        raise BenchmarkError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise BenchmarkError(f"{path}: not JSON: {error}") from None


def read_manifest(path: Path) -> Manifest:
    content = read_json(path)
    if not isinstance(content, dict) or set(content) != {"groups", "clips"}:
        raise BenchmarkError(f"{path}: a manifest is an object with the two keys 'groups' and 'clips'")
    groups, clips = content["groups"], content["clips"]
    if not isinstance(groups, dict) or not all(map(_is_text, groups.values())):
        raise BenchmarkError(f"{path}: 'groups' must be an object that gives each group's title")
    if not isinstance(clips, dict) or not clips:
        raise BenchmarkError(f"{path}: 'clips' must be an object with at least one clip")
    for name, entry in clips.items():
        if fault := _fault(entry, groups):
            raise BenchmarkError(f"{path}: clip {name!r}: {fault}")
    return Manifest(groups, [Clip(name, **entry) for name, entry in clips.items()])


def _fault(entry: Any, groups: dict[str, str]) -> str | None:
    """What is wrong with a clip's entry, if anything."""
    if not isinstance(entry, dict):
        return "it must be an object"
    for key, value in entry.items():
        if key not in _KEYS:
            return f"unknown key {key!r}; the keys are {', '.join(_KEYS)}"
        accepts, expected = _KEYS[key]
        if not accepts(value):
            return f"{key!r} must be {expected}"
    for key in ("group", "files", "source"):
        if key not in entry:
            return f"{key!r} is missing"
    if entry["group"] not in groups:
        return f"its group {entry['group']!r} is not in 'groups'"
    if not any(entry.get(key) for key in ("psnr", "lossless", "max_error")):
        return "it has no target; give 'psnr', 'lossless' or 'max_error'"
    return None
