"""Encodes one group of frames, by the method that suits it."""

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, Layout, Loss
from mscvideo._encoder import target as targets
from mscvideo._encoder.codes import scale_around
from mscvideo._encoder.target import Target
from mscvideo._invalid import find_holes, hole_value
from mscvideo._settings import Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.predictive.encoder import PredictiveEncoder
    from mscvideo._encoder.segments import SegmentsEncoder
    from mscvideo._encoder.source import Result

_FINEST = 2**-18  # of the range: segments cannot promise a smaller error
_NOISY_BPP = 0.2  # from here on, sample-by-sample coding may be the smaller
_HEAVY_BPP = 1.0


class GroupEncoder:
    """A method's code is imported only when it is needed."""

    def __init__(self, layout: Layout, settings: Settings, workers: Workers) -> None:
        self._layout, self._settings, self._workers = layout, settings, workers
        self._invalid = hole_value(layout.dtype, settings.invalid)
        self._target: Target | None = None
        self._by_samples = False
        self._first_size = 0

    def encode(self, frames: list[np.ndarray]) -> tuple[Chunk, Loss]:
        """Call once with the whole group, or once for each frame."""
        settings = self._settings
        if settings.lossless or 0 in (settings.rmse, settings.max_error):
            return self._predictive.encode(frames, max_error=None, rmse=None, inverse=False)
        hole_mask = self._workers.map(lambda frame: find_holes(frame, self._invalid), frames)
        scale = scale_around(frames, hole_mask, self._invalid)
        if settings.inverse:
            targets.check_inverse(scale)
        target = self._target or targets.resolve(settings, frames, hole_mask, scale, self._invalid)
        self._target = target if scale.span else None  # a blank frame says nothing about those to come
        if target.inverse and scale.low <= 0:  # the default rule's choice no longer fits a live stream
            return self._predictive.encode(frames, max_error=None, rmse=None, inverse=False)
        scale = dataclasses.replace(scale, inverse=target.inverse)
        if not self._by_samples and self._suits_segments(scale, target):
            coded = self._segments.encode(
                frames, hole_mask, scale, target, lambda first: self._beaten(first, frames[0], target)
            )
            if coded:
                return self._unless_heavy(coded, frames, target)
        self._by_samples = True
        return self._predictive.encode(frames, max_error=target.max_error, rmse=target.rmse, inverse=target.inverse)

    def _suits_segments(self, scale: Scale, target: Target) -> bool:
        errors = [error for error in (target.rmse, target.max_error) if error is not None]
        if not scale.usable or any(error <= _FINEST * scale.span for error in errors) or 0 in errors:
            return False
        if target.rmse is None and target.bpp is None and target.weight is None:  # a bound alone
            whole = scale.dtype.kind == "u" and not scale.inverse
            return (
                self._settings.operator == "multiscale"
                and self._settings.preset != "fast"
                and not (whole and errors[0] < 2)
            )
        return True

    def _beaten(self, first: "Result", frame: np.ndarray, target: Target) -> bool:
        """Whether sample-by-sample coding does the first frame in fewer bytes."""
        if target.bpp is not None or target.weight is not None:
            return False
        size = first.record.size
        if target.rmse is not None:
            error = first.error / max(first.loss.samples, 1) / target.rmse**2
            size *= max(error, 1.0) ** 0.6
            if 8 * size < _NOISY_BPP * frame.size + 512:
                return False
        chunk, _ = self._new_predictive().encode(
            [frame], max_error=target.max_error, rmse=target.rmse, inverse=target.inverse
        )
        return chunk.records[0].size < size

    def _unless_heavy(self, coded: tuple[Chunk, Loss], frames: list[np.ndarray], target: Target) -> tuple[Chunk, Loss]:
        """A first frame may be no guide: noise can follow a blank one."""
        sizes = [record.size for record in coded[0].records]
        self._first_size = self._first_size or sizes[0]
        heavy = max(sizes) > max(2 * self._first_size, _HEAVY_BPP * frames[0].size / 8 + 64)
        if not heavy or target.bpp is not None or target.weight is not None:
            return coded
        rival = self._new_predictive()
        other = rival.encode(frames, max_error=target.max_error, rmse=target.rmse, inverse=target.inverse)
        if sum(record.size for record in other[0].records) >= sum(sizes):
            return coded
        self._predictive, self._by_samples = rival, True
        return other

    def _new_predictive(self) -> "PredictiveEncoder":
        from mscvideo._encoder.predictive.encoder import PredictiveEncoder

        return PredictiveEncoder(self._layout, self._settings, self._workers)

    @cached_property
    def _predictive(self) -> "PredictiveEncoder":
        return self._new_predictive()

    @cached_property
    def _segments(self) -> "SegmentsEncoder":
        from mscvideo._encoder.segments import SegmentsEncoder

        return SegmentsEncoder(self._settings, self._workers)
