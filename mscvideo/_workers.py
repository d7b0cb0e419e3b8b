"""Per-frame work on threads. Kernels release the GIL; numba's own pool is not safe after a fork."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self, TypeVar

from mscvideo._jit.scratch import release

T = TypeVar("T")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """A thread pool made for one use. With one thread, work runs in the caller.

    Tasks start in the order given, so a task may wait for one submitted before it, but not for one of its own.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, "mscvideo") if self.threads > 1 else None

    def submit(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._pool:
            return self._pool.submit(work, *arguments)
        future: Future[T] = Future()
        future.set_result(work(*arguments))
        return future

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
