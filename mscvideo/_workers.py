"""A thread pool for kernels, which release the GIL. numba's own pool is not safe after a fork."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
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


class Workers:
    """A thread pool made for one use. With one thread, work runs in the caller.

    Tasks start in the order submitted. A task may therefore wait for an earlier task, but not for one that it submits.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, "mscvideo") if self.threads > 1 else None
        self.closed = False

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._pool:
            try:
                return self._pool.submit(work, *arguments)
            except RuntimeError as error:
                if "can't start new thread" in str(error):
                    raise MemoryError("out of memory for another thread, or the limit on threads is reached") from error
                raise
        return finished(work(*arguments))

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
        self.closed = True
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
