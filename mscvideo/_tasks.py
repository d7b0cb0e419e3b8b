"""Runs tasks that need each other's results on a pool of workers."""

import heapq
import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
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
        self.number = -1  # its place in a graph, if it has one
        self.missing = 0  # its unfinished needs


class TaskGraph:
    """Of the tasks that can start, the one that was added first does.

    The thread that runs the graph works on it too, and the pool's threads only help. So it may be one of them, and
    several graphs can share a pool. Each one's data then tend to stay in one core's cache.
    """

    def __init__(self, workers: Workers, window: int) -> None:
        """No task starts `window` or more places after an unfinished one. That bounds the memory of the results."""
        self._workers, self._window = workers, window
        self._tasks: list[Task | None] = []  # None once finished
        self._ready: list[int] = []  # a heap
        self._oldest = 0  # the first unfinished task
        self._offers: list[Task] = []  # work that a running task would share with an idle thread
        self._threads = self._running = 0  # the former also counts those that are called, and have yet to come
        self._error: BaseException | None = None
        self._lock = threading.Lock()
        self._runner_is_idle = False
        self._calls: queue.SimpleQueue[bool] = queue.SimpleQueue()  # to the idle runner: whether there is more work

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
        self._threads = 1
        try:
            self._serve(True)
            while self._calls.get():
                self._serve(True)
        except BaseException as interruption:
            self._fail(interruption)
            raise
        if self._error:
            for task in filter(None, self._tasks):
                task.needs = ()  # a cycle would keep their results in memory
            raise self._error

    def run_both(self, first: Callable[[], object], second: Callable[[], object]) -> None:
        """For a task's own use: at once, if the graph leaves a thread idle."""
        offer, left, turn = Task(), [second], threading.Lock()

        def second_once(_: list[Any]) -> None:
            with turn:
                if left:
                    second()
                    left.clear()

        offer.work = second_once
        with self._lock:
            self._offers.append(offer)
            wanted = self._call_threads()
        self._submit(wanted)
        first()
        with self._lock:
            self._offers = [other for other in self._offers if other is not offer]
        second_once([])

    def _fail(self, error: BaseException) -> None:
        with self._lock:
            self._error = self._error or error

    def _serve(self, is_runner: bool) -> None:
        task = self._next_task(None, is_runner)
        while task:
            try:
                if self._workers.closed:
                    raise CancelledError
                task.result = task.work([other.result for other in task.needs])  # type: ignore[misc]
            except BaseException as error:
                self._fail(error)
            task = self._next_task(task, is_runner)

    def _next_task(self, last: Task | None, is_runner: bool) -> Task | None:
        """Also calls more threads if there is work for them."""
        with self._lock:
            if last:
                self._finish(last)
            can_start = self._ready and self._ready[0] < self._oldest + self._window
            if self._error or not (can_start or self._offers):
                self._threads -= 1
                self._runner_is_idle |= is_runner
                if not self._running:
                    self._calls.put(False)
                return None
            task = self._tasks[heapq.heappop(self._ready)] if can_start else self._offers.pop(0)
            self._running += 1
            wanted = self._call_threads()
        self._submit(wanted)
        return task

    def _call_threads(self) -> int:
        """Wake the runner if there is work for it. Returns how many threads to ask the pool for, outside the lock."""
        if self._threads >= self._workers.threads:
            return 0
        waiting = len(self._offers) + sum(number < self._oldest + self._window for number in self._ready)
        if waiting and self._runner_is_idle:
            self._runner_is_idle, self._threads = False, self._threads + 1
            self._calls.put(True)
        wanted = max(min(self._running + waiting, self._workers.threads) - self._threads, 0)
        self._threads += wanted
        return wanted

    def _submit(self, count: int) -> None:
        try:
            for _ in range(count):
                self._workers.submit(self._serve, False)
        except BaseException as error:
            self._fail(error)

    def _finish(self, task: Task) -> None:
        for user in task.users:
            user.missing -= 1
            if not user.missing:
                heapq.heappush(self._ready, user.number)
        task.work, task.needs, task.users = None, (), []
        if task.number >= 0:
            self._tasks[task.number] = None
        self._running -= 1
        while self._oldest < len(self._tasks) and not self._tasks[self._oldest]:
            self._oldest += 1
