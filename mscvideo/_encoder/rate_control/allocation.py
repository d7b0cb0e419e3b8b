"""Gives each frame of a packet the lambda that its temporal layer calls for, and has it coded.

Log lambda is in the target's squared units a bit throughout rate control. Here it becomes lambda in squared codes.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry, coding_order, referenced
from mscvideo._bitstream.references import Reference
from mscvideo._encoder.mode_decision import ModeDecision
from mscvideo._encoder.rate_control.root_finding import clamp
from mscvideo._encoder.source import CodedFrame, SourceFrames
from mscvideo._encoder.tuning import WORST_FRAME, Allocation


class Allocator:
    def __init__(self, source: SourceFrames, modes: ModeDecision) -> None:
        self._source, self._modes = source, modes
        self._set_order(coding_order(len(source.frames), source.previous_reference is not None))
        self.samples = [frame.valid * frame.copies for frame in source.frames]
        self.dependence = 0.0  # about 1 if prediction gives most of a frame for free

    def choose_references(self) -> None:
        self._set_order(self._modes.choose_references(self.order))

    def flatten(self) -> None:
        self._set_order(self._modes.flatten(self.order))

    def _set_order(self, order: list[CodingOrderEntry]) -> None:
        self.order = order
        self._needed = referenced(order) | {len(order) - 1}  # the last is the next packet's reference

    def is_unpredicted(self, entry: CodingOrderEntry) -> bool:
        return self._modes.is_unpredicted(entry)

    def lambda_in_codes(self, log_lambda: float) -> float:
        return math.exp(clamp(log_lambda - 2 * math.log(self._source.scale.unit), *Allocation.LOG_LAMBDA_RANGE))

    def offset(self, entry: CodingOrderEntry) -> float:
        """What a frame adds to the packet's log lambda. A bound alone leaves the references good enough."""
        if self._source.target.is_bound_alone:
            return 0.0
        hierarchy = min(1.0, math.log2(len(self.order)) / Allocation.FULL_HIERARCHY)
        return self.dependence * Allocation.LAYER_OFFSETS[entry.layer] * hierarchy

    def shares(self, in_bytes: bool) -> list[float]:
        """What each frame is likely to spend, relative to the others, in display order."""
        entries = sorted(self.order)
        if in_bytes:
            return [(1 - Allocation.SIZE_DECAY * self.dependence) ** entry.layer for entry in entries]
        by_layer = [math.exp(Allocation.ERROR_SLOPE * self.offset(entry)) for entry in entries]
        by_detail = [detail**Allocation.DETAIL_EXPONENT for detail in self._modes.details()]
        return [math.prod(factors) for factors in zip(self.samples, by_layer, by_detail, strict=True)]

    def error_limit(self, entry: CodingOrderEntry) -> float:
        """The most squared error that one frame may have."""
        rmse = self._source.target.rmse
        return math.inf if rmse is None or len(self.order) == 1 else WORST_FRAME * rmse**2 * self.samples[entry.frame]

    def exceeds_a_limit(self, frames: Sequence[CodedFrame]) -> bool:
        """`frames` are the packet's, in coding order."""
        return any(coded.error > self.error_limit(entry) for coded, entry in zip(frames, self.order, strict=True))

    def code(
        self,
        entry: CodingOrderEntry,
        log_lambda: float,
        wait_for: Callable[[int], CodedFrame] | None = None,
        boundary_offset: float = 0.0,
    ) -> CodedFrame:
        """Code a frame, again at lower lambdas if its error is too far above the target.

        `wait_for` gives the packet's other frames. The segmentation's log lambda is higher by `boundary_offset`.
        """

        def references() -> list[Reference]:
            if wait_for and entry.frame:
                return [wait_for(frame).reference for frame in entry.references]
            return [self._source.previous_reference] if self._source.previous_reference else []

        log_lambda, limit = log_lambda + self.offset(entry), self.error_limit(entry)
        for _ in range(Allocation.RETRIES):
            coded = self._modes.code(entry, self.lambda_in_codes(log_lambda), references, math.exp(boundary_offset))
            if coded.error <= limit:
                break
            log_lambda -= Allocation.RETRY_STEP + Allocation.RETRY_SLOPE * min(math.log(coded.error / limit), 1.0)
        if entry.frame in self._needed:
            return coded
        freed = coded.reference._replace(codes=np.zeros(0, np.int32), contexts={}, motion=None, partitions=())
        return coded._replace(reference=freed)
