"""The quality when the options name none. docs/modes.md states these rules.

A file seldom says its unit, so each rule goes by the data's own spread. Depth gets a relative error, which suits near
and far samples alike. So a sky, or a wrong guess at what the values are, can cost bytes but never the foreground.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._encoder.codes import in_domain
from mscvideo._encoder.target import Target
from mscvideo._invalid import HoleRule, Positive, find_holes, is_invalid
from mscvideo._settings import Meaning, Settings

_SAMPLED_VALUES = 5000  # of a frame; enough for a median and two percentiles
_MAX_OVER_MEDIAN = 1.5  # of the frames' own targets, so that one wild frame cannot loosen the group's
_PERCENTILES = 1, 99  # their distance is the spread, which a few outliers cannot stretch
_MAX_ERROR_RATIO = 20  # over the RMSE: loose enough that few samples need a patch

_UINT8_RMSE, _UINT8_MAX_ERROR = 0.8, 10.0  # 50 dB
_RELATIVE_RMSE = 0.001  # depth aims at 0.1% of each value, and other data at 0.1% of their median,
_SPREAD_RATIOS = 500, 10_000  # but no lower than 54 dB of the spread, and for absolute errors no higher than 80 dB
_INTEGER_RMSE, _INTEGER_SPREAD_RATIO = 0.5, 250  # whole numbers are rounded already, so a finer target buys little
_MAX_RELATIVE_RMSE = 0.004  # even for small whole numbers: inside the promised 0.5%, and 10% at worst
_FLOW_SPREAD_RATIO = 1000  # 60 dB,
_FLOW_PIXELS = 0.01, 0.05  # but between these; no estimator resolves less, so still flow is only noise
_NOISE_ROWS = 16  # of a frame; enough for a median
_CURVATURE_PER_NOISE = 1.652  # the median second difference of Gaussian noise: 0.6745 sqrt(6)
_NOISE_MARGIN = 1.5  # an RMSE this far above the noise leaves none of it to code

_Rule = Callable[[np.ndarray, np.ndarray, Target], float]  # an RMSE, from a frame and some of its valid values


def default_target(frames: Sequence[np.ndarray], settings: Settings, meaning: Meaning, invalid: HoleRule) -> Target:
    dtype, flow = frames[0].dtype, frames[0].ndim == 3
    whole = dtype.kind == "u" or meaning.source_dtype is not None
    if settings.inverse:
        return _pooled(frames, Target(invalid, Domain.INVERSE, rule="inverse depth"), partial(_absolute, False))
    depth = meaning.kind == "depth" or (meaning.kind is None and (dtype != np.uint8 or meaning.unit is not None))
    if not flow and (depth if settings.relative is None else settings.relative):
        return _pooled(frames, Target(positive(invalid), Domain.LOG, rule="depth"), partial(_relative, whole))
    if dtype == np.uint8:
        return Target(invalid, rmse=_UINT8_RMSE, max_error=_UINT8_MAX_ERROR, rule="8-bit data")
    if flow:
        return _pooled(frames, Target(invalid, rule="flow"), partial(_flow, whole, meaning.unit))
    # Zero, or one negative value, marks unknown disparity. Signed disparity has many negative values.
    marked = meaning.kind != "normalised-disparity" and not _has_signed_values(frames, invalid)
    target = Target(positive(invalid) if marked else invalid, rule="disparity")
    return _pooled(frames, target, partial(_absolute, whole))


def positive(invalid: HoleRule) -> Positive:
    """The rule that adds 0 and all negative values to these holes."""
    return invalid if isinstance(invalid, Positive) else Positive(invalid)


def _pooled(frames: Sequence[np.ndarray], target: Target, rule: _Rule) -> Target:
    """The group may have the squared error that its frames would have one by one, so `keyint` does not change it."""
    samples = [_sample_values(frame, target) for frame in frames]
    rmses = np.array([rule(frame, own, target) for frame, own in zip(frames, samples, strict=True) if len(own)])
    rmses = rmses[np.isfinite(rmses)]
    rmse = (
        min(math.hypot(*rmses) / len(rmses) ** 0.5, _MAX_OVER_MEDIAN * float(np.median(rmses))) if len(rmses) else 0.0
    )
    return target._replace(rmse=rmse, max_error=_MAX_ERROR_RATIO * rmse)


def _relative(whole: bool, frame: np.ndarray, values: np.ndarray, _: Target) -> float:
    rmse = min(_RELATIVE_RMSE, _spread(np.log(values)) / _SPREAD_RATIOS[0] or _RELATIVE_RMSE)
    if whole:
        return max(rmse, min(_integer_floor(values) / float(np.median(values)), _MAX_RELATIVE_RMSE))
    return rmse


def _absolute(whole: bool, frame: np.ndarray, values: np.ndarray, target: Target) -> float:
    values = in_domain(values, target.domain)
    spread = _spread(values)
    coarsest, finest = (spread / ratio for ratio in _SPREAD_RATIOS)
    rmse = min(max(float(np.median(np.abs(values))) * _RELATIVE_RMSE, finest), coarsest)
    return max(rmse, _integer_floor(values)) if whole else rmse


def _flow(whole: bool, unit: float | None, frame: np.ndarray, values: np.ndarray, target: Target) -> float:
    """`unit` is the pixels that a value of 1 stands for.

    Without it, tiny values may be fractions of the frame's size. They are then given up only as far as they are noise.
    """
    finest, coarsest = _FLOW_PIXELS
    floor = finest / unit if unit else min(finest, _NOISE_MARGIN * _noise(frame, target))
    rmse = min(max(_spread(values) / _FLOW_SPREAD_RATIO, floor), coarsest / (unit or 1))
    return max(rmse, _integer_floor(values)) if whole else rmse


def _noise(frame: np.ndarray, target: Target) -> float:
    """The standard deviation of white noise, from the median curvature along some rows. Edges do not move a median."""
    rows = frame[:: len(frame) // _NOISE_ROWS + 1]
    curvature = np.abs(np.diff(np.where(is_invalid(rows, target.invalid), np.nan, rows.astype(float)), 2, axis=1))
    known = curvature[~np.isnan(curvature)]
    return float(np.median(known)) / _CURVATURE_PER_NOISE if known.size else 0.0


def _integer_floor(values: np.ndarray) -> float:
    return min(_INTEGER_RMSE, _spread(values) / _INTEGER_SPREAD_RATIO)


def _spread(values: np.ndarray) -> float:
    with np.errstate(invalid="ignore"):
        low, high = np.percentile(values, _PERCENTILES)
        return float(high - low) or float(np.ptp(values))


def _has_signed_values(frames: Sequence[np.ndarray], invalid: HoleRule) -> bool:
    negative = (frame[frame < 0] for frame in frames)
    return any(len(values := each[~is_invalid(each, invalid)]) and values.min() < values.max() for each in negative)


def _sample_values(frame: np.ndarray, target: Target) -> np.ndarray:
    """Some of the valid samples. An odd stride avoids single columns."""
    values = frame[~find_holes(frame, target.invalid)]
    return values[:: len(values) // _SAMPLED_VALUES | 1].astype(float).ravel()
