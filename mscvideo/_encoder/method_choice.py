"""Encodes a lossy group by the segment method or the predictive one, whichever is smaller."""

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, Layout, Loss
from mscvideo._encoder.codes import scale_around
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.target import Target
from mscvideo._encoder.tuning import MethodChoice
from mscvideo._invalid import HoleRule, find_holes
from mscvideo._settings import Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.predictive.encoder import PredictiveEncoder
    from mscvideo._encoder.segments import SegmentsEncoder
    from mscvideo._encoder.source import CodedFrame

Coded = tuple[Chunk, Loss]


class LossyEncoder:
    """A method's code is imported only when it is needed."""

    def __init__(self, layout: Layout, settings: Settings, workers: Workers, invalid: HoleRule) -> None:
        self._layout, self._settings, self._workers, self._invalid = layout, settings, workers, invalid
        self._is_predictive = False  # once a live group has changed to that method, it stays there
        self._first_size = 0

    def encode(self, frames: list[np.ndarray], target: Target) -> Coded:
        hole_masks = self._workers.map(lambda frame: find_holes(frame, self._invalid), frames)
        scale = dataclasses.replace(scale_around(frames, hole_masks, self._invalid), domain=target.domain)
        if not self._is_predictive and self._suits_segments(scale, target):
            self._segments.load(frames, hole_masks, scale, target)
            if self._first_frame_suits_segments(frames[0], target) and (coded := self._segments.finish()):
                return self._guard_against_late_noise(coded, frames, target)
        self._is_predictive = True
        return self._predictive.encode(frames, target)

    def _suits_segments(self, scale: Scale, target: Target) -> bool:
        errors = [error for error in (target.rmse, target.max_error) if error is not None]
        if not scale.usable or min(errors, default=np.inf) <= max(
            MethodChoice.FINEST_ERROR * scale.span, MethodChoice.MIN_ERROR
        ):
            return False
        if target.rmse is not None or not target.limits_error:
            return True
        whole = scale.dtype.kind == "u" and scale.domain == Domain.LINEAR
        nearly_lossless = whole and errors[0] < MethodChoice.MIN_INTEGER_BOUND
        allowed = self._settings.operator == "multiscale" and Preset(self._settings.preset).segments_for_bound
        return allowed and not nearly_lossless

    def _first_frame_suits_segments(self, frame: np.ndarray, target: Target) -> bool:
        if not self._segments.can_look_ahead:
            return True
        first = self._segments.code_first()
        return first is not None and not (target.limits_error and self._predictive_is_smaller(first, frame, target))

    def _predictive_is_smaller(self, first: "CodedFrame", frame: np.ndarray, target: Target) -> bool:
        size = first.record.size
        if target.rmse is not None:
            excess = first.error / max(first.loss.samples, 1) / target.rmse**2
            size *= max(excess, 1.0) ** MethodChoice.SIZE_EXPONENT
            if 8 * size < MethodChoice.NOISY_BPP * frame.size + MethodChoice.NOISY_SPARE_BITS:
                return False
        chunk, _ = self._new_predictive().encode([frame], target)
        return chunk.records[0].size < size

    def _guard_against_late_noise(self, coded: Coded, frames: list[np.ndarray], target: Target) -> Coded:
        """Noise can follow a clean first frame. If a frame came out very large, try the predictive method too."""
        sizes = [record.size for record in coded[0].records]
        self._first_size = self._first_size or sizes[0]
        heavy = MethodChoice.HEAVY_BPP * frames[0].size / 8 + MethodChoice.HEAVY_SPARE_BYTES
        if max(sizes) <= max(MethodChoice.HEAVY_GROWTH * self._first_size, heavy) or not target.limits_error:
            return coded
        rival = self._new_predictive()
        other = rival.encode(frames, target)
        if sum(record.size for record in other[0].records) >= sum(sizes):
            return coded
        self._predictive, self._is_predictive = rival, True
        return other

    def _new_predictive(self) -> "PredictiveEncoder":
        from mscvideo._encoder.predictive.encoder import PredictiveEncoder

        return PredictiveEncoder(self._layout, self._settings, self._workers, self._invalid)

    @cached_property
    def _predictive(self) -> "PredictiveEncoder":
        return self._new_predictive()

    @cached_property
    def _segments(self) -> "SegmentsEncoder":
        from mscvideo._encoder.segments import SegmentsEncoder

        return SegmentsEncoder(self._settings, self._workers)
