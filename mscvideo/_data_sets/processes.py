"""Runs tasks on this machine. Short sequences spend much of their time in Python, so threads would not do."""

import contextlib
import math
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, cast

from mscvideo._data_sets.tasks import Means, Result, Results, T, Task
from mscvideo._stopping import check_stop
from mscvideo._workers import usable_cores

Advance = Callable[[Task, float], None]


def run_here(task: Task, staging: Path, advance: Advance, means: Means) -> Result:
    return task.run(staging, means._replace(advance=lambda share: advance(task, share)))


def run_locally(tasks: Sequence[T], staging: Path, threads: int | None, advance: Advance) -> Results[T]:
    """The lightest task runs first, and in this process, so that forked workers begin with the kernels loaded."""
    cores = threads or usable_cores()
    waiting = sorted(tasks, key=lambda task: task.weight)
    here = waiting if cores == 1 or len(waiting) <= 2 else waiting[:1]
    for task in here:
        yield task, run_here(task, staging, advance, Means(cores))
    yield from _run_in_workers(waiting[len(here) :], staging, cores, advance)


def _run_in_workers(waiting: list[T], staging: Path, cores: int, advance: Advance) -> Results[T]:
    """The heaviest go first. Each gets threads in proportion to its share of the work that is left."""
    unfinished = sum(task.weight for task in waiting)
    idle: list[_Worker] = []
    busy: dict[Connection, tuple[_Worker, T]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < cores:
                worker, task = idle.pop() if idle else _Worker(staging), waiting.pop()
                busy[worker.pipe] = worker, task
                with contextlib.suppress(OSError):  # the worker has died, which shows below
                    worker.pipe.send((task, math.ceil(cores * task.weight / unfinished)))
            for pipe in cast(list[Connection], wait(list(busy))):
                check_stop()
                worker, task = busy[pipe]
                try:
                    message = pipe.recv()
                except (EOFError, OSError):
                    message = task.failure(f"its process {worker.end()}")
                if not isinstance(message, Result):
                    advance(task, message)
                    continue
                del busy[pipe]
                idle += [] if pipe.closed else [worker]
                unfinished -= task.weight
                yield task, message
    finally:
        for worker in [*idle, *(worker for worker, _ in busy.values())]:
            worker.end()


class _Worker:
    def __init__(self, staging: Path) -> None:
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, staging), daemon=True)
        self._process.start()
        far_end.close()

    def end(self) -> str:
        """Kills the process if it is alive, and says how it ended."""
        self._process.kill()
        self._process.join()
        self.pipe.close()
        code = self._process.exitcode
        if code >= 0:
            return f"ended with status {code}"
        return f"was ended by {signal.Signals(-code).name}" + ", perhaps for lack of memory" * (code == -9)


def _serve(pipe: Connection, staging: Path) -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # they may reach the whole process group, and the parent acts on them
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, OSError):
        while True:
            task, threads = pipe.recv()
            pipe.send(task.run(staging, Means(threads, None, pipe.send)))


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
