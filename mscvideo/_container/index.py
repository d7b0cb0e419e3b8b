"""The body of the end packet: where each group lies, and a spare copy of the header."""

import bisect
import operator
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from mscvideo._container import header, packets
from mscvideo._container.access import Access
from mscvideo._container.fields import varint, varints
from mscvideo._errors import FormatError

_TAIL = header.SIZE + 8  # the spare header, the entries' length and the packet's checksum
_SHORT = 400  # bytes of entries

Column = list[int] | np.ndarray


class Group(NamedTuple):
    first: int
    frames: int
    offset: int


class Groups:
    """A file's groups, in order. They are kept as columns, so that thousands take no time to list."""

    def __init__(self, firsts: Column, frames: Column, offsets: Column) -> None:
        self._columns = firsts, frames, offsets
        self.stop = int(firsts[-1] + frames[-1]) if len(firsts) else 0  # the frame after the last group

    def __iter__(self) -> Iterator[Group]:
        return map(Group, *(map(int, column) for column in self._columns))

    def at_or_before(self, number: int) -> Group | None:
        """The last group that starts no later than this frame."""
        place = bisect.bisect_right(self._columns[0], min(number, self.stop)) - 1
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
    parse = _parse_short if length <= _SHORT else _parse_long
    columns = parse(access.read(access.size - _TAIL - length, length), access.size)
    if columns is None:
        return None
    firsts, frames, offsets = columns
    if len(firsts) < 2 or firsts[0] or offsets[-1] > access.size:
        return None
    packet, end, *_ = packets.read(access, int(offsets[-1]), seed)
    intact = packet and (packet.type, packet.first, end) == (packets.END, firsts[-1], access.size)
    return Groups(firsts[:-1], frames[1:], offsets[:-1]) if intact else None


def _parse_long(entries: bytes, file_size: int) -> tuple[Column, Column, Column] | None:
    """Each entry's first frame, the frames since the entry before, and its offset. None if they are impossible."""
    try:
        numbers = varints(entries)
    except FormatError:
        return None
    if len(numbers) % 2 or numbers.sum(dtype=float) > 2 * file_size:
        return None
    frames, sizes = numbers.astype(np.int64).reshape(-1, 2).T
    return (frames.cumsum(), frames, sizes.cumsum()) if ((frames[1:] > 0) & (frames[1:] < sizes[1:])).all() else None


def _parse_short(entries: bytes, file_size: int) -> tuple[Column, Column, Column] | None:
    """The same without NumPy, whose calls cost more than a few entries do."""
    numbers, value, shift = [], 0, 0
    for byte in entries:
        value, shift = value | (byte & 127) << shift, shift + 7
        if byte < 128 and shift <= 70:
            numbers.append(value)
            value = shift = 0
    if shift or len(numbers) % 2 or sum(numbers) > 2 * file_size:
        return None
    frames, sizes = numbers[::2], numbers[1::2]
    possible = all(frames[1:]) and all(map(operator.lt, frames[1:], sizes[1:]))
    return ([*accumulate(frames)], frames, [*accumulate(sizes)]) if possible else None
