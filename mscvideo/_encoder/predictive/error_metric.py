"""The error metric of the predictive method's quantisers."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._encoder.codes import in_domain
from mscvideo._encoder.distortion import distance
from mscvideo._invalid import HoleRule, is_invalid


class ErrorMetric(NamedTuple):
    """How errors are measured. No valid sample may decode to a hole."""

    dtype: np.dtype
    domain: Domain
    invalid: HoleRule

    def measure(self, samples: np.ndarray) -> np.ndarray:
        """The samples in the domain where errors are measured, as doubles."""
        return in_domain(samples, self.domain)

    def nearest(self, measures: np.ndarray) -> np.ndarray:
        """Undo `measure`, rounding to the dtype."""
        with np.errstate(all="ignore"):
            samples = np.nan_to_num(np.exp(measures) if self.domain == Domain.LOG else self.domain.to_values(measures))
            if self.dtype.kind == "u":
                samples = np.rint(samples).clip(0, np.iinfo(self.dtype).max)
            return samples.astype(self.dtype)

    def allows(self, samples: np.ndarray, levels: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
        """Whether each sample may decode to its level: that is within the radius, and does not mark a hole."""
        return (distance(samples, levels, self.domain) <= radius) & ~is_invalid(levels, self.invalid)
