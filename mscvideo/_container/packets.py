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

    def pack(self, offset: int, seed: bytes) -> bytes:
        """The packet's bytes, for position `offset` in the file."""
        head = bytes([self.type | self.flags]) + varint(self.first) + varint(self.frames) + varint(len(self.body))
        return b"".join([_sync(offset), head, self.body, _checksum(seed, head, self.body)])


class ReadResult(NamedTuple):
    """The outcome of reading a packet. `packet` is None if there is no intact one."""

    packet: Packet | None
    end: int  # how far reading went
    cut: bool = False  # the data ran out


def read(access: Access, offset: int, seed: bytes) -> ReadResult:
    """Read the packet at `offset`, and not a byte more: the next one may not have been sent yet."""
    sync = _sync(offset)
    head = access.read(offset, len(sync) + 4)
    if not sync.startswith(head[: len(sync)]):
        return ReadResult(None, offset)
    start = offset + len(sync)
    head = head[len(sync) :]
    while (open_numbers := 3 - sum(byte < 128 for byte in head[1:])) and len(head) < 32:
        if not (more := access.read(start + len(head), open_numbers)):
            return ReadResult(None, start + len(head), cut=True)
        head += more
    fields = Fields(head)
    try:
        kind, first = fields.byte(), fields.varint(MAX_FRAMES)
        frames, length = fields.varint(MAX_KEYINT), fields.varint(MAX_BODY)
    except FormatError:
        return ReadResult(None, start + len(head))
    start += len(head)
    if access.size is not None and start + length + 4 > access.size:
        return ReadResult(None, start, cut=True)
    body, checksum = access.read(start, length), access.read(start + length, 4)
    if checksum != _checksum(seed, head, body):
        return ReadResult(None, start + len(body) + len(checksum), cut=len(checksum) < 4)
    return ReadResult(Packet(kind & 15, Flag(kind & 0xF0), first, frames, body), start + length + 4)


def _sync(offset: int) -> bytes:
    """The first packet is never searched for, so it goes without the mark."""
    return b"" if offset == header.SIZE else SYNC


def _checksum(seed: bytes, head: bytes, body: bytes) -> bytes:
    return zlib.crc32(body, zlib.crc32(seed + head)).to_bytes(4, "little")
