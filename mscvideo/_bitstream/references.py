"""What a decoded frame hands on to the frames that are predicted from it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.values.scale import Scale

if TYPE_CHECKING:
    from mscvideo._bitstream.geometry.parts import Cameras


class Partition(NamedTuple):
    """The blocks of one channel of a hybrid frame."""

    cells: np.ndarray  # for each cell, the number of its block
    blocks: np.ndarray


class Reference(NamedTuple):
    codes: np.ndarray  # with its holes filled; a hybrid frame keeps what it decoded there
    hole_mask: np.ndarray
    contexts: ContextState
    motion: np.ndarray | None
    distances: tuple[int, int]  # to its own references
    layer: int
    partitions: Sequence[Partition] = ()
    cameras: "Cameras | None" = None  # of a warped frame

    @classmethod
    def of(
        cls,
        entry: CodingOrderEntry,
        codes: np.ndarray,
        hole_mask: np.ndarray,
        contexts: ContextState,
        motion: np.ndarray | None = None,
    ) -> "Reference":
        return cls(codes, hole_mask, contexts, motion, entry.distances, entry.layer)

    def for_next_packet(self, scale: Scale, own_scale: Scale) -> "Reference":
        """This frame as frame -1 of a packet with the given scale."""
        return self._replace(codes=scale.convert(self.codes, own_scale), layer=0)


def closest(references: Sequence[Reference]) -> Reference:
    """The reference that was coded last. It supplies a frame's context state and its temporal motion predictor."""
    return references[len(references) == 2 and references[1].layer >= references[0].layer]


def crossing_side(references: Sequence[Reference]) -> int:
    """Which of the closest reference's own two references lies across this frame from it."""
    return int(len(references) == 2 and closest(references) is references[0])


def inherited_contexts(references: Sequence[Reference]) -> ContextState:
    return dict(closest(references).contexts) if references else {}


def previous_holes(references: Sequence[Reference]) -> np.ndarray | None:
    """The mask that a frame's holes are coded against."""
    return references[0].hole_mask if references else None
