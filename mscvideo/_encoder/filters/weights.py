"""Fits the curve of weighted prediction."""

import numpy as np

from mscvideo._bitstream.motion.weighted_prediction import KNOT_BITS, KNOTS, RAMPS, weight_step
from mscvideo._encoder.filters.least_squares import fit_integers
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

_SAMPLED = 4  # every fourth pixel in each direction is enough for nine knots
_OUTLIER = 2  # in sqrt(lambda); a larger error comes from a misplaced edge, which no curve can mend


def fit_weights(
    wanted: np.ndarray, prediction: np.ndarray, uncoded: np.ndarray, lambda_: float, qstep: int
) -> np.ndarray | None:
    """One channel's weights, or None if they would not pay."""
    system, rhs = np.zeros((KNOTS + 1, KNOTS + 1)), np.zeros(KNOTS + 1)
    _add_equations(wanted, prediction, uncoded, _OUTLIER * lambda_**0.5, system, rhs)
    ramps = RAMPS * float(weight_step(qstep))
    weights = fit_integers(ramps.T @ system[:-1, :-1] @ ramps / lambda_, ramps.T @ rhs[:-1] / lambda_, 1)
    return weights if weights.any() else None


@kernel
def _add_equations(
    wanted: np.ndarray, plane: np.ndarray, uncoded: np.ndarray, outlier: float, system: np.ndarray, rhs: np.ndarray
) -> None:
    """The knots' normal equations. Pixels where the error changes quickly are near an edge, and are left out."""
    wanted, plane, uncoded, system, rhs = view((wanted, plane, uncoded, system, rhs))
    for y in range(0, plane.shape[0] - _SAMPLED, _SAMPLED):
        for x in range(0, plane.shape[1] - _SAMPLED, _SAMPLED):
            error = wanted[y, x] - plane[y, x]
            change = abs(wanted[y + _SAMPLED, x + _SAMPLED] - plane[y + _SAMPLED, x + _SAMPLED] - error)
            if not uncoded[y, x] and change < outlier:
                knot = plane[y, x] >> KNOT_BITS
                share, count = plane[y, x] / (1 << KNOT_BITS) - knot, _SAMPLED**2 / (1 + abs(error) / outlier)
                system[knot, knot] += count * (1 - share) ** 2
                system[knot + 1, knot + 1] += count * share**2
                system[knot, knot + 1] += count * share * (1 - share)
                system[knot + 1, knot] += count * share * (1 - share)
                rhs[knot] += count * (1 - share) * error
                rhs[knot + 1] += count * share * error
