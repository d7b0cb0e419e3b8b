"""What became of everything in a tree."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from mscvideo._errors import Error


class Status(StrEnum):
    NEW = "new"
    REPLACED = "replaced"
    UNCHANGED = "unchanged"  # an earlier run has made it
    FAILED = "failed"
    LEFT = "left alone"


@dataclass(frozen=True)
class Outcome:
    """Of one sequence. Paths are below the root or the destination, and None is a figure that is not known."""

    source: str
    output: str = ""
    status: Status = Status.NEW
    layout: str = ""
    frames: int | None = None
    source_bytes: int = 0
    output_bytes: int | None = None
    rmse: float | None = None
    worst: float | None = None
    cause: str = ""  # why it failed, or was left alone
    notes: tuple[str, ...] = ()


class Left(NamedTuple):
    label: str  # a path, or a glob for several files
    files: int = 1


@dataclass
class Report:
    on_failure: Callable[[Outcome], None] = lambda outcome: None
    outcomes: list[Outcome] = field(default_factory=list)
    left: dict[str, list[Left]] = field(default_factory=dict)  # by the reason
    notes: list[str] = field(default_factory=list)  # on the run as a whole
    prefixes: dict[str, str] = field(default_factory=dict)  # short forms for the long paths in messages

    def add(self, outcome: Outcome) -> None:
        if outcome.status == Status.LEFT:
            self.leave(outcome.cause, outcome.source, outcome.frames or 1)
            return
        outcome = replace(outcome, cause=self._short(outcome.cause), notes=tuple(map(self._short, outcome.notes)))
        self.outcomes.append(outcome)
        if outcome.status == Status.FAILED:
            self.on_failure(outcome)

    def fail(self, source: str, cause: str) -> None:
        self.add(Outcome(source, status=Status.FAILED, cause=cause))

    def leave(self, reason: str, label: str, files: int = 1) -> None:
        self.left.setdefault(reason, []).append(Left(label, files))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def count(self, *statuses: Status) -> int:
        return sum(outcome.status in statuses for outcome in self.outcomes)

    def _short(self, text: str) -> str:
        if not self.prefixes:
            return text
        longest_first = "|".join(map(re.escape, sorted(self.prefixes, key=len, reverse=True)))
        return re.sub(f"(?<![^ '\"])({longest_first})", lambda prefix: self.prefixes[prefix[0]], text)


def cause_of(error: Exception) -> str:
    """One line on any error, since not even a defect that one sequence brings out should end the run."""
    if isinstance(error, Error):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
