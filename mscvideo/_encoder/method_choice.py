"""Encodes a lossy group by the segment method or the predictive one, whichever is smaller."""

import dataclasses
import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, FrameRecord, Layout, Loss, Stream
from mscvideo._encoder.codes import scale_around
from mscvideo._encoder.hole_masks import hole_mask_of
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.target import Target
from mscvideo._encoder.tuning import MethodChoice
from mscvideo._invalid import HoleRule
from mscvideo._jit.fork import cached_property, delay_fork
from mscvideo._known_cameras import KnownCameras
from mscvideo._settings import Settings
from mscvideo._workers import Workers

if TYPE_CHECKING:
    from mscvideo._encoder.predictive.encoder import PredictiveEncoder
    from mscvideo._encoder.segments import SegmentsEncoder

Coded = tuple[Chunk, Loss]


class LossyEncoder:
    """A method's code is imported only when it is needed."""

    def __init__(self, layout: Layout, settings: Settings, workers: Workers, invalid: HoleRule) -> None:
        self._layout, self._settings, self._workers, self.invalid = layout, settings, workers, invalid
        self._predictive: PredictiveEncoder | None = None  # once a live group has taken that method, it stays there
        self._first_size = self._predictive_first = 0  # the group's first frame, by each method
        self.predictive_sizes: list[int] = []  # of the last packet's frames, if that method was tried on them

    def encode(self, frames: list[np.ndarray], target: Target, cameras: KnownCameras | None = None) -> Coded:
        if self._predictive:
            return self._predictive.encode(frames, target)
        hole_masks = self._workers.map(lambda frame: hole_mask_of(frame, self.invalid), frames)
        scale = dataclasses.replace(scale_around(frames, hole_masks, self.invalid), domain=target.domain)
        coded, ratio, (low, high) = None, 0.0, self._close_ratios(frames, target)
        if self._suits_segments(scale, target):
            self._segments.load(frames, hole_masks, scale, target, cameras)
            ratio = self._first_frame_ratio(frames[0], target)
            coded = self._segments.finish() if ratio >= low else None
            if coded and len(frames) == 1 and self._may_compare_whole(target):
                ratio = min(ratio, self._predictive_ratio(frames[0], target, coded[0].size))
        if coded and not self._turned_noisy(coded[0], frames[0].size, target) and ratio * _changed_share(frames) > high:
            return coded
        encoder = self._new_predictive()
        other = encoder.encode(frames, target, coded[0].size if coded else math.inf)
        self.predictive_sizes = [record.size for record in other[0].records]
        if coded and coded[0].size * _decoding_penalty(coded[0], frames[0].size, target) <= other[0].size:
            return coded
        self._predictive = encoder
        return other

    def _close_ratios(self, frames: list[np.ndarray], target: Target) -> tuple[float, float]:
        """The ratios of the first frame between which both methods code the whole packet."""
        small = len(frames) * frames[0].size <= MethodChoice.SMALL_PACKET
        if small and self._may_compare_whole(target):
            return MethodChoice.LEAST_SMALL_RATIO, math.inf
        return MethodChoice.CLOSE_RATIOS

    def _may_compare_whole(self, target: Target) -> bool:
        return target.limits_error and self._settings.operator == "multiscale" and not self._settings.low_latency

    def _suits_segments(self, scale: Scale, target: Target) -> bool:
        finest = min((error for error in (target.rmse, target.max_error) if error is not None), default=math.inf)
        if not scale.usable or finest <= max(MethodChoice.FINEST_ERROR * scale.span, MethodChoice.MIN_ERROR):
            return False
        if not target.is_bound_alone:
            return True
        whole = scale.dtype.kind == "u" and scale.domain == Domain.LINEAR
        allowed = self._settings.operator == "multiscale" and Preset(self._settings.preset).segments_for_bound
        return allowed and not (whole and finest < MethodChoice.MIN_INTEGER_BOUND)

    def _first_frame_ratio(self, frame: np.ndarray, target: Target) -> float:
        """A group's first frame by the predictive method, over its size as segments. Infinite if not worth a trial."""
        if not self._segments.can_look_ahead:
            return math.inf
        if (first := self._segments.code_first()) is None:
            return 0.0
        if not target.limits_error:
            return math.inf
        size = first.record.size
        if target.rmse is not None:
            least, most = MethodChoice.ERROR_SHARES
            share = first.error / max(first.loss.samples, 1) / target.rmse**2
            size *= min(max(share, least), most) ** MethodChoice.SIZE_EXPONENT
        ratio = self._predictive_ratio(frame, target, size)
        return 0.0 if _has_dense_blocks(first.record, size, frame.size) and ratio < 1 else ratio

    def _predictive_ratio(self, frame: np.ndarray, target: Target, size: float) -> float:
        """The same, given that size. For a lone frame it is worth asking again: the first guess may be far off."""
        if target.rmse is not None and 8 * size < MethodChoice.NOISY_BPP * frame.size + MethodChoice.NOISY_SPARE_BITS:
            return math.inf
        if not self._predictive_first:
            self._predictive_first = self._new_predictive().encode([frame], target, rival_size=0)[0].records[0].size
        return self._predictive_first / size

    def _turned_noisy(self, chunk: Chunk, samples: int, target: Target) -> bool:
        """Whether a frame came out very large, as when noise follows a clean first frame."""
        sizes = [record.size for record in chunk.records]
        self._first_size = self._first_size or sizes[0]
        return target.limits_error and max(sizes) > max(
            MethodChoice.HEAVY_GROWTH * self._first_size, _heavy_size(samples)
        )

    def _new_predictive(self) -> "PredictiveEncoder":
        with delay_fork():
            from mscvideo._encoder.predictive.encoder import PredictiveEncoder

        return PredictiveEncoder(self._layout, self._settings, self._workers, self.invalid)

    @cached_property
    def _segments(self) -> "SegmentsEncoder":
        with delay_fork():
            from mscvideo._encoder.segments import SegmentsEncoder

        return SegmentsEncoder(self._settings, self._workers)


def noisy_frames(sizes: list[int], samples: int) -> list[bool]:
    """From their predictive sizes: which frames are noise among cleaner ones. A repeat is one byte."""
    coded = [size for size in sizes if size > 1]
    threshold = max(MethodChoice.NOISE_JUMP * min(coded, default=0), _heavy_size(samples))
    noisy: list[bool] = []
    for size in sizes:
        noisy.append(noisy[-1] if noisy and size <= 1 else size > threshold)
    return noisy


def _has_dense_blocks(record: FrameRecord, size: float, samples: int) -> bool:
    return Stream.SAMPLES in record.streams and 8 * size > MethodChoice.DENSE_BPP * samples


def _decoding_penalty(chunk: Chunk, samples: int, target: Target) -> float:
    """Dense blocks decode more slowly than predictive video does, so they must be smaller by a margin."""
    slow = all(_has_dense_blocks(record, record.size, samples) for record in chunk.records)
    return MethodChoice.DENSE_MARGIN if slow and not target.is_still and samples > MethodChoice.SMALL_PACKET else 1.0


def _changed_share(frames: list[np.ndarray]) -> float:
    """The predictive method codes unchanged samples almost for free, so its first frame overstates the others."""
    rows = [frame[:: MethodChoice.SAMPLED_ROWS].view(f"u{frame.itemsize}") for frame in frames]
    changed = 1 + sum(float((after != before).mean()) for before, after in pairwise(rows))
    return max(changed / len(frames), MethodChoice.MIN_CHANGED_SHARE)


def _heavy_size(samples: int) -> float:
    """The bytes above which a frame may be noise."""
    return MethodChoice.HEAVY_BPP * samples / 8 + MethodChoice.HEAVY_SPARE_BYTES
