"""Runs tasks that need each other's results on a pool of workers."""

import heapq
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any

from mscvideo._workers import Workers

Work = Callable[[list[Any]], Any]  # it gets the results of the tasks that it needs


class Task:
    """Its result lasts as long as the caller, or an unfinished task, holds it."""

    __slots__ = "missing", "needs", "number", "result", "users", "work"

    def __init__(self, result: Any = None) -> None:
        """A finished task, with this result."""
        self.result = result
        self.work: Work | None = None
        self.needs: Sequence[Task] = ()
        self.users: list[Task] = []
        self.number = self.missing = 0  # the latter counts its unfinished needs


class TaskGraph:
    """Of the tasks that can start, the one that was added first does.

    A thread stays with one graph while that has work for it. So where several graphs share a pool, each one's data
    tend to stay in one core's cache.
    """

    def __init__(self, workers: Workers, window: int) -> None:
        """No task starts `window` or more places after an unfinished one. That bounds the memory of the results."""
        self._workers, self._window = workers, window
        self._tasks: list[Task | None] = []  # None once finished
        self._ready: list[int] = []  # a heap
        self._oldest = 0  # the first unfinished task
        self._threads = self._running = 0  # the former also counts those that the pool has yet to give
        self._error: BaseException | None = None
        self._lock, self._over = threading.Lock(), threading.Event()

    def add(self, work: Work, needs: Sequence[Task] = ()) -> Task:
        task = Task()
        task.work, task.needs, task.number = work, needs, len(self._tasks)
        for other in needs:
            if other.work:
                other.users.append(task)
                task.missing += 1
        if not task.missing:
            self._ready.append(task.number)
        self._tasks.append(task)
        return task

    def run(self) -> None:
        """Returns when all tasks are done. After an error none starts, and it is raised once none is running."""
        if not self._tasks:
            return
        self._threads = 1
        if self._workers.threads == 1 or self._workers.owner == threading.get_ident():
            self._serve()  # that saves starting a thread; but if every caller did it, too many would be at work
        else:
            self._call_thread()
        try:
            self._over.wait()
        except BaseException as interruption:
            self._fail(interruption)
            raise
        if self._error:
            for task in filter(None, self._tasks):
                task.needs = ()  # a cycle would keep their results in memory
            raise self._error

    def run_both(self, first: Callable[[], object], second: Callable[[], object]) -> None:
        """For a task's own use: at once, if the graph leaves a thread idle."""
        with self._workers.ahead(second, self._threads < self._workers.threads) as finish_second:
            first()
            finish_second()

    def _call_thread(self) -> None:
        try:
            self._workers.submit(self._serve).add_done_callback(self._notice_cancelling)
        except BaseException as error:
            self._fail(error)

    def _notice_cancelling(self, future: Future[None]) -> None:
        if future.cancelled():
            self._fail(CancelledError())

    def _fail(self, error: BaseException) -> None:
        with self._lock:
            self._error = self._error or error
            if not self._running:
                self._over.set()

    def _serve(self) -> None:
        task = self._next_task(None)
        while task:
            try:
                if self._workers.closed:
                    raise CancelledError
                task.result = task.work([other.result for other in task.needs])  # type: ignore[misc]
            except BaseException as error:
                self._fail(error)
            task = self._next_task(task)

    def _next_task(self, last: Task | None) -> Task | None:
        """Also calls more threads if there is work for them."""
        with self._lock:
            if last:
                self._finish(last)
            if self._error or not self._ready or self._ready[0] >= self._oldest + self._window:
                self._threads -= 1
                if not self._running and (self._error or self._oldest == len(self._tasks)):
                    self._over.set()
                return None
            task = self._tasks[heapq.heappop(self._ready)]
            self._running += 1
            if wanted := self._workers.threads - self._threads:
                waiting = sum(number < self._oldest + self._window for number in self._ready)
                wanted = max(min(self._running + waiting - self._threads, wanted), 0)
                self._threads += wanted
        for _ in range(wanted):
            self._call_thread()
        return task

    def _finish(self, task: Task) -> None:
        for user in task.users:
            user.missing -= 1
            if not user.missing:
                heapq.heappush(self._ready, user.number)
        task.work, task.needs, task.users = None, (), []
        self._tasks[task.number] = None
        self._running -= 1
        while self._oldest < len(self._tasks) and not self._tasks[self._oldest]:
            self._oldest += 1
