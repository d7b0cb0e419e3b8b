"""The order in which a packet's frames are coded, and what each is predicted from: a hierarchy of B frames."""

from collections.abc import Sequence
from typing import NamedTuple

from mscvideo._errors import FormatError

MINI_GOP = 16  # frames from one that is predicted from the past alone to the next


class CodingOrderEntry(NamedTuple):
    frame: int  # counted without repeats; -1 is the last frame of the group's previous packet
    references: tuple[int, ...]
    layer: int  # temporal: 0 for the first frame, 1 for the end of each mini-GOP, and one more with each halving
    chosen: bool = False  # version 2: the packet names the references, which need not be near in time

    @property
    def distances(self) -> tuple[int, int]:
        """In frames, to the first and the last reference. Backward is negative."""
        if self.chosen:
            return -1, 1
        return (self.references[0] - self.frame, self.references[-1] - self.frame) if self.references else (-1, -1)

    def without_references(self) -> "CodingOrderEntry":
        return CodingOrderEntry(self.frame, (), self.layer)


def coding_order(count: int, continued: bool) -> list[CodingOrderEntry]:
    """Layer by layer, so that a layer's frames can be coded in parallel. `continued` says that frame -1 exists."""
    anchors = [*range(0, count - 1, MINI_GOP), count - 1]
    spans = list(zip(anchors, anchors[1:], strict=False))
    order = [CodingOrderEntry(0, (-1,) if continued else (), 0), *(CodingOrderEntry(b, (a,), 1) for a, b in spans)]
    while spans := [(a, b) for a, b in spans if b - a > 1]:
        layer = order[-1].layer + 1
        order += [CodingOrderEntry((a + b) // 2, (a, b), layer) for a, b in spans]
        spans = [half for a, b in spans for half in ((a, (a + b) // 2), ((a + b) // 2, b))]
    return order


def candidates(order: Sequence[CodingOrderEntry], place: int) -> list[int]:
    """The frames that the one at this place may choose as references: earlier ones of its mini-GOP, or at its start."""
    start = (order[place].frame - 1) // MINI_GOP * MINI_GOP
    return [entry.frame for entry in order[:place] if start <= entry.frame <= start + MINI_GOP]


def write_choices(order: Sequence[CodingOrderEntry]) -> bytes:
    """A byte for each frame: its two references' places among its candidates, or 0 for the usual ones."""
    if not any(entry.chosen for entry in order):
        return b""
    choices = bytearray(len(order))
    for place, entry in enumerate(order):
        if entry.chosen:
            first, second = map(candidates(order, place).index, entry.references)
            choices[place] = first << 4 | second
    return bytes(choices)


def with_choices(order: list[CodingOrderEntry], choices: bytes) -> list[CodingOrderEntry]:
    if choices and len(choices) != len(order):
        raise FormatError("a packet's references do not match its frames")
    for place, choice in enumerate(choices):
        if choice:
            frames, (first, second) = candidates(order, place), divmod(choice, 16)
            if first == second or max(first, second) >= len(frames):
                raise FormatError("a frame's reference does not exist")
            order[place] = order[place]._replace(references=(frames[first], frames[second]), chosen=True)
    return order


def referenced(order: Sequence[CodingOrderEntry]) -> set[int]:
    """The frames that others in the packet are predicted from."""
    return {frame for entry in order for frame in entry.references}
