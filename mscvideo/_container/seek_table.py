"""Finds the group that holds a frame, in a seekable file."""

import bisect
from collections.abc import Iterator

from mscvideo._container.damage import Damage, DamageError
from mscvideo._container.demuxer import Demuxer, Piece
from mscvideo._container.index import Group


class SeekTable:
    """The file's groups, taken from its index or, if it has none, from a walk over its packets."""

    def __init__(self, demuxer: Demuxer) -> None:
        self._demuxer = demuxer
        self._damage: list[Damage] = []
        self._groups = demuxer.read_index() or self._walk()
        self._firsts = [group.first for group in self._groups]

    def count(self) -> int:
        """The number of frames, lost ones included. Raises DamageError if the file has no intact end."""
        if self._damage and (self._damage[-1].stop is None or self._damage[-1].trailing):
            raise DamageError(str(self._damage[-1]))
        return max([group.first + group.frames for group in self._groups[-1:]] + [d.stop or 0 for d in self._damage])

    def reaches(self, number: int) -> bool:
        """Whether the clip is known to be long enough to have this frame."""
        return bool(self._groups) and number < self._groups[-1].first + self._groups[-1].frames

    def find(self, number: int) -> Group:
        position = bisect.bisect_right(self._firsts, number) - 1
        if position >= 0 and number < self._firsts[position] + self._groups[position].frames:
            return self._groups[position]
        for damage in self._damage:
            if damage.first <= number and (damage.stop is None or number < damage.stop):
                raise DamageError(str(damage))
        raise IndexError(f"there is no frame {number} in a clip of {self.count()}")

    def pieces(self, group: Group) -> Iterator[Piece | Damage]:
        """The group's packets, up to the first fault."""
        stop = group.first + group.frames
        for event in self._demuxer.walk(group):
            if isinstance(event, Damage):
                if event.stop != event.first:
                    yield event
                    return
            elif event.stop > stop or event.starts != (event.first == group.first):
                break
            else:
                yield event
                if event.stop == stop:
                    return
        yield Damage(group.first, stop, "the index does not match the packets")

    def _walk(self) -> list[Group]:
        groups: list[Group] = []
        for event in self._demuxer.walk():
            if isinstance(event, Damage):
                self._damage.append(event)
            else:
                first, _, offset = Group(event.first, 0, event.offset) if event.starts else groups.pop()
                groups.append(Group(first, event.stop - first, offset))
        return groups
