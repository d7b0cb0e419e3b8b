"""Turns the options into one target for a group, by the default rule if they name none."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.scale import Scale
from mscvideo._errors import InputError
from mscvideo._settings import Settings

_SAMPLED_FRAMES, _SAMPLED_VALUES = 4, 20_000
_FAR_TAIL = 8  # float depth whose farthest sample is this many medians away is coded as its inverse


class Target(NamedTuple):
    """At most one of rmse, bpp and weight is set. Errors are in inverse units if `inverse`."""

    rmse: float | None
    bpp: float | None
    weight: float | None  # lambda, in squared units a bit
    max_error: float | None
    inverse: bool
    invalid: float | None


def resolve(
    settings: Settings,
    frames: Sequence[np.ndarray],
    hole_mask: Sequence[np.ndarray],
    extent: Scale,
    invalid: float | None,
) -> Target:
    """`extent` is the range of the valid samples."""
    target = Target(settings.rmse, settings.bpp, None, settings.max_error, bool(settings.inverse), invalid)
    if settings.psnr is not None:
        span = (1 / extent.low - 1 / extent.high if extent.low > 0 else 0) if target.inverse else extent.span
        peak = settings.peak or (255 if extent.dtype == np.uint8 and not target.inverse else span)
        return target._replace(rmse=peak / 10 ** (settings.psnr / 20))
    if target.rmse is None and target.bpp is None:
        if settings.lambda_ is not None:
            return target._replace(weight=settings.lambda_)
        if target.max_error is None:
            return _default(_some_values(frames, hole_mask), frames[0].ndim == 3, extent, settings.inverse, invalid)
    return target


def check_inverse(extent: Scale) -> None:
    if extent.low <= 0:
        raise InputError(
            f"inverse needs depth above zero, but a valid sample is {extent.low:g}; name holes with invalid"
        )


def _some_values(frames: Sequence[np.ndarray], hole_mask: Sequence[np.ndarray]) -> np.ndarray:
    values = [frames[index][~hole_mask[index]] for index in range(0, len(frames), -(-len(frames) // _SAMPLED_FRAMES))]
    return np.concatenate([some[:: len(some) // _SAMPLED_VALUES | 1].astype(float).ravel() for some in values])


def _default(values: np.ndarray, flow: bool, extent: Scale, inverse: bool | None, invalid: float | None) -> Target:
    """A file does not say its unit, so the rule goes by the data's own size. docs/modes.md states it."""
    if extent.dtype == np.uint8 and not inverse:
        return Target(0.8, None, None, 10.0, False, invalid)
    values = values if len(values) else np.array([extent.low, extent.high])
    if inverse is None:
        inverse = (
            extent.dtype.kind == "f" and not flow and extent.low > 1e-30 and extent.high > _FAR_TAIL * np.median(values)
        )
    values = 1 / values if inverse and extent.low > 0 else values
    low, high = np.percentile(values, [1, 99])
    spread = float(high - low) or float(np.ptp(values))
    if flow:
        rmse = min(spread / 1000, 0.05)
    else:
        rmse = min(max(float(np.median(np.abs(values))) / 1000, spread / 10_000), spread / 500)
    if extent.dtype.kind == "u" and not inverse:
        rmse = max(rmse, min(0.5, spread / 250))
    return Target(rmse, None, None, 20 * rmse, bool(inverse), invalid)
