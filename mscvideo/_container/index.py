"""The body of the end packet: where each group lies, and a spare copy of the header."""

from typing import NamedTuple

from mscvideo._container import header, packets
from mscvideo._container.access import Access
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError

_TAIL = header.SIZE + 8  # the spare header, the entries' length and the packet's checksum


class Group(NamedTuple):
    first: int
    frames: int
    offset: int


class Builder:
    """Accumulates the index, at a few bytes for each group."""

    def __init__(self) -> None:
        self._entries = bytearray()
        self._first = self._offset = 0

    def mark(self, first: int, offset: int) -> None:
        """Note the start of a group, or of the end packet."""
        self._entries += varint(first - self._first) + varint(offset - self._offset)
        self._first, self._offset = first, offset

    def body(self, seed: bytes) -> bytes:
        return bytes(self._entries) + seed + len(self._entries).to_bytes(4, "little")


def spare_header(access: Access) -> bytes:
    """The bytes at the position where a file with an index has the copy of its header."""
    return access.read(access.size - _TAIL, header.SIZE) if access.size and access.size > _TAIL else b""


def read(access: Access, seed: bytes) -> list[Group] | None:
    """The groups that the index lists, or None if there is no valid index. `seed` is the file's header."""
    if access.size is None or spare_header(access) != seed:
        return None
    length = int.from_bytes(access.read(access.size - 8, 4), "little")
    if length > access.size - _TAIL:
        return None
    fields = Fields(access.read(access.size - _TAIL - length, length))
    groups = []
    try:
        first, offset = fields.varint(0), fields.varint(access.size)
        while fields.position < length:
            frames = fields.varint()
            size = fields.varint(access.size - offset)
            if not 0 < frames < size:
                return None
            groups.append(Group(first, frames, offset))
            first, offset = first + frames, offset + size
    except FormatError:
        return None
    packet, end, _ = packets.read(access, offset, seed)
    return (
        groups if groups and packet and (packet.type, packet.first, end) == (packets.END, first, access.size) else None
    )
