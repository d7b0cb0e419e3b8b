"""A frame's inter prediction: whether it has a motion field, and what that field predicts."""

from collections.abc import Sequence

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.entropy.number_lists import Topic, code_number
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.motion import compensation, motion_field
from mscvideo._bitstream.motion.compensation import BOTH, FIRST, USE, WEIGHT_ONE, ReferencePair
from mscvideo._bitstream.motion.motion_field import COLUMNS, Quadtree, TemporalPredictor
from mscvideo._bitstream.references import Reference, closest


class InterPrediction:
    """Here a motion field of None stands for zero motion from all references."""

    def __init__(self, entry: CodingOrderEntry, references: Sequence[Reference]) -> None:
        self._frames = [reference.codes for reference in references]
        last, (back, ahead) = closest(references), entry.distances
        colocated = np.zeros((0, 0, COLUMNS), np.int32) if last.motion is None else last.motion
        self._temporal = TemporalPredictor(colocated, last.distances, (back, ahead))
        # The nearer reference weighs more.
        self._second_weight = ((ahead - back) // 2 - WEIGHT_ONE * back) // (ahead - back) if ahead > back else 0

    def reference_pair(self) -> ReferencePair:
        return compensation.reference_pair(self._frames, self._second_weight)

    def new_quadtree(self) -> Quadtree:
        shape = compensation.field_shape(*self._frames[0].shape[1:])
        return motion_field.new_quadtree(shape, self._temporal, len(self._frames) == 2)

    def code_motion(self, coder: Coder, chosen: np.ndarray | None, qstep: int) -> np.ndarray | None:
        if not code_number(coder, Topic.HAS_MOTION, chosen is not None):
            return None
        quadtree = self.new_quadtree() if chosen is None else self.new_quadtree()._replace(field=chosen)
        motion_field.code(coder, quadtree, self._frames[0], qstep)
        return quadtree.field

    def predict(self, motion: np.ndarray | None) -> np.ndarray:
        if motion is None:
            motion = self.new_quadtree().field
            motion[..., USE] = BOTH if len(self._frames) == 2 else FIRST
        return compensation.predict(self.reference_pair(), motion)
