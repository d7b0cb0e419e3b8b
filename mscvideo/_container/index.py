"""The body of the end packet: where each group lies, and a spare copy of the header."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mscvideo._container import header, packets
from mscvideo._container.access import Access
from mscvideo._container.fields import varint, varints
from mscvideo._errors import FormatError

_TAIL = header.SIZE + 8  # the spare header, the entries' length and the packet's checksum


class Group(NamedTuple):
    first: int
    frames: int
    offset: int


class Groups:
    """A file's groups, in order. They are kept as columns, so that thousands take no time to list."""

    def __init__(self, firsts: np.ndarray, frames: np.ndarray, offsets: np.ndarray) -> None:
        self._columns = firsts, frames, offsets
        self.stop = int(firsts[-1] + frames[-1]) if len(firsts) else 0  # the frame after the last group

    def __iter__(self) -> Iterator[Group]:
        return map(Group, *(column.tolist() for column in self._columns))

    def at_or_before(self, number: int) -> Group | None:
        """The last group that starts no later than this frame."""
        place = int(self._columns[0].searchsorted(min(number, self.stop), "right")) - 1
        return Group(*(int(column[place]) for column in self._columns)) if place >= 0 else None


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


def read(access: Access, seed: bytes) -> Groups | None:
    """The groups that the index lists, or None if there is no valid index. `seed` is the file's header."""
    if access.size is None or spare_header(access) != seed:
        return None
    length = int.from_bytes(access.read(access.size - 8, 4), "little")
    if length > access.size - _TAIL:
        return None
    try:
        numbers = varints(access.read(access.size - _TAIL - length, length))
    except FormatError:
        return None
    if len(numbers) < 4 or len(numbers) % 2 or numbers[0] or numbers.sum(dtype=float) > 2 * access.size:
        return None
    frames, sizes = numbers.astype(np.int64).reshape(-1, 2).T
    firsts, offsets = frames.cumsum(), sizes.cumsum()
    if offsets[-1] > access.size or not ((frames[1:] > 0) & (frames[1:] < sizes[1:])).all():
        return None
    packet, end, *_ = packets.read(access, int(offsets[-1]), seed)
    intact = packet and (packet.type, packet.first, end) == (packets.END, firsts[-1], access.size)
    return Groups(firsts[:-1], frames[1:], offsets[:-1]) if intact else None
