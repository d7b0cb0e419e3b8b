"""The types that pass between the codec and the container."""

from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mscvideo._container.fields import varint


class Layout(NamedTuple):
    """The shape and type that all frames of a stream share."""

    height: int
    width: int
    channels: int  # 1 for depth, 2 for flow
    dtype: np.dtype  # uint8, uint16, float16, float32 or float64, in native byte order

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.height, self.width) if self.channels == 1 else (self.height, self.width, self.channels)


class Method(IntEnum):
    """How a packet's frames are coded."""

    SEGMENTS = 0
    PREDICTIVE = 1


class Stream(IntEnum):
    """The parts of a coded frame."""

    HOLES = 0
    MOTION = 1
    CONTOURS = 2
    MASK = 3
    SAMPLES = 4
    PATCHES = 5


class FrameRecord(NamedTuple):
    """One coded frame. An empty stream is the same as an absent one."""

    tag: int  # defined by the method; takes no bytes if it equals the previous record's
    streams: dict[Stream, bytes]

    @property
    def size(self) -> int:
        """Its bytes in a packet, without its tag."""
        return 1 + sum(len(varint(len(data))) + len(data) for data in self.streams.values() if data)


class Chunk(NamedTuple):
    """The content of one packet: a whole group, or one frame of a low-latency group."""

    method: Method
    parameters: bytes  # defined by the method
    records: list[FrameRecord]  # one for each frame, in the method's coding order
    sample_hash: int = 0  # of the decoded frames; format version 1 has none

    @property
    def size(self) -> int:
        """The bytes of its parameters and records."""
        tags = pairwise([0, *(record.tag for record in self.records)])
        tag_bytes = sum(len(varint(tag)) for before, tag in tags if tag != before)
        return len(self.parameters) + sum(record.size for record in self.records) + tag_bytes


@dataclass(frozen=True)
class Loss:
    """The error over valid samples, in the data's own units."""

    squared: float = 0.0
    worst: float = 0.0
    samples: int = 0
    relative_squared: float = 0.0  # as fractions of the values; measured only if the target is relative
    relative_worst: float = 0.0

    def __add__(self, other: "Loss") -> "Loss":
        absolute = self.squared + other.squared, max(self.worst, other.worst), self.samples + other.samples
        relative = self.relative_squared + other.relative_squared, max(self.relative_worst, other.relative_worst)
        return Loss(*absolute, *relative)

    @property
    def rmse(self) -> float:
        return (self.squared / self.samples) ** 0.5 if self.samples else 0.0

    @property
    def relative_rmse(self) -> float:
        return (self.relative_squared / self.samples) ** 0.5 if self.samples else 0.0
