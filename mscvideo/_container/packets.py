"""The framing that all packets share.

Throughout, `seed` is the file's twelve header bytes, with which every packet's checksum starts.
"""

import zlib
from enum import IntFlag
from typing import NamedTuple

from mscvideo._container import header
from mscvideo._container.access import Access
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError
from mscvideo._settings import MAX_KEYINT

SYNC = b"\xb5\x1d"
MAX_BODY = 2**36
MAX_FRAMES = 2**40
# A packet's type is a coding method, or one of these.
METADATA, END = 14, 15
_CHECKSUM = 4  # bytes
_MAX_FRAMING = 41  # the kind, and four numbers


class Flag(IntFlag):
    CONTINUES = 0x10  # its frames belong to the group of the packet before
    LAST = 0x20  # the file ends here
    TIMES = 0x40
    NAMES = 0x80


class Packet(NamedTuple):
    type: int
    flags: Flag
    first: int  # the number of frames before it
    frames: int
    body: bytes
    tail: bytes = b""  # the large records' streams, which follow the body's checksum

    def pack(self, offset: int, seed: bytes) -> bytes:
        """The packet's bytes, for position `offset` in the file."""
        numbers = [self.first, self.frames, len(self.body)]
        numbers += [len(self.tail)] if has_partial_reads(header.version_of(seed), self.frames) else []
        parts = [bytes([self.type | self.flags]) + b"".join(map(varint, numbers)), self.body]
        ending = [self.tail, _checksum(self.tail)] if self.tail else []
        return b"".join([_sync(offset), *parts, _checksum(seed, *parts), *ending])


class Framing(NamedTuple):
    """What precedes a packet's body. No checksum has vouched for it yet."""

    data: bytes  # without the sync mark
    first: int
    frames: int
    body: range  # offsets in the file
    tail: range

    @property
    def type(self) -> int:
        return self.data[0] & 15

    @property
    def flags(self) -> Flag:
        return Flag(self.data[0] & 0xF0)

    @property
    def end(self) -> int:
        return self.tail.stop + _CHECKSUM


class ReadResult(NamedTuple):
    """The outcome of reading a packet. `packet` is None if there is no intact one."""

    packet: Packet | None
    end: int  # how far reading went
    cut: bool = False  # the data ran out
    unread: range = range(0)  # the offsets of the packet's tail, if that was left in the file


def has_partial_reads(version: int, frames: int) -> bool:
    """Whether a packet has the layout that allows reading and checking some of its frames."""
    return version >= 2 and frames > 1


def read(access: Access, offset: int, seed: bytes, wanted: range | None = None) -> ReadResult:
    """Read the packet at `offset`, and not a byte more: the next one may not have been sent yet.

    If some of its frames are not among the `wanted` ones, its tail is left unread, except from a pipe.
    """
    framing = read_framing(access, offset, seed)
    if isinstance(framing, ReadResult):
        return framing
    data, first, frames, body_span, tail_span = framing
    if access.size is not None and framing.end > access.size:
        return ReadResult(None, body_span.start, cut=True)
    body, checksum = access.read(body_span.start, len(body_span)), access.read(body_span.stop, _CHECKSUM)
    if checksum != _checksum(seed, data, body):
        return ReadResult(None, body_span.start + len(body) + len(checksum), cut=len(checksum) < _CHECKSUM)
    packet = Packet(framing.type, framing.flags, first, frames, body)
    whole = wanted is None or access.size is None or all(number in wanted for number in range(first, first + frames))
    if not (tail_span and whole):
        return ReadResult(packet, framing.end, unread=tail_span)
    tail, last = access.read(tail_span.start, len(tail_span)), access.read(tail_span.stop, _CHECKSUM)
    if last != _checksum(tail):
        return ReadResult(None, tail_span.start + len(tail) + len(last), cut=len(last) < _CHECKSUM)
    return ReadResult(packet._replace(tail=tail), framing.end)


def read_framing(access: Access, offset: int, seed: bytes) -> Framing | ReadResult:
    """The framing of the packet at `offset`, or else how reading it failed."""
    sync = _sync(offset)
    data = access.read(offset, len(sync) + 4)
    if not sync.startswith(data[: len(sync)]):
        return ReadResult(None, offset)
    start = offset + len(sync)
    data = _with_numbers(access, start, data[len(sync) :], 3)
    fields, tail = Fields(data), 0
    try:
        fields.byte()
        first, frames, length = fields.varint(MAX_FRAMES), fields.varint(MAX_KEYINT), fields.varint(MAX_BODY)
        if has_partial_reads(header.version_of(seed), frames):
            data = fields.data = _with_numbers(access, start, data, 4)
            tail = fields.varint(MAX_BODY)
    except FormatError:
        return ReadResult(None, start + len(data), cut=not access.read(start + len(data), 1))
    body = range(start + len(data), start + len(data) + length)
    tail_start = body.stop + (_CHECKSUM if tail else 0)
    return Framing(data, first, frames, body, range(tail_start, tail_start + tail))


def _with_numbers(access: Access, start: int, data: bytes, count: int) -> bytes:
    """`data`, which lies at `start`, read on to the end of so many numbers after its first byte."""
    while (missing := count - sum(byte < 128 for byte in data[1:])) and len(data) < _MAX_FRAMING:
        if not (more := access.read(start + len(data), missing)):
            break
        data += more
    return data


def _sync(offset: int) -> bytes:
    """The first packet is never searched for, so it goes without the mark."""
    return b"" if offset == header.SIZE else SYNC


def _checksum(*parts: bytes) -> bytes:
    value = 0
    for part in parts:
        value = zlib.crc32(part, value)
    return value.to_bytes(_CHECKSUM, "little")
