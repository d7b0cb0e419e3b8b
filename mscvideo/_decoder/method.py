"""What the decoders of all methods have in common."""

import abc
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mscvideo._bitstream.sample_hash import frame_hash
from mscvideo._container.body import has_sample_hash
from mscvideo._container.records import Chunk, Layout
from mscvideo._decoder.room import Room
from mscvideo._workers import Workers

Planes = Mapping[int, np.ndarray]  # by frame number


class MethodDecoder(abc.ABC):
    """Decodes any frames of one group, and only what those depend on. After an error it is of no further use."""

    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        self._version, self._layout, self.workers = version, layout, workers
        self.count = 0  # of the frames added
        self.hashes: dict[int, int] = {}  # of the frames that the last read gave, if the version has any

    @abc.abstractmethod
    def add(self, chunk: Chunk) -> None:
        """Take the group's next packet. This touches none of its streams."""

    @abc.abstractmethod
    def read(self, outs: Planes, room: Room, labels: Planes | None = None) -> Planes:
        """Fill `outs`, and `labels` with each pixel's segment if there are segments. Returns any other frames it got.

        The arrays must stay as they are until `forget` is called.
        """

    @abc.abstractmethod
    def forget(self) -> None:
        """Drop all but what the next packet depends on. The last frame must have been read last."""

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None:
        """All frames of the group's next packet."""
        first = self.count
        self.add(chunk)
        self.read(dict(enumerate(out, first)), Room(), None if labels is None else dict(enumerate(labels, first)))
        self.forget()

    def _note_hash(self, number: int, frame: np.ndarray) -> None:
        """Call it from a task, so that it runs beside other frames and while this one is in the cache."""
        if has_sample_hash(self._version):
            self.hashes[number] = frame_hash(frame)


def most_recent(states: dict[int, Any], used: Iterable[int], count: int) -> dict[int, Any]:
    """The `count` states that were used last. A dictionary's order is that of their earlier use."""
    for key in used:
        if key in states:
            states[key] = states.pop(key)
    return dict(list(states.items())[-count:])
