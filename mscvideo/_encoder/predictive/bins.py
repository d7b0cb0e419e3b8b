"""Puts used values into bins. Every value of a bin decodes to the same target."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive.maps import from_keys, keys_of
from mscvideo._encoder.distortion import distance
from mscvideo._invalid import is_invalid


class Gauge(NamedTuple):
    """How errors are measured, and which samples are not to be made."""

    dtype: np.dtype
    inverse: bool
    invalid: float | None

    def measure(self, samples: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return 1 / samples.astype(np.float64) if self.inverse else samples.astype(np.float64)

    def nearest(self, measures: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            samples = np.nan_to_num(1 / measures if self.inverse else measures)
            if self.dtype.kind == "u":
                samples = np.rint(samples).clip(0, np.iinfo(self.dtype).max)
            return samples.astype(self.dtype)

    def allows(self, samples: np.ndarray, targets: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
        return (distance(samples, targets, self.inverse) <= radius) & ~is_invalid(targets, self.invalid)


def place(keys: np.ndarray, counts: np.ndarray, radii: float | np.ndarray, gauge: Gauge) -> np.ndarray:
    """Each key's target, for the fewest bins in which no value is further from its target than the radius."""
    if not np.any(radii) or not len(keys):
        return keys
    values = from_keys(keys, gauge.dtype)
    measures = gauge.measure(values)
    order = np.argsort(measures, kind="stable")
    values, measures, counts = values[order], measures[order], counts[order]
    radii = np.broadcast_to(radii, keys.shape)[order]

    with np.errstate(all="ignore"):
        furthest = _furthest(values, measures, radii, gauge)
        ends = np.searchsorted(measures, gauge.measure(furthest) + radii, "right").tolist()
        chain = [0]
        while chain[-1] < len(ends):
            chain.append(max(ends[chain[-1]], chain[-1] + 1))
        first, last, sizes = np.array(chain[:-1]), np.array(chain[1:]) - 1, np.diff(chain)
        radii = radii[first]
        means = np.add.reduceat(measures * counts, first) / np.add.reduceat(counts, first)
        centres = gauge.nearest(means.clip(measures[last] - radii, measures[first] + radii))
    fit = gauge.allows(values[first], centres, radii) & gauge.allows(values[last], centres, radii)
    targets = np.where(sizes == 1, values[first], np.where(fit, centres, furthest[first])).repeat(sizes)
    placed = np.empty_like(keys)
    placed[order] = keys_of(np.where(gauge.allows(values, targets, radii.repeat(sizes)), targets, values))
    return placed


def _furthest(values: np.ndarray, measures: np.ndarray, radii: np.ndarray, gauge: Gauge) -> np.ndarray:
    """The furthest target for a bin that starts at each value."""
    targets = gauge.nearest(measures + radii)
    for _ in range(2):  # once for rounding, once for a special value
        keys, own = keys_of(targets), keys_of(values)
        nearer = from_keys(keys - (keys > own) + (keys < own), gauge.dtype)
        targets = np.where(gauge.allows(values, targets, radii), targets, nearer)
    return np.where(gauge.allows(values, targets, radii), targets, values)
