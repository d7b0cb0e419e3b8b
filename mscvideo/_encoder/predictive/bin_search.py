"""Finds the bins that meet an error bound or an RMSE, for frames that have a histogram."""

from collections.abc import Callable

import numpy as np

from mscvideo._bitstream.predictive.maps import Table, from_keys
from mscvideo._bitstream.values.domain import Domain
from mscvideo._encoder.predictive import table_cost
from mscvideo._encoder.predictive.bins import assign_levels
from mscvideo._encoder.predictive.error_target import Clip, ErrorTarget, error_share, frame_losses
from mscvideo._encoder.predictive.histogram import Histogram
from mscvideo._encoder.predictive.quantisers import Binned
from mscvideo._encoder.rate_control import bisection
from mscvideo._invalid import is_invalid
from mscvideo._workers import Workers

_REGULAR_BIAS = 0.03  # bits a sample given up for regular bins, which are the same in every group and do not flicker
_RADIUS_PER_RMSE = 1.7  # the first guess: an error that is uniform within a radius r has an RMSE of r / sqrt(3)


def for_bound(histogram: Histogram, target: ErrorTarget) -> Binned:
    """Bins fitted to the values; or regular bins over the dtype's whole range, if they cost little more."""
    metric, keys, bound = target.metric, histogram.keys, target.bound
    fitted = Binned.from_levels(keys, assign_levels(*histogram, bound, metric), bound, metric)
    if metric.dtype.itemsize > 2 or (bound and (metric.domain != Domain.LINEAR or metric.dtype.kind == "f")):
        return fitted
    max_key = (1 << 8 * metric.dtype.itemsize) - 1
    radius = int(min(bound, max_key // 2 - 1))
    first, last = 0, max_key
    if radius:
        invalid_ends = is_invalid(np.array([0, max_key], metric.dtype), metric.invalid)
        first, last = int(invalid_ends[0]), max_key - int(invalid_ends[1])
    table = Table.regular(first + radius, 2 * radius + 1, last, metric.dtype)
    levels = table.keys.take((keys.astype(np.int64) - first) // (2 * radius + 1), mode="clip")
    if not metric.allows(from_keys(keys, metric.dtype), from_keys(levels, metric.dtype), bound).all():
        return fitted
    regular = Binned(table, keys, levels, bound, metric)
    regular_bits, fitted_bits = (table_cost.relative_bits(each, histogram) for each in (regular, fitted))
    bias = _REGULAR_BIAS * histogram.counts.sum() if radius else 0
    return regular if regular_bits <= fitted_bits + bias else fitted


def for_rmse(clip: Clip, histogram: Histogram, target: ErrorTarget, workers: Workers) -> Binned:
    """The bins whose error comes nearest to the RMSE from below.

    Integer values allow few widths of bin. If the RMSE falls between two, the highest values get the wider bins, and
    then the rarest of the others.
    """
    trials, metric, count = _Trials(clip, histogram, target, workers), target.metric, len(histogram.keys)
    guess = _RADIUS_PER_RMSE * (target.rmse or 0.0)
    narrow, wide = bisection.search(
        lambda radius: trials.measure(assign_levels(*histogram, radius, metric)), guess, target.bound
    )

    def mixed(narrow_keys: np.ndarray) -> np.ndarray:
        radii = np.full(count, wide)
        radii[narrow_keys] = narrow
        return assign_levels(*histogram, radii, metric)

    if narrow < wide:
        rising = np.argsort(metric.measure(from_keys(histogram.keys, metric.dtype)), kind="stable")
        rest = rising[: trials.bisect(count, 0, lambda stop: mixed(rising[:stop]))]
        rest = rest[np.argsort(histogram.counts[rest], kind="stable")]
        trials.bisect(0, len(rest), lambda start: mixed(rest[start:]))
        # Widening one bin shifts all later ones, so the error can still jump across the target. Then take the bins
        # that just fail, and keep their rarest values exact.
        coarse, rank = trials.over_levels, np.argsort(np.argsort(histogram.counts, kind="stable"))
        trials.bisect(count, 0, lambda exact: np.where(rank < exact, histogram.keys, coarse))
    if np.array_equal(trials.under_levels, histogram.keys):
        return for_bound(histogram, target._replace(bound=0.0))
    return Binned.from_levels(histogram.keys, trials.under_levels, narrow, metric)


class _Trials:
    """Measures candidate levels, and keeps those that come nearest to the RMSE from below and from above."""

    def __init__(self, clip: Clip, histogram: Histogram, target: ErrorTarget, workers: Workers) -> None:
        self._clip, self._keys, self._target, self._workers = clip, histogram.keys, target, workers
        self._under_share, self.under_levels = 0.0, histogram.keys
        self._over_share, self.over_levels = np.inf, histogram.keys

    def measure(self, levels: np.ndarray) -> float:
        """The share of the allowed squared error that is used if each key decodes to its level."""
        metric = self._target.metric
        binned = Binned.from_levels(self._keys, levels, 0.0, metric)
        share = error_share(frame_losses(binned, self._clip, metric, self._workers), self._target.rmse or 0.0)
        if self._under_share < share <= 1:
            self._under_share, self.under_levels = share, levels
        if 1 < share < self._over_share:
            self._over_share, self.over_levels = share, levels
        return share

    def bisect(self, good: int, bad: int, levels: Callable[[int], np.ndarray]) -> int:
        """Narrow an integer bracket until some trial is close enough. Returns the end that meets the RMSE."""
        while self._under_share < bisection.CLOSE_ENOUGH and abs(good - bad) > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if self.measure(levels(middle)) <= 1 else (good, middle)
        return good
