"""Finds the group that holds a frame, in a seekable file."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from mscvideo._container.damage import Damage, DamageError
from mscvideo._container.demuxer import Demuxer, Piece
from mscvideo._container.index import Group, Groups
from mscvideo._jit.fork import cached_property


class SeekTable:
    """The file's groups, taken from its index or, if it has none, from a walk over its packets."""

    def __init__(self, demuxer: Demuxer) -> None:
        self._demuxer, self._index = demuxer, demuxer.read_index()
        self._asked = False

    def count(self) -> int:
        """The number of frames, lost ones included. Raises DamageError if the file has no intact end."""
        groups, damage = self._contents
        if damage and (damage[-1].stop is None or damage[-1].trailing):
            raise DamageError(str(damage[-1]))
        return max([groups.stop] + [each.stop or 0 for each in damage])

    def reaches(self, number: int) -> bool:
        """Whether the clip is known to be long enough to have this frame."""
        return max(number, 0) < self._contents[0].stop

    def find(self, number: int) -> Group:
        groups, damage = self._contents
        if (group := groups.at_or_before(number)) and number < group.first + group.frames:
            return group
        for each in damage:
            if each.first <= number and (each.stop is None or number < each.stop):
                raise DamageError(str(each))
        raise IndexError(f"there is no frame {number} in a clip of {self.count()}")

    def locate(self, number: int) -> Group:
        """Like `find`, but the first call avoids the walk. In a damaged file, `pieces` may then refuse the group."""
        asked, self._asked = self._asked, True
        guess = None if asked or self._index or "_contents" in vars(self) else self._demuxer.skim(number)
        return guess or self.find(number)

    def pieces(self, group: Group, wanted: range | None = None) -> Iterator[Piece | Damage]:
        """The group's packets, up to the first fault. `wanted` is that of `Demuxer.walk`."""
        stop = group.first + group.frames
        for event in self._demuxer.walk(group, wanted):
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

    def pieces_of(self, wanted: range) -> Iterator[Piece | Damage]:
        """The packets that these frames may depend on. Their numbers must rise."""
        for group, numbers in groupby(wanted, self.find):
            *_, last = numbers
            for event in self.pieces(group, wanted):
                yield event
                if event.stop is None or event.stop > last:
                    break

    @cached_property
    def _contents(self) -> tuple[Groups, list[Damage]]:
        if self._index:
            return self._index, []
        groups: list[Group] = []
        damage = []
        for event in self._demuxer.walk(wanted=range(0)):
            if isinstance(event, Damage):
                damage.append(event)
            else:
                first, _, offset = Group(event.first, 0, event.offset) if event.starts else groups.pop()
                groups.append(Group(first, event.stop - first, offset))
        return Groups(*np.array(groups, np.int64).reshape(-1, len(Group._fields)).T), damage
