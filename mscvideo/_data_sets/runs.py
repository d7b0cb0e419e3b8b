"""What a run that encodes a tree shares with one that decodes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from mscvideo._data_sets.patterns import Patterns
from mscvideo._data_sets.processes import run_locally
from mscvideo._data_sets.report import Report
from mscvideo._data_sets.tasks import Results, T, Task


class Bar(Protocol):
    def found(self, files: int) -> None:
        """More files have been looked at."""

    def begin(self, total: int, sequences: int) -> None:
        """The work has been planned, and has `total` bytes of input."""

    def advance(self, done: int, sequences: int) -> None:
        """This much of it is finished."""


@dataclass
class Run:
    patterns: Patterns
    report: Report
    bar: Bar
    dry: bool = False
    force: bool = False
    threads: int | None = None
    client: Any = None  # Dask's

    def results(self, tasks: Sequence[T], staging: Path) -> Results[T]:
        """In the order in which they finish."""
        finished = count = 0
        running: dict[int, int] = {}

        def advance(task: Task, share: float) -> None:
            running[id(task)] = int(share * task.weight)
            self.bar.advance(finished + sum(running.values()), count)

        self.bar.begin(sum(task.weight for task in tasks), len(tasks))
        if self.client is None:
            results = run_locally(tasks, staging, self.threads, advance)
        else:
            from mscvideo._data_sets.cluster import run_on_cluster

            results = run_on_cluster(tasks, staging, self.threads, advance, self.client, self.report)
        try:
            for task, result in results:
                yield task, result
                running.pop(id(task), None)
                finished, count = finished + task.weight, count + 1
                self.bar.advance(finished + sum(running.values()), count)
        finally:
            results.close()

    def note_unused_patterns(self) -> None:
        for pattern in self.patterns.unused():
            self.report.note(f"the pattern {pattern!r} matches nothing")
