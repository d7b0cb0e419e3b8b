"""Turns the options into a target for each packet of a group."""

import math
from collections.abc import Sequence

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._encoder.codes import scale_around
from mscvideo._encoder.default_quality import default_target, positive
from mscvideo._encoder.markers import marker_rule
from mscvideo._encoder.target import Target
from mscvideo._errors import InputError
from mscvideo._invalid import HoleRule, find_holes, hole_value
from mscvideo._settings import Meaning, Settings

_MIN_RMSE = 1e-140  # the square of a smaller one would underflow, so it is kept as a bound on every sample instead
_STEADY_RATIO = (
    1.25  # a live default target stays while the rule's is this near, since a change makes still areas flicker
)
_BELOW_HALF = 0.499
_INDEX_SHARE = 0.001  # of a size target, kept for the index, which only a file of 32 KiB or more has
_MAX_METADATA_SHARE = 0.1  # of the first packet's size; large metadata would otherwise leave its frames nothing


class TargetSetter:
    """With low latency, a target that depends on the data follows it from frame to frame."""

    def __init__(self, dtype: np.dtype, settings: Settings, meaning: Meaning) -> None:
        self._settings, self._meaning, self._invalid = settings, meaning, hole_value(dtype, settings.invalid)
        self._low, self._high = math.inf, -math.inf  # of the valid samples so far
        self._default: Target | None = None

    def target_for(self, frames: Sequence[np.ndarray], overhead: int, metadata_size: int) -> Target:
        """`overhead` is what the container adds to the packet, and `metadata_size` what it writes before it."""
        settings = self._settings
        if settings.lossless:
            return Target(self._invalid, max_error=0.0)
        invalid: HoleRule = self._invalid
        if self._meaning.source_dtype:
            invalid = marker_rule(frames, np.dtype(self._meaning.source_dtype), self._invalid)
        if settings.inverse or (settings.psnr is not None and settings.peak is None):
            self._measure_range(frames, invalid)
        domain = Domain.LOG if settings.relative else Domain.INVERSE if settings.inverse else Domain.LINEAR
        target = Target(positive(invalid) if settings.relative else invalid, domain, settings.rmse, settings.max_error)
        if settings.psnr is not None:
            target = target._replace(rmse=_rmse_at(settings.psnr, settings.peak or self._peak(frames[0].dtype)))
        elif settings.bpp is not None:
            size = settings.bpp * len(frames) * math.prod(frames[0].shape[:2]) / 8
            spare = overhead + _INDEX_SHARE * size + min(metadata_size, _MAX_METADATA_SHARE * size)
            target = target._replace(size=max(size - spare, 1.0))
        elif settings.rmse is None and settings.lambda_ is not None:
            target = target._replace(lambda_=settings.lambda_)
        elif settings.rmse is None and settings.max_error is None:
            target = self._steady(default_target(frames, settings, self._meaning, invalid))
        if self._meaning.source_dtype and frames[0].dtype.kind == "f" and target.domain == Domain.LINEAR:
            # The bound then still holds if the decoded floats are rounded to whole numbers.
            bound = target.max_error
            target = target._replace(max_error=bound and min(bound, math.floor(bound) + _BELOW_HALF))
        if target.rmse is not None and target.rmse < _MIN_RMSE:
            bound = math.inf if target.max_error is None else target.max_error
            return target._replace(rmse=None, max_error=min(target.rmse, bound))
        return target

    def _measure_range(self, frames: Sequence[np.ndarray], invalid: HoleRule) -> None:
        for frame in frames:
            if not (hole_mask := find_holes(frame, invalid)).all():
                scale = scale_around([frame], [hole_mask], invalid)
                self._low, self._high = min(self._low, scale.low), max(self._high, scale.high)
        if self._settings.inverse and self._low <= 0:
            raise InputError(
                f"inverse needs depth above zero, but a valid sample is {self._low:g}; name holes with invalid"
            )

    def _peak(self, dtype: np.dtype) -> float:
        if self._settings.inverse:
            return 1 / self._low - 1 / self._high if self._low < self._high else 0.0
        return np.iinfo(dtype).max if dtype == np.uint8 else max(self._high - self._low, 0.0)

    def _steady(self, target: Target) -> Target:
        old, rmse = self._default, target.rmse or 0.0
        same_rule = old is not None and old.invalid == target.invalid
        if not (old and same_rule and rmse / _STEADY_RATIO <= (old.rmse or 0.0) <= rmse * _STEADY_RATIO):
            self._default = old = target
        return old


def _rmse_at(psnr: float, peak: float) -> float:
    return peak / 10 ** (psnr / 20)
