"""Encodes several groups at a time, and delivers the results in order."""

import functools
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._api.memory_limits import group_length, groups_that_fit, max_remote_groups
from mscvideo._container.records import Chunk, Layout, Loss
from mscvideo._jit.fork import delay_fork
from mscvideo._settings import Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.gop import GroupEncoder

Coded = tuple[Chunk, Loss]
Deliver = Callable[[Chunk, Loss, bool], None]  # the last argument: whether the chunk starts a group


def new_encoder(layout: Layout, settings: Settings, workers: Workers) -> "GroupEncoder":
    with delay_fork():
        from mscvideo._encoder.gop import GroupEncoder  # it brings numba, which is slow to import

    return GroupEncoder(layout, settings, workers)


def encode_group(layout: Layout, settings: Settings, frames: list[np.ndarray]) -> Coded:
    """The task that an executor runs. Arrays that crossed a network may be read-only or unaligned."""
    return new_encoder(layout, settings, Workers(1)).encode(
        [np.require(frame, requirements=["C", "A", "W"]) for frame in frames]
    )


class Pipeline:
    """The groups being encoded. `submit` blocks while it is full. Nothing is delivered after a group that failed."""

    def __init__(self, layout: Layout, settings: Settings, threads: int | None, executor: Executor | None) -> None:
        self._layout, self._settings, self._executor = layout, settings, executor
        self.keyint = group_length(layout, settings.keyint)
        self._workers = Workers(1 if executor else threads)
        if executor:
            self._depth = threads or max_remote_groups(layout, self.keyint)
        elif self._workers.threads == 1 or settings.low_latency:
            self._depth = 0
        else:
            self._depth = min(self._workers.threads + 1, groups_that_fit(layout, self.keyint))
        # Each group's task submits work to the workers and waits for it, so the groups need their own pool.
        self._groups = Workers(self._depth + 1)
        self._pending: deque[Future[None]] = deque()
        self._remote: deque[Future[Coded]] = deque(maxlen=self._depth)
        self._open: tuple[GroupEncoder, int] | None = None  # a low-latency group, and its frames so far

    def submit(self, frames: list[np.ndarray], deliver: Deliver) -> None:
        if not self._depth:
            self._encode_now(frames, deliver)
            return
        self.wait(self._depth - 1)
        code: Callable[[], Coded] = functools.partial(self._encode, frames)
        if self._executor:
            self._remote.append(self._executor.submit(encode_group, self._layout, self._settings, frames))
            code = self._remote[-1].result
        self._pending.append(
            self._groups.submit(_deliver_in_order, code, self._pending[-1] if self._pending else None, deliver)
        )

    def wait(self, leave: int = 0) -> None:
        """Wait until at most `leave` groups are pending. Raises the error of any group that has failed."""
        while self._pending and (len(self._pending) > leave or self._pending[0].done()):
            self._pending[0].result()
            self._pending.popleft()

    def check(self) -> None:
        """Raise the error of any group that has failed, without waiting."""
        self.wait(self._depth)

    def close(self) -> None:
        for future in self._remote:
            future.cancel()
        self._workers.close()
        self._groups.close()
        self._open = None

    def _encode_now(self, frames: list[np.ndarray], deliver: Deliver) -> None:
        encoder, done = self._open or (new_encoder(self._layout, self._settings, self._workers), 0)
        self._open = None  # after an interrupt in mid-frame, the next frame starts a new group
        chunk, loss = encoder.encode(frames)
        deliver(chunk, loss, done == 0)
        if done + len(frames) < self.keyint:
            self._open = encoder, done + len(frames)

    def _encode(self, frames: list[np.ndarray]) -> Coded:
        return new_encoder(self._layout, self._settings, self._workers).encode(frames)


def _deliver_in_order(code: Callable[[], Coded], before: Future[None] | None, deliver: Deliver) -> None:
    coded = code()
    if before:
        before.result()
    deliver(*coded, True)
