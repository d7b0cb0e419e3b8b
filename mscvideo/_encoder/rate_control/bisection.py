"""The predictive method's rate control: bisection for the coarsest quantiser that meets an error target.

The segment method's secant search cannot serve here: the error is a step function of the bin width, so it has no slope
to follow, and another search would choose other bins.
"""

import math
from collections.abc import Callable

CLOSE_ENOUGH = 0.96  # of the allowed squared error, or 0.18 dB; a closer result saves few bytes for its trials
_MAX_TRIALS = 16  # each measures the error of all the frames
_MIN_BRACKET = 1.01  # the ratio of a bracket's ends below which the error is taken to jump across the target


def search(error_share: Callable[[float], float], guess: float, limit: float) -> tuple[float, float]:
    """Find a setting, up to `limit`, whose share of the allowed squared error is just under 1.

    Returns the largest setting that passed, or 0, and the smallest that failed. If the first is close enough, or none
    failed, it returns the first twice.
    """
    good, bad, setting = 0.0, math.inf, min(guess, limit)
    for _ in range(_MAX_TRIALS):
        if (share := error_share(setting)) <= 1:
            if share >= CLOSE_ENOUGH or setting == limit:
                return setting, setting
            good = setting
        else:
            bad = setting
        if bad < _MIN_BRACKET * good:
            break
        setting = min(2 * setting, limit) if bad == math.inf else (good + bad) / 2
    return good, bad if bad < math.inf else good
