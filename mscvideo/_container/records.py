"""The types that pass between the codec and the container."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mscvideo._container.fields import varint

# In a version 2 packet of several frames:
LARGE_RECORD = 2048  # from this many bytes of streams, a record can be read by itself,
CHECKSUM_BYTES = 4  # and so has a checksum
CHECK_BITS = 6  # of each frame's sample hash are stored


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
    streams: Mapping[Stream, bytes]

    @property
    def present(self) -> int:
        """A bit for each stream that it has."""
        return sum(1 << stream for stream, data in self.streams.items() if data)

    @property
    def is_large(self) -> bool:
        return sum(map(len, self.streams.values())) >= LARGE_RECORD

    @property
    def size(self) -> int:
        """Its bytes in a packet of its own, without its tag."""
        return 1 + sum(len(varint(len(data))) + len(data) for data in self.streams.values() if data)


class Chunk(NamedTuple):
    """The content of one packet: a whole group, or one frame of a low-latency group."""

    method: Method
    parameters: bytes  # defined by the method
    records: list[FrameRecord]  # one for each frame, in the method's coding order
    sample_hash: int = 0  # of the decoded frames; format version 1 has none
    frame_checks: bytes = b""  # the low bits of each frame's hash, in display order; only for several frames

    @property
    def size(self) -> int:
        """The bytes of its parameters and records, with the length and checksum of the tail that large ones make."""
        pairs = list(pairwise([FrameRecord(0, {}), *self.records]))
        size = len(self.parameters) + sum(record.size for record in self.records)
        size += sum(len(varint(record.tag)) for before, record in pairs if record.tag != before.tag)
        if len(self.records) > 1:
            large = [sum(map(len, record.streams.values())) for record in self.records if record.is_large]
            size += sum(record.present != before.present for before, record in pairs)
            size += len(varint(sum(large))) + CHECKSUM_BYTES * (len(large) + bool(large))
        return size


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
