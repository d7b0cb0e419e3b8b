"""A piece of work that can run in this process, in another, or on a cluster."""

import secrets
import shutil
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from mscvideo._data_sets.report import Outcome, Status, cause_of
from mscvideo._stopping import check_stop

Item = TypeVar("Item")

# The readers and writers of other formats capture logs for the whole process, and a cluster's workers have threads.
ONE_AT_A_TIME = threading.Lock()


class Means(NamedTuple):
    """What a task may use."""

    threads: int | None = 1
    executor: Executor | None = None  # for groups of frames
    advance: Callable[[float], None] = lambda share: None  # to be called with the share of the task that is done


class Result(NamedTuple):
    outcome: Outcome
    folder: Path | None = None  # holds the output, which the process that started the run puts in place


@dataclass(frozen=True)
class Task:
    planned: Outcome
    sources: list[Path]

    @property
    def weight(self) -> int:
        return max(self.planned.source_bytes, 1)

    @property
    def has_many_groups(self) -> bool:
        """Whether an executor could share the work."""
        return False

    def work(self, folder: Path, means: Means) -> Outcome:
        """Writes into the empty `folder`."""
        raise NotImplementedError

    def run(self, staging: Path, means: Means) -> Result:
        folder = staging / secrets.token_hex(8)  # a cluster may run a task twice
        try:
            folder.mkdir()
            return Result(self.work(folder, means), folder)
        except Exception as error:
            check_stop()
            shutil.rmtree(folder, ignore_errors=True)
            return self.failure(cause_of(error).replace(f"{folder}/", ""))

    def failure(self, cause: str) -> Result:
        return Result(replace(self.planned, status=Status.FAILED, cause=cause))


T = TypeVar("T", bound=Task)
Results = Generator[tuple[T, Result], None, None]


def counting(items: Iterable[Item], count: int | None, means: Means) -> Iterator[Item]:
    """The items, with the progress reported and a request to stop obeyed between them."""
    for done, item in enumerate(items):
        check_stop()
        if count:
            means.advance(min(done / count, 1))
        yield item
