"""The order in which a packet's frames are coded, and what each is predicted from: a hierarchy of B frames."""

from collections.abc import Sequence
from typing import NamedTuple

MINI_GOP = 16  # frames from one that is predicted from the past alone to the next


class CodingOrderEntry(NamedTuple):
    frame: int  # counted without repeats; -1 is the last frame of the group's previous packet
    references: tuple[int, ...]
    layer: int  # temporal: 0 for the first frame, 1 for the end of each mini-GOP, and one more with each halving

    @property
    def distances(self) -> tuple[int, int]:
        """In frames, to the first and the last reference. Backward is negative."""
        return (self.references[0] - self.frame, self.references[-1] - self.frame) if self.references else (-1, -1)


def coding_order(count: int, continued: bool) -> list[CodingOrderEntry]:
    """Layer by layer, so that a layer's frames can be coded in parallel. `continued` says that frame -1 exists."""
    anchors = [*range(0, count - 1, MINI_GOP), count - 1]
    spans = list(zip(anchors, anchors[1:], strict=False))
    order = [CodingOrderEntry(0, (-1,) if continued else (), 0), *(CodingOrderEntry(b, (a,), 1) for a, b in spans)]
    for layer in range(2, MINI_GOP):
        spans = [(a, b) for a, b in spans if b - a > 1]
        order += [CodingOrderEntry((a + b) // 2, (a, b), layer) for a, b in spans]
        spans = [half for a, b in spans for half in ((a, (a + b) // 2), ((a + b) // 2, b))]
    return order


def referenced(order: Sequence[CodingOrderEntry]) -> set[int]:
    """The frames that others in the packet are predicted from."""
    return {frame for entry in order for frame in entry.references}
