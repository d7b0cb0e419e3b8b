"""Groups the values that a clip uses into bins. All values of a bin decode to its reconstruction *level*."""

import numpy as np

from mscvideo._bitstream.predictive.maps import from_keys
from mscvideo._encoder.distortion import radius_in_domain
from mscvideo._encoder.predictive.error_metric import ErrorMetric
from mscvideo._encoder.predictive.key_search import keys_of


def assign_levels(keys: np.ndarray, counts: np.ndarray, radii: float | np.ndarray, metric: ErrorMetric) -> np.ndarray:
    """Each key's level, as a key, for the fewest bins that keep every value within its radius of its level.

    Bins are filled greedily from the lowest value. A level is as near to its bin's mean as the radius allows.
    """
    if not np.any(radii) or not len(keys):
        return keys
    values = from_keys(keys, metric.dtype)
    measures = metric.measure(values)
    order = np.argsort(measures, kind="stable")
    values, measures, counts = values[order], measures[order], counts[order]
    radii = np.broadcast_to(radii, keys.shape)[order]

    with np.errstate(all="ignore"):
        furthest = _furthest(values, measures, radii, metric)
        ends = np.searchsorted(
            measures, metric.measure(furthest) + radius_in_domain(radii, metric.domain), "right"
        ).tolist()
        starts = [0]
        while starts[-1] < len(ends):
            starts.append(max(ends[starts[-1]], starts[-1] + 1))
        first, last, sizes = np.array(starts[:-1]), np.array(starts[1:]) - 1, np.diff(starts)
        radii, reach = radii[first], radius_in_domain(radii[first], metric.domain)
        means = np.add.reduceat(measures * counts, first) / np.add.reduceat(counts, first)
        centres = metric.nearest(means.clip(measures[last] - reach, measures[first] + reach))
    fit = metric.allows(values[first], centres, radii) & metric.allows(values[last], centres, radii)
    levels = np.where(sizes == 1, values[first], np.where(fit, centres, furthest[first])).repeat(sizes)
    level_keys = np.empty_like(keys)
    level_keys[order] = keys_of(np.where(metric.allows(values, levels, radii.repeat(sizes)), levels, values))
    return level_keys


def _furthest(values: np.ndarray, measures: np.ndarray, radii: np.ndarray, metric: ErrorMetric) -> np.ndarray:
    """The highest level that is allowed for a bin that starts at each value."""
    levels = metric.nearest(measures + radius_in_domain(radii, metric.domain))
    for _ in range(2):  # step back once if rounding overshot, and once more if that lands on a hole's value
        keys, own = keys_of(levels), keys_of(values)
        nearer = from_keys(keys - (keys > own) + (keys < own), metric.dtype)
        levels = np.where(metric.allows(values, levels, radii), levels, nearer)
    return np.where(metric.allows(values, levels, radii), levels, values)
