"""The error metric of the predictive method's quantisers."""

from typing import NamedTuple

import numpy as np

from mscvideo._encoder.distortion import distance
from mscvideo._invalid import is_invalid


class ErrorMetric(NamedTuple):
    """Errors are measured on samples, or if `inverse` on their inverses. No valid sample may decode to a hole."""

    dtype: np.dtype
    inverse: bool
    invalid: float | None

    def measure(self, samples: np.ndarray) -> np.ndarray:
        """The samples in the domain where errors are measured, as doubles."""
        with np.errstate(all="ignore"):
            return 1 / samples.astype(np.float64) if self.inverse else samples.astype(np.float64)

    def nearest(self, measures: np.ndarray) -> np.ndarray:
        """Undo `measure`, rounding to the dtype."""
        with np.errstate(all="ignore"):
            samples = np.nan_to_num(1 / measures if self.inverse else measures)
            if self.dtype.kind == "u":
                samples = np.rint(samples).clip(0, np.iinfo(self.dtype).max)
            return samples.astype(self.dtype)

    def allows(self, samples: np.ndarray, levels: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
        """Whether each sample may decode to its level: that is within the radius, and does not mark a hole."""
        return (distance(samples, levels, self.inverse) <= radius) & ~is_invalid(levels, self.invalid)
