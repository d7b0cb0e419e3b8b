"""The order in which a packet's frames are coded, and what each is predicted from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream import layers
from mscvideo._bitstream.entropy.streams import Memory
from mscvideo._bitstream.motion import compensation, motion_field
from mscvideo._bitstream.motion.prediction import Neighbours
from mscvideo._bitstream.values.scale import Scale

STRIDE = 16  # from one frame that is predicted from the past alone to the next


class Turn(NamedTuple):
    frame: int  # counted without repeats; -1 is the last frame of the group's packet before
    references: tuple[int, ...]
    depth: int  # 0 for the first frame, 1 for those a stride apart, and one more with each halving


class Reference(NamedTuple):
    """What a decoded frame leaves for others."""

    codes: np.ndarray  # with its holes filled
    hole_mask: np.ndarray
    memory: Memory
    motion: np.ndarray | None
    distances: tuple[int, int]  # in time, to its own first and last reference
    depth: int

    def carried(self, scale: Scale, before: Scale) -> "Reference":
        """As the next packet sees it."""
        return self._replace(codes=scale.convert(self.codes, before), depth=0)


def turns(count: int, continued: bool) -> list[Turn]:
    """Level by level, so that the frames of a level can be coded side by side."""
    anchors = [*range(0, count - 1, STRIDE), count - 1]
    spans = list(zip(anchors, anchors[1:], strict=False))
    result = [Turn(0, (-1,) if continued else (), 0), *(Turn(b, (a,), 1) for a, b in spans)]
    for depth in range(2, STRIDE):
        spans = [(a, b) for a, b in spans if b - a > 1]
        result += [Turn((a + b) // 2, (a, b), depth) for a, b in spans]
        spans = [half for a, b in spans for half in ((a, (a + b) // 2), ((a + b) // 2, b))]
    return result


def referenced(turns: Sequence[Turn]) -> set[int]:
    """The frames that others in the packet are predicted from."""
    return {frame for turn in turns for frame in turn.references}


def closest(references: Sequence[Reference]) -> int:
    """Which reference was coded last. A frame inherits its models, and expects its motion."""
    return int(len(references) == 2 and references[1].depth >= references[0].depth)


def inherited(references: Sequence[Reference]) -> Memory:
    return dict(references[closest(references)].memory) if references else {}


def _distances(turn: Turn) -> tuple[int, int]:
    return (turn.references[0] - turn.frame, turn.references[-1] - turn.frame) if turn.references else (-1, -1)


def neighbours(turn: Turn, references: Sequence[Reference]) -> Neighbours:
    last, (back, ahead) = references[closest(references)], _distances(turn)
    seen = np.zeros((0, 0, motion_field.COLUMNS), np.int32) if last.motion is None else last.motion
    share = ((ahead - back) // 2 - compensation.SHARES * back) // (ahead - back) if ahead > back else 0
    return Neighbours(
        [each.codes for each in references], motion_field.Expected(seen, last.distances, (back, ahead)), share
    )


def leave(turn: Turn, codes: np.ndarray, hole_mask: np.ndarray, memory: Memory, motion: np.ndarray | None) -> Reference:
    return Reference(layers.filled(codes, hole_mask), hole_mask, memory, motion, _distances(turn), turn.depth)
