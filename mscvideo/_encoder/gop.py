"""Encodes one group of pictures: settles its target, and chooses between the segment and the predictive method."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, Layout, Loss
from mscvideo._encoder import target as targets
from mscvideo._encoder.codes import scale_around
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.target import Target
from mscvideo._encoder.tuning import MethodChoice
from mscvideo._invalid import find_holes, hole_value
from mscvideo._jit.fork import cached_property, delay_fork
from mscvideo._settings import Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.predictive.encoder import PredictiveEncoder
    from mscvideo._encoder.segments import SegmentsEncoder
    from mscvideo._encoder.source import CodedFrame

Coded = tuple[Chunk, Loss]
_LOSSLESS = Target(None, None, None, None, False, None)


class GroupEncoder:
    """A method's code is imported only when it is needed."""

    def __init__(self, layout: Layout, settings: Settings, workers: Workers) -> None:
        self._layout, self._settings, self._workers = layout, settings, workers
        self._invalid = hole_value(layout.dtype, settings.invalid)
        self._target: Target | None = None
        self._is_predictive = False  # once a live group has changed to that method, it stays there
        self._first_size = 0

    def encode(self, frames: list[np.ndarray]) -> Coded:
        """Encode one packet: the whole group, or with low latency its next frame."""
        settings = self._settings
        if settings.lossless or 0 in (settings.rmse, settings.max_error):
            return _encode_predictive(self._predictive, frames, _LOSSLESS)
        hole_masks = self._workers.map(lambda frame: find_holes(frame, self._invalid), frames)
        scale = scale_around(frames, hole_masks, self._invalid)
        if settings.inverse:
            targets.check_inverse(scale)
        target = self._target or targets.resolve(settings, frames, hole_masks, scale, self._invalid)
        self._target = target if scale.span else None  # a blank frame says nothing about those to come
        if target.inverse and scale.low <= 0:  # the default rule's choice no longer fits a live stream
            return _encode_predictive(self._predictive, frames, _LOSSLESS)
        scale = dataclasses.replace(scale, inverse=target.inverse)
        if not self._is_predictive and self._suits_segments(scale, target):
            self._segments.load(frames, hole_masks, scale, target)
            if self._first_frame_suits_segments(frames[0], target) and (coded := self._segments.finish()):
                return self._guard_against_late_noise(coded, frames, target)
        self._is_predictive = True
        return _encode_predictive(self._predictive, frames, target)

    def _suits_segments(self, scale: Scale, target: Target) -> bool:
        errors = [error for error in (target.rmse, target.max_error) if error is not None]
        if not scale.usable or any(error <= MethodChoice.FINEST_ERROR * scale.span for error in errors) or 0 in errors:
            return False
        if target.rmse is not None or not target.limits_error:
            return True
        nearly_lossless = scale.dtype.kind == "u" and not scale.inverse and errors[0] < MethodChoice.MIN_INTEGER_BOUND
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
        chunk, _ = _encode_predictive(self._new_predictive(), [frame], target)
        return chunk.records[0].size < size

    def _guard_against_late_noise(self, coded: Coded, frames: list[np.ndarray], target: Target) -> Coded:
        """Noise can follow a clean first frame. If a frame came out very large, try the predictive method too."""
        sizes = [record.size for record in coded[0].records]
        self._first_size = self._first_size or sizes[0]
        heavy = MethodChoice.HEAVY_BPP * frames[0].size / 8 + MethodChoice.HEAVY_SPARE_BYTES
        if max(sizes) <= max(MethodChoice.HEAVY_GROWTH * self._first_size, heavy) or not target.limits_error:
            return coded
        rival = self._new_predictive()
        other = _encode_predictive(rival, frames, target)
        if sum(record.size for record in other[0].records) >= sum(sizes):
            return coded
        self._predictive, self._is_predictive = rival, True
        return other

    def _new_predictive(self) -> "PredictiveEncoder":
        with delay_fork():
            from mscvideo._encoder.predictive.encoder import PredictiveEncoder

        return PredictiveEncoder(self._layout, self._settings, self._workers)

    @cached_property
    def _predictive(self) -> "PredictiveEncoder":
        return self._new_predictive()

    @cached_property
    def _segments(self) -> "SegmentsEncoder":
        with delay_fork():
            from mscvideo._encoder.segments import SegmentsEncoder

        return SegmentsEncoder(self._settings, self._workers)


def _encode_predictive(encoder: "PredictiveEncoder", frames: list[np.ndarray], target: Target) -> Coded:
    return encoder.encode(frames, max_error=target.max_error, rmse=target.rmse, inverse=target.inverse)
