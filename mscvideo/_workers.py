"""A thread pool for kernels, which release the GIL. numba's own pool is not safe after a fork."""

import contextlib
import functools
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

from mscvideo._jit.scratch import release

T = TypeVar("T")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def finished(result: T) -> Future[T]:
    future: Future[T] = Future()
    future.set_result(result)
    return future


def _when_done(waiting: Sequence[Future[Any]], then: Callable[[], None]) -> None:
    """A future keeps its callbacks for good, so each lets go of `then`. A cycle would hold whole frames in memory."""
    if not waiting:
        return then()
    once = [functools.partial(_when_done, waiting[1:], then)]
    waiting[0].add_done_callback(lambda _: once.pop()())


class Workers:
    """A thread pool made for one use. With one thread, work runs in the caller.

    Tasks start in the order submitted. A task may therefore wait for an earlier task, but not for one that it submits.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, "mscvideo") if self.threads > 1 else None

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._pool:
            try:
                return self._pool.submit(work, *arguments)
            except RuntimeError as error:
                if "can't start new thread" in str(error):
                    raise MemoryError("out of memory for another thread, or the limit on threads is reached") from error
                raise
        return finished(work(*arguments))

    def after(self, needed: Sequence[Future[Any]], work: Callable[..., T]) -> Future[T]:
        """Submit `work(results)` once all the `needed` futures are done. No thread is blocked in the meantime."""
        if not self._pool:
            return self.submit(work, [future.result() for future in needed])
        outcome: Future[T] = Future()

        def finish(done: Future[T]) -> None:
            try:
                outcome.set_result(done.result())
            except BaseException as error:  # includes cancellation, or dependants would wait for ever
                outcome.set_exception(error)

        def start() -> None:
            try:
                self.submit(work, [future.result() for future in needed]).add_done_callback(finish)
            except BaseException as error:
                outcome.set_exception(error)

        _when_done(needed, start)
        return outcome

    @contextlib.contextmanager
    def ahead(self, work: Callable[[], T], likely: bool) -> Iterator[Callable[[], T]]:
        """Gives a function to call in place of `work`. If that call is `likely`, an idle thread may start on it now.

        A task may use this, since it never waits for work that has not begun.
        """
        if not (likely and self._pool):
            yield work
            return
        job = self.submit(work)
        try:
            yield lambda: work() if job.cancel() else job.result()
        finally:
            job.cancel()

    def map(self, work: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
        futures = [self.submit(work, *arguments) for arguments in zip(*columns, strict=True)]
        return [future.result() for future in futures]

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class InFlight:
    """Bounds the tasks that are started ahead, and with them the memory of their results."""

    def __init__(self, limit: int) -> None:
        self._limit, self._futures = limit, deque[Future[Any]]()

    def add(self, future: Future[Any]) -> None:
        self._futures.append(future)
        while self._futures and (len(self._futures) > self._limit or self._futures[0].done()):
            self._futures.popleft().result()

    def finish(self) -> None:
        while self._futures:
            self._futures.popleft().result()
