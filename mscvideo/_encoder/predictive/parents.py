"""Chooses each frame's parent, so that one frame can be decoded with few others.

Frames form *runs*, in which each is the child of the one before. Each run starts from the *hub*, which at first is
frame 0. Runs are as short as they can be for about 2% in bytes, and they are coded in parallel.
"""

import math

import numpy as np

from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._encoder.predictive.quantisers import Quantiser
from mscvideo._encoder.predictive.stripe_encoder import same_bits
from mscvideo._invalid import HoleRule, find_holes

# A run's first frame has a distant reference. So runs grow as the frame before leaves less of a frame's bits.
_RUN_BY_SHARE = (0.92, 4), (0.8, 8), (0.5, 16)
_SLOW_LEARNER_RUN = 8  # the least for the dense model and for small frames, which go on learning for many frames
_SMALL_FRAME, _TINY_FRAME = 1 << 17, 1 << 12  # pixels; a tiny one is quickly decoded with all before it
_HUB_PERIOD = 32  # frames; a new hub hands on what the models have learnt, in a long group

_SAMPLED_ROWS = 29  # one pair of rows in this many
_BLOCK = 64  # pixels of a row that take the same predictor


def choose_parents(
    frames: list[np.ndarray], quantisers: list[Quantiser], model: SampleModel, invalid: HoleRule
) -> list[int]:
    """The first frame's is -1. A repeated frame is a child of its original, and does not count in a run."""
    parents = list(range(-1, len(frames) - 1))
    distinct = [n for n, frame in enumerate(frames) if not (n and same_bits(frames[n - 1], frame))]
    run = _run_length([frames[n] for n in distinct], [quantisers[n] for n in distinct], model, invalid)
    hub = 0
    for place in range(run, len(distinct), run):
        number, next_run = distinct[place], distinct[min(place + run, len(distinct) - 1)]
        parents[number] = hub
        # After a scene cut, a new hub saves each run from stating the new table again.
        if place % _HUB_PERIOD == 0 or quantisers[hub] != quantisers[number] == quantisers[next_run]:
            hub = number
    return parents


def count_runs(parents: list[int]) -> int:
    return 1 + sum(parent != number - 1 for number, parent in enumerate(parents))


def _run_length(frames: list[np.ndarray], quantisers: list[Quantiser], model: SampleModel, invalid: HoleRule) -> int:
    count, pixels = len(frames), math.prod(frames[0].shape[:2])
    least = _SLOW_LEARNER_RUN if model == SampleModel.DENSE or pixels < _SMALL_FRAME else _RUN_BY_SHARE[0][1]
    if count <= least or pixels < _TINY_FRAME or min(frames[0].shape[:2]) < 2:
        return count
    alone, predicted = np.sum(
        [_bits(frames[n - 1], frames[n], quantisers[n], invalid) for n in (1, count // 2, count - 1)], axis=0
    )
    return max(next((run for share, run in _RUN_BY_SHARE if predicted >= share * alone), count), least)


def _bits(before: np.ndarray, frame: np.ndarray, quantiser: Quantiser, invalid: HoleRule) -> tuple[float, float]:
    """A rough measure of a frame's bits: by itself, and if each block may take the frame before as a predictor."""
    (old, _, old_planar), (new, median, planar) = (_residuals(each, quantiser, invalid) for each in (before, frame))
    own, *temporal = (np.log2(1 + np.abs(residual)) for residual in (median, new - old, planar - old_planar))
    choices = np.nan_to_num([own, *(np.where(np.isnan(own + bits), own, bits) for bits in temporal)])
    blocks = np.add.reduceat(choices, np.arange(0, own.shape[1], _BLOCK), axis=2)
    return blocks[0].sum(), blocks.min(axis=0).sum()


def _residuals(frame: np.ndarray, quantiser: Quantiser, invalid: HoleRule) -> tuple[np.ndarray, ...]:
    """Some rows' codes, and what the median and the planar predictor leave of them. Holes are NaN."""
    rows = frame[(np.arange(0, len(frame) - 1, _SAMPLED_ROWS)[:, None] + np.arange(2)).ravel()]
    hole_mask = find_holes(rows, invalid)
    codes = np.where(hole_mask, np.nan, np.atleast_3d(quantiser.quantise(rows, hole_mask).codes)[..., 0])
    own, west, north = codes[1::2, 1:], codes[1::2, :-1], codes[::2, 1:]
    plane = west + north - codes[::2, :-1]
    return own, own - plane.clip(np.minimum(west, north), np.maximum(west, north)), own - plane
