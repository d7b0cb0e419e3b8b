"""Turns the options into one target for a group, by the default rule if they name none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.scale import Scale
from mscvideo._encoder.tuning import DefaultQuality
from mscvideo._errors import InputError
from mscvideo._settings import Settings


class Target(NamedTuple):
    """At most one of rmse, bpp and lambda_ is set. Errors are in inverse units if `inverse`."""

    rmse: float | None
    bpp: float | None
    lambda_: float | None  # in squared units a bit
    max_error: float | None
    inverse: bool
    invalid: float | None

    @property
    def limits_error(self) -> bool:
        """Whether the error is prescribed, and not the size or lambda."""
        return self.bpp is None and self.lambda_ is None


def resolve(
    settings: Settings,
    frames: Sequence[np.ndarray],
    hole_masks: Sequence[np.ndarray],
    extent: Scale,
    invalid: float | None,
) -> Target:
    """`extent` is the range of the valid samples."""
    target = Target(settings.rmse, settings.bpp, None, settings.max_error, bool(settings.inverse), invalid)
    if settings.psnr is not None:
        span = (1 / extent.low - 1 / extent.high if extent.low > 0 else 0) if target.inverse else extent.span
        peak = settings.peak or (np.iinfo(np.uint8).max if extent.dtype == np.uint8 and not target.inverse else span)
        return target._replace(rmse=_rmse_at(settings.psnr, peak))
    if target.rmse is None and target.bpp is None:
        if settings.lambda_ is not None:
            return target._replace(lambda_=settings.lambda_)
        if target.max_error is None:
            return _default(_sample_values(frames, hole_masks), frames[0].ndim == 3, extent, settings.inverse, invalid)
    return target


def check_inverse(extent: Scale) -> None:
    if extent.low <= 0:
        raise InputError(
            f"inverse needs depth above zero, but a valid sample is {extent.low:g}; name holes with invalid"
        )


def _rmse_at(psnr: float, peak: float) -> float:
    return peak / 10 ** (psnr / 20)


def _sample_values(frames: Sequence[np.ndarray], hole_masks: Sequence[np.ndarray]) -> np.ndarray:
    """Some valid samples of some frames. An odd stride keeps both components of flow, and avoids single columns."""
    indices = range(0, len(frames), -(-len(frames) // DefaultQuality.SAMPLED_FRAMES))
    values = [frames[index][~hole_masks[index]] for index in indices]
    return np.concatenate(
        [some[:: len(some) // DefaultQuality.SAMPLED_VALUES | 1].astype(float).ravel() for some in values]
    )


def _default(values: np.ndarray, flow: bool, extent: Scale, inverse: bool | None, invalid: float | None) -> Target:
    """A file does not say its unit, so the rule goes by the data's own size."""
    rule = DefaultQuality
    if extent.dtype == np.uint8 and not inverse:
        return Target(rule.UINT8_RMSE, None, None, rule.UINT8_MAX_ERROR, False, invalid)
    values = values if len(values) else np.array([extent.low, extent.high])
    if inverse is None:
        invertible = extent.dtype.kind == "f" and not flow and extent.low > rule.MIN_INVERTIBLE
        inverse = invertible and extent.high > rule.FAR_TAIL * np.median(values)
    values = 1 / values if inverse and extent.low > 0 else values
    low, high = np.percentile(values, rule.PERCENTILES)
    spread = float(high - low) or float(np.ptp(values))
    if flow:
        rmse = min(spread / rule.FLOW_SPREAD_RATIO, rule.FLOW_MAX_RMSE)
    else:
        coarsest, finest = (spread / ratio for ratio in rule.SPREAD_RATIOS)
        rmse = min(max(float(np.median(np.abs(values))) / rule.MEDIAN_RATIO, finest), coarsest)
    if extent.dtype.kind == "u" and not inverse:
        rmse = max(rmse, min(rule.INTEGER_RMSE, spread / rule.INTEGER_SPREAD_RATIO))
    return Target(rmse, None, None, rule.MAX_ERROR_RATIO * rmse, bool(inverse), invalid)
