"""The bytes of a packet's records, and the reading of a large record's streams on demand."""

import functools
import zlib
from collections.abc import Callable, Iterator, Mapping

from mscvideo._container.fields import Fields, varint
from mscvideo._container.records import CHECK_BITS, CHECKSUM_BYTES, LARGE_RECORD, Chunk, FrameRecord, Stream
from mscvideo._errors import FormatError

_TAG_FOLLOWS, _STREAMS_FOLLOW = 0x80, 0x40
_CHECK = (1 << CHECK_BITS) - 1
_STREAMS = [[stream for stream in Stream if present >> stream & 1] for present in range(1 << len(Stream))]

ReadTail = Callable[[int, int], bytes]  # takes an offset into a packet's tail, and a count


def pack(chunk: Chunk) -> tuple[bytes, bytes]:
    """The records, and the streams of the large ones, which make the packet's tail."""
    parts, tail, tag, present = [], [], 0, 0
    several = len(chunk.records) > 1
    for record, check in zip(chunk.records, chunk.frame_checks or bytes(len(chunk.records)), strict=True):
        streams = [data for _, data in sorted(record.streams.items()) if data]
        new_tag, new_streams = record.tag != tag, several and record.present != present
        tag, present = record.tag, record.present
        parts.append(bytes([(check if several else present) | _STREAMS_FOLLOW * new_streams | _TAG_FOLLOWS * new_tag]))
        parts += [bytes([present])] * new_streams + [varint(tag)] * new_tag
        if not several:
            parts += [part for data in streams for part in (varint(len(data)), data)]
            continue
        parts += [varint(len(data)) for data in streams]
        if not record.is_large:
            parts += streams
        else:
            tail.append(b"".join(streams))
            parts.append(zlib.crc32(tail[-1]).to_bytes(CHECKSUM_BYTES, "little"))
    return b"".join(parts), b"".join(tail)


def parse_plain(fields: Fields, count: int) -> list[FrameRecord]:
    """The records of version 1, and of a packet of one frame."""
    records, tag = [], 0
    for _ in range(count):
        lead = fields.byte()
        kinds = _kinds(lead & ~_TAG_FOLLOWS)
        if lead & _TAG_FOLLOWS:
            tag = fields.varint(2**32 - 1)
        streams = {stream: fields.take(fields.varint()) for stream in kinds}
        records.append(FrameRecord(tag, {stream: data for stream, data in streams.items() if data}))
    return records


def parse_checked(fields: Fields, count: int, tail: bytes | ReadTail, length: int) -> tuple[list[FrameRecord], bytes]:
    """The records of a packet that can be read in part, and its frame checks. Its tail has `length` bytes."""
    records, checks, tag, offset = [], bytearray(), 0, 0
    kinds: list[Stream] = []
    for _ in range(count):
        lead = fields.byte()
        checks.append(lead & _CHECK)
        if lead & _STREAMS_FOLLOW:
            kinds = _kinds(fields.byte())
        if lead & _TAG_FOLLOWS:
            tag = fields.varint(2**32 - 1)
        sizes = {stream: size for stream in kinds if (size := fields.varint())}
        streams: Mapping[Stream, bytes]
        if (total := sum(sizes.values())) < LARGE_RECORD:
            streams = {stream: fields.take(size) for stream, size in sizes.items()}
        elif isinstance(tail, bytes):
            streams = _split(tail[offset : offset + total], sizes, fields.take(CHECKSUM_BYTES))
        else:
            streams = _StoredStreams(functools.partial(tail, offset, total), sizes, fields.take(CHECKSUM_BYTES))
        offset += total if total >= LARGE_RECORD else 0
        records.append(FrameRecord(tag, streams))
    if offset != length:
        raise FormatError("a packet's length does not match its frames")
    return records, bytes(checks)


def _kinds(present: int) -> list[Stream]:
    if present >= len(_STREAMS):
        raise FormatError(f"stream {present.bit_length() - 1} is unknown to this release")
    return _STREAMS[present]


def _split(data: bytes, sizes: dict[Stream, int], checksum: bytes) -> dict[Stream, bytes]:
    if zlib.crc32(data) != int.from_bytes(checksum, "little"):
        raise FormatError("a frame's data is damaged")
    fields = Fields(data)
    return {stream: fields.take(size) for stream, size in sizes.items()}


class _StoredStreams(Mapping[Stream, bytes]):
    """A large record's streams, which are read and checked when the bytes of one are first asked for."""

    def __init__(self, read: Callable[[], bytes], sizes: dict[Stream, int], checksum: bytes) -> None:
        self._read, self._sizes, self._checksum = read, sizes, checksum
        self._streams: dict[Stream, bytes] | None = None

    def __getitem__(self, stream: Stream) -> bytes:
        if stream not in self._sizes:
            raise KeyError(stream)
        if self._streams is None:
            self._streams = _split(self._read(), self._sizes, self._checksum)
        return self._streams[stream]

    def __contains__(self, stream: object) -> bool:
        return stream in self._sizes

    def __iter__(self) -> Iterator[Stream]:
        return iter(self._sizes)

    def __len__(self) -> int:
        return len(self._sizes)
