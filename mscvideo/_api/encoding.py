"""Encodes several groups at a time, and delivers the results in order."""

import functools
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mscvideo._api.memory_limits import frames_that_fit, group_length, groups_that_fit, max_remote_groups
from mscvideo._container.records import Layout
from mscvideo._jit.fork import delay_fork
from mscvideo._known_cameras import KnownCameras
from mscvideo._settings import Meaning, Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.gop import EncodedPacket, GroupEncoder

Deliver = Callable[[list["EncodedPacket"]], None]


class Job(NamedTuple):
    """The arguments of `GroupEncoder.encode`."""

    frames: list[np.ndarray]
    overhead: int
    metadata_size: int
    cameras: KnownCameras | None
    is_still: bool


def new_encoder(layout: Layout, settings: Settings, meaning: Meaning, workers: Workers) -> "GroupEncoder":
    with delay_fork():
        from mscvideo._encoder.gop import GroupEncoder  # it brings numba, which is slow to import

    return GroupEncoder(layout, settings, meaning, workers)


def encode_group(layout: Layout, settings: Settings, meaning: Meaning, job: Job) -> list["EncodedPacket"]:
    """The task that an executor runs. Arrays that crossed a network may be read-only or unaligned."""
    frames = [np.require(frame, requirements=["C", "A", "W"]) for frame in job.frames]
    return new_encoder(layout, settings, meaning, Workers(1)).encode(*job._replace(frames=frames))


class Pipeline:
    """The groups being encoded. `submit` blocks while it is full. Nothing is delivered after a group that failed."""

    def __init__(
        self, layout: Layout, settings: Settings, meaning: Meaning, threads: int | None, executor: Executor | None
    ) -> None:
        self._layout, self._meaning, self._executor = layout, meaning, executor
        self.keyint, self.is_live = group_length(layout, settings.keyint), settings.low_latency
        self._settings = replace(settings, keyint=self.keyint)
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
        self._remote: deque[Future[list[EncodedPacket]]] = deque(maxlen=self._depth)
        self._open: tuple[GroupEncoder, int] | None = None  # a low-latency group, and its frames so far

    def submit(self, job: Job, deliver: Deliver) -> None:
        if not self._depth:
            self._encode_now(job, deliver)
            return
        self.wait(self._depth if self._fits_beside_others(job) else self._depth - 1)
        code: Callable[[], list[EncodedPacket]] = functools.partial(self._encode, job)
        if self._executor:
            self._remote.append(self._executor.submit(encode_group, self._layout, self._settings, self._meaning, job))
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

    def _fits_beside_others(self, job: Job) -> bool:
        """A short last group may fit in the memory that full ones leave. Alone, it would leave workers idle."""
        spare = frames_that_fit(self._layout) - self._depth * self.keyint
        return not self._executor and len(job.frames) <= min(spare, self.keyint - 1)

    def _encode_now(self, job: Job, deliver: Deliver) -> None:
        encoder, done = self._open or (new_encoder(self._layout, self._settings, self._meaning, self._workers), 0)
        self._open = None  # after an interrupt in mid-frame, the next frame starts a new group
        deliver(encoder.encode(*job))
        if done + len(job.frames) < self.keyint:
            self._open = encoder, done + len(job.frames)

    def _encode(self, job: Job) -> list["EncodedPacket"]:
        return new_encoder(self._layout, self._settings, self._meaning, self._workers).encode(*job)


def _deliver_in_order(code: Callable[[], list["EncodedPacket"]], before: Future[None] | None, deliver: Deliver) -> None:
    coded = code()
    if before:
        before.result()
    deliver(coded)
