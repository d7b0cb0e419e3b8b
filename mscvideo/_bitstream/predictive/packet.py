"""The syntax of a predictive packet: its parameters, its stripes, and how each record is shared out among them.

A stripe is a band of rows that is coded independently of the others, frame after frame. A frame starts from the
state and the map of an earlier one, its *parent*.
"""

from collections.abc import Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import maps
from mscvideo._bitstream.predictive.maps import Map
from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import FrameRecord, Layout, Stream
from mscvideo._errors import FormatError
from mscvideo._jit.vectors import ROW_LANES

_MAX_STRIPES = 64
_MAP_TAGS = 8  # a record's tag is that of its map, plus this for each frame that lies between it and its parent


class SampleModel(IntEnum):
    """What codes a packet's samples. LPAQ2 and ZSTD are the fast model's residuals, packed by that backend."""

    FAST = 0
    FULL = 1
    EXTENDED = 2
    LPAQ2 = 3
    ZSTD = 4
    DENSE = 5
    DEEP = 6
    INTERLEAVED = 7
    COMPACT = 8
    COMPACT_FAST = 9  # the compact model, with the fast mask coder

    @property
    def is_fast(self) -> bool:
        return self in (SampleModel.FAST, SampleModel.INTERLEAVED)

    @property
    def is_compact(self) -> bool:
        return self in (SampleModel.COMPACT, SampleModel.COMPACT_FAST)

    @property
    def backend(self) -> str | None:
        return self.name.lower() if self in (SampleModel.LPAQ2, SampleModel.ZSTD) else None


class Part(NamedTuple):
    """One stripe's share of a frame's three streams. With no bytes, the stripe repeats its parent."""

    samples: bytes = b""
    holes: bytes = b""
    patches: bytes = b""

    @property
    def size(self) -> int:
        return sum(map(len, self))


def max_stripes(height: int) -> int:
    return min(-(-height // ROW_LANES), _MAX_STRIPES)


def stripe_rows(height: int, count: int) -> list[slice]:
    """Each stripe's rows. All stripes but the last have a multiple of sixteen, which fills the wavefront's lanes."""
    edges = [ROW_LANES * (-(-height // ROW_LANES) * i // count) for i in range(count)]
    return [slice(*ends) for ends in pairwise([*edges, height])]


def stripe_layouts(layout: Layout, count: int) -> list[Layout]:
    return [layout._replace(height=rows.stop - rows.start) for rows in stripe_rows(layout.height, count)]


def write_parameters(model: SampleModel, stripes: int) -> bytes:
    return bytes([model, stripes])


def read_parameters(data: bytes, height: int, version: int) -> tuple[SampleModel, int]:
    """The sample model and the number of stripes."""
    if len(data) != 2 or not 1 <= data[1] <= max_stripes(height):
        raise FormatError("the predictive method's parameters are damaged")
    if data[0] > max(SampleModel):
        raise FormatError(f"predictive model {data[0]} is unknown; a newer release may read it")
    if data[0] > SampleModel.ZSTD and version < 2:
        raise FormatError(f"format version {version} has no predictive model {data[0]}")
    return SampleModel(data[0]), data[1]


def map_tag(tag: int) -> int:
    return tag % _MAP_TAGS


def parent_distance(tag: int, place: int, version: int) -> int:
    """How many frames back the parent lies, for the record at this place in its packet."""
    distance = tag // _MAP_TAGS + 1
    if distance > (max(place, 1) if version >= 2 else 1):
        raise FormatError("a frame's parent does not exist")
    return distance


def write_record(
    map_: Map, parent_map: Map | None, distance: int, parts: Sequence[Part], spare_bytes: int
) -> FrameRecord:
    """A frame's record, from its value map, the distance to its parent, and a part for each stripe."""
    samples, holes, patches = map(_join, zip(*parts, strict=True))
    tag, map_fields = maps.write(map_, parent_map, spare_bytes)
    tag += _MAP_TAGS * (distance - 1)
    return FrameRecord(tag, {Stream.HOLES: holes, Stream.SAMPLES: map_fields + samples, Stream.PATCHES: patches})


def read_record(
    record: FrameRecord, parent_map: Map | None, stripes: int, dtype: np.dtype, version: int
) -> tuple[Map, list[Part]]:
    """Undo `write_record`."""
    samples, *others = (bytes(record.streams.get(s, b"")) for s in (Stream.SAMPLES, Stream.HOLES, Stream.PATCHES))
    fields = Fields(samples)
    map_ = maps.read(map_tag(record.tag), fields, parent_map, dtype, version)
    streams = [_split(data, stripes) for data in (fields.rest(), *others)]
    return map_, [Part(*pieces) for pieces in zip(*streams, strict=True)]


def _join(pieces: Sequence[bytes]) -> bytes:
    """One stream from a piece for each stripe. All but the last have their length before them."""
    return b"".join(varint(len(piece)) + piece for piece in pieces[:-1]) + pieces[-1] if any(pieces) else b""


def _split(data: bytes, count: int) -> list[bytes]:
    fields = Fields(data)
    return [*(fields.take(fields.varint()) for _ in range(count - 1)), fields.rest()] if data else [b""] * count
