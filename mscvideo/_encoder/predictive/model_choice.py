"""Chooses a group's sample model, from the settings and from how noisy its first frames are."""

import math

import numpy as np

from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._encoder.predictive.quantisers import Quantiser
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.target import Target
from mscvideo._invalid import HoleRule, find_holes
from mscvideo._settings import Settings

_DENSE_ROUGH_SHARE = 0.3  # above it the dense model beats the full and extended ones; below, it often loses
_MAX_UNCHANGED_SHARE = 0.5  # of the rough samples; detail that stays as it is from frame to frame is no noise
_MAX_DENSE_STEP = 1 << 14  # between most rough neighbours; on wider noise, as in floats, the dense model loses
_SAMPLED_ROWS = 13  # one pair of rows in this many is enough, and falls into step with no block size
_MIN_BOUNDED_SAMPLES = 1 << 20  # a shorter group cannot repay what a larger model has to learn
_MIN_BUSY_SAMPLES = 1 << 15  # in a frame; with fewer, the interleaved coders' last states cost over 1% of it
_MIN_COMPACT_PIXELS = 1 << 17  # in a frame; a smaller one is quickly read with any model
_MIN_COMPACT_HOLES = 0.05  # of the pixels, as a sensor has; the compact model costs those 0.5%, and others up to 3%
_MAX_FAST_HOLES = 0.5  # the fast mask coder costs a lone frame of a camera under 0.5%, but a sparse lidar scan 6%
_MIN_DEEP_SHARE = 0.75  # of a picture's size as video; the deep model takes 0.8 to 0.98 of it,
_DEEP_HEAD_START = 16  # less up to this many bytes, which its priors save at once


def choose_model(
    settings: Settings, goal: Target, frames: list[np.ndarray], quantiser: Quantiser, invalid: HoleRule
) -> SampleModel:
    if settings.entropy != "context":
        return SampleModel[settings.entropy.upper()]
    preset = Preset(settings.preset)
    if goal.is_still and preset.deep_stills:
        return SampleModel.DEEP
    if preset.dense_video and not settings.low_latency and _is_noisy(frames[:2], quantiser, invalid):
        return SampleModel.DENSE
    if preset.sample_model == "fast":
        busy = not settings.low_latency and _busy_samples(frames[:2], quantiser, invalid) >= _MIN_BUSY_SAMPLES
        return SampleModel.INTERLEAVED if busy else SampleModel.FAST
    long = not settings.low_latency and len(frames) * frames[0].size >= _MIN_BOUNDED_SAMPLES
    bounded = long and goal.is_bound_alone and bool(goal.max_error) and not goal.is_lossless
    model = SampleModel[(preset.bounded_model if bounded else preset.sample_model).upper()]
    if model != SampleModel.FULL or settings.low_latency or math.prod(frames[0].shape[:2]) < _MIN_COMPACT_PIXELS:
        return model
    holes = find_holes(frames[0][::_SAMPLED_ROWS], invalid).mean()
    if holes < _MIN_COMPACT_HOLES:
        return model
    return SampleModel.COMPACT_FAST if len(frames) == 1 and holes <= _MAX_FAST_HOLES else SampleModel.COMPACT


def deep_may_beat(settings: Settings, video_size: int, rival_size: float) -> bool:
    """Whether the deep model might bring a picture that takes `video_size` as video down to `rival_size`."""
    allowed = settings.entropy == "context" and Preset(settings.preset).deep_stills
    return allowed and rival_size > max(_MIN_DEEP_SHARE * video_size - _DEEP_HEAD_START, 0)


def _sampled(
    frames: list[np.ndarray], quantiser: Quantiser, invalid: HoleRule
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The codes and the hole masks of some pairs of rows."""
    rows = (np.arange(0, len(frames[0]) - 1, _SAMPLED_ROWS)[:, None] + np.arange(2)).ravel()
    hole_masks = [find_holes(frame[rows], invalid) for frame in frames]
    pairs = zip(frames, hole_masks, strict=True)
    return [np.atleast_3d(quantiser.quantise(frame[rows], mask).codes) for frame, mask in pairs], hole_masks


def _busy_samples(frames: list[np.ndarray], quantiser: Quantiser, invalid: HoleRule) -> int:
    """About how many samples of a frame lie on no plane with W, N and NW, and have changed by the next frame."""
    if frames[0].size < _MIN_BUSY_SAMPLES or len(frames[0]) < 2:
        return 0
    (codes, *later), (hole_mask, *_) = _sampled(frames, quantiser, invalid)
    busy = np.diff(codes[1::2] - codes[::2], axis=1) != 0
    busy[hole_mask[1::2, 1:]] = False
    return _SAMPLED_ROWS * int(np.count_nonzero(busy & (codes != later[0])[1::2, 1:] if later else busy))


def _is_noisy(frames: list[np.ndarray], quantiser: Quantiser, invalid: HoleRule) -> bool:
    """Whether the frames have the noise that the dense model gains on.

    A valid sample is *rough* if its code differs from W and N, and lies on no plane with them and NW.
    """
    if len(frames[0]) < 2:
        return False
    (codes, *later), hole_masks = _sampled(frames, quantiser, invalid)
    own, west, north, north_west = codes[1::2, 1:], codes[1::2, :-1], codes[::2, 1:], codes[::2, :-1]
    holes = hole_masks[0][::2] | hole_masks[0][1::2]
    rough = (own != west) & (own != north) & (own - west != north - north_west)
    rough[holes[:, 1:] | holes[:, :-1]] = False
    valid = own[~hole_masks[0][1::2, 1:]].size
    unchanged = np.count_nonzero(rough & (own == later[0][1::2, 1:])) if later else 0
    wide = np.count_nonzero(rough & (np.abs(own.astype(np.int64) - west) > _MAX_DENSE_STEP))
    return bool(rough.sum() > max(_DENSE_ROUGH_SHARE * valid, unchanged / _MAX_UNCHANGED_SHARE, 2 * wide))
