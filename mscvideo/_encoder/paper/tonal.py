"""Tonal optimisation for the inpainting operators: the quantised mask values with the least error plus lambda * bits.

The error |f - A v|^2 is quadratic in the values v. The search keeps `residual` = A^T (f - A v), the residual of the
normal equations, and updates it from the entries of A^T A. So trying a value touches no pixel. A^T A is always
Shepard's: for diffusion it is an approximation, and the residual is recomputed from the real operator in each round.

Diffusion fills a narrow strip that has no mask point from the points at its ends, which Shepard's weights do not reach
from. Those points get a larger diagonal entry, or their steps would overshoot and grow.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.operators import inpainting, mask_values
from mscvideo._bitstream.operators.inpainting import RANGE_STEPS, Inpainting, Quantiser
from mscvideo._bitstream.operators.mask import PIXEL, neighbours, place
from mscvideo._bitstream.operators.mask_values import RUNS, predict, symbol_of
from mscvideo._encoder.paper.adjoints import best_step, shepard_for, with_adjoint
from mscvideo._jit.kernel import kernel, routine, step


class _Schedule(NamedTuple):
    damping: float  # the share added to the diagonal of A^T A; more is stabler, and converges more slowly
    passes: int  # of the unquantised fit; each computes the residual from the pixels
    sweeps: int  # of Gauss-Seidel, in each pass


# Where A^T A is exact, damping only has to bound the values of two points with nearly the same weights.
EXACT_SCHEDULE = _Schedule(damping=0.02, passes=1, sweeps=6)
APPROXIMATE_SCHEDULE = _Schedule(damping=0.4, passes=3, sweeps=4)
MAX_APPROXIMATE_ROUNDS = 4  # of annealing; each has to run the operator and its adjoint, which is slow
OVERLAP_CELLS = 2  # A^T A is kept for points up to this many cells apart; beyond, their weights hardly overlap
MIN_QSTEP = 1e-6  # a constant frame can have a step of 0, which cannot be divided by

# The rate estimate
SYMBOLS = 64  # larger symbols are counted as the last one
ESCAPE_BITS = 2  # added to the last symbol's cost, since it stands for many
POOL_STARTS = (5, 9, 17, 33)  # symbols n to 2 n - 2 share their counts, so that no rare one looks cheap by chance
OVERHEAD_BYTES = 16  # allowed for the mask stream's header and the runs' lengths
ROUNDING_RATE_SHARE = 0.5  # of lambda in the first rounding, which sees a value's own bits but not its dependants'

# Annealing
SWEEPS_PER_ROUND = 2  # at one temperature and with one rate estimate
# A linear congruential generator of 32 bits, so that the result is repeatable. Its top bits index _THRESHOLDS.
_LCG_MULTIPLIER, _LCG_INCREMENT, _LCG_MASK, _LCG_SHIFT = 1664525, 1013904223, 0xFFFFFFFF, 22
# -ln(u) for u evenly spread over (0, 1). By Metropolis's rule, a move may raise the cost by this times the temperature.
_THRESHOLDS = -np.log((np.arange(1024) + 0.5) / 1024)


class _Problem(NamedTuple):
    near: np.ndarray  # (points, slots): the points whose weights overlap each point's; itself in the middle slot
    overlaps: np.ndarray  # the entries of A^T A for them
    sources: np.ndarray  # the points that each point is predicted from
    dependants: np.ndarray  # each point, then the neighbours that are predicted from it


class MaskFit:
    """The least-squares values on one mask, which can then be quantised for any quantiser and lambda."""

    def __init__(
        self, operator: Inpainting, planes: np.ndarray, labels: np.ndarray, spacing: int, max_code: int
    ) -> None:
        self.planes, self.labels, self.spacing = planes, labels, spacing
        mask = place(labels, spacing)
        self.interpolation = interpolation = with_adjoint(operator, labels, mask)
        shepard = shepard_for(interpolation, labels, mask)
        self.exact = shepard is interpolation
        schedule = EXACT_SCHEDULE if self.exact else APPROXIMATE_SCHEDULE

        sparse = spacing > PIXEL  # on a full mask, A is the identity
        cells = range(-OVERLAP_CELLS, OVERLAP_CELLS + 1) if sparse else range(1)
        near = neighbours(mask, np.array([(x, y) for y in cells for x in cells]))
        overlaps = shepard.overlaps(near)
        overlaps[:, near.shape[1] // 2] *= 1 + sparse * schedule.damping
        weights = shepard.adjoint(np.ones(labels.shape, np.float32))
        if not self.exact:
            # A row of A^T A sums to the point's total weight, which is A^T 1.
            excess = interpolation.adjoint(np.ones(labels.shape, np.float32)) - weights
            overlaps[:, near.shape[1] // 2] += np.maximum(excess, 0)
        dependants = neighbours(mask, -mask_values.CAUSAL_OFFSETS[::-1])
        self.problem = _Problem(near, overlaps, mask_values.prediction_sources(mask), dependants)

        self.values = np.array([shepard.adjoint(plane) / weights for plane in planes])
        self.residuals = np.empty_like(self.values)
        for plane, values, residual in zip(planes, self.values, self.residuals, strict=True):
            self._fit(plane, values, residual, schedule, max_code)

    def _fit(
        self, plane: np.ndarray, values: np.ndarray, residual: np.ndarray, schedule: _Schedule, max_code: int
    ) -> None:
        """Improve `values` in place, and leave their residual. No pass raises the real error."""
        error = plane - self.interpolation.apply(values)
        for _ in range(schedule.passes):
            before, residual[:] = values.copy(), self.interpolation.adjoint(error)
            _gauss_seidel(self.problem, values, residual, schedule.sweeps, float(max_code))
            if not self.exact:
                change = self.interpolation.apply(values - before)
                length = best_step(error, change)
                values[:] = np.clip(before + length * (values - before), 0, max_code)
                error -= length * change
        if not self.exact:
            residual[:] = self.interpolation.adjoint(error)

    def quantise(self, quantiser: Quantiser, lambda_: float, rounds: int) -> np.ndarray:
        """The levels (channels, points), after `rounds` of annealing. `lambda_` is in squared codes a bit."""
        problem, qstep, max_level = self.problem, max(quantiser.qstep, MIN_QSTEP), quantiser.levels - 1
        origins = np.array([[quantiser.origin(channel)] for channel in range(len(self.planes))], np.float32)
        # From here on, the unit is one quantiser step.
        unrounded, residuals = (self.values - origins) / np.float32(qstep), self.residuals / np.float32(qstep)
        lambda_ /= qstep**2
        values = np.clip(np.rint(unrounded), 0, max_level).astype(np.int32)
        costs = lambda_ * self._estimate_bits(values)[0]
        for channel in range(len(values)):
            _round(problem, unrounded[channel], values[channel], residuals[channel], costs, max_level)
        rounds = rounds if self.exact else min(rounds, MAX_APPROXIMATE_ROUNDS)
        for done in range(rounds):
            costs, temperature = lambda_ * self._estimate_bits(values)[0], lambda_ * (1 - (done + 1) / rounds)
            for channel, plane in enumerate(self.planes):
                if not self.exact:
                    wanted = (plane - origins[channel]) / np.float32(qstep) * (self.labels >= 0)
                    error = wanted - self.interpolation.apply(values[channel].astype(np.float32))
                    residuals[channel] = self.interpolation.adjoint(error)
                _anneal(problem, values[channel], residuals[channel], costs, max_level, temperature, done)
        return values

    def reconstruct(self, quantiser: Quantiser, values: np.ndarray) -> np.ndarray:
        """The codes that a decoder makes of quantised values."""
        return quantiser.dequantise([self.interpolation.apply(row.astype(np.float32)) for row in values], self.labels)

    def write(self, quantiser: Quantiser, values: np.ndarray, backend: str) -> bytes:
        """The mask stream."""
        return inpainting.write(self.spacing, quantiser, values, self.problem.sources, backend)

    def estimate_size(self, values: np.ndarray) -> int:
        """The mask stream's bytes, without running the entropy coder."""
        return OVERHEAD_BYTES + round(self._estimate_bits(values)[1] / 8)

    def _estimate_bits(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The bits of each symbol in each run, from the histogram of `values`, and the bits of all the values."""
        symbols, runs = np.empty_like(values), np.empty_like(values)
        mask_values.to_symbols(values, self.problem.sources, symbols, runs)
        counts = np.bincount((runs * SYMBOLS + np.minimum(symbols, SYMBOLS - 1)).ravel(), minlength=RUNS * SYMBOLS)
        counts = counts.reshape(RUNS, SYMBOLS)
        smoothed = counts + 1 / (1 + np.arange(SYMBOLS))  # a prior that favours small symbols
        for low in POOL_STARTS:
            smoothed[:, low : 2 * low - 1] = smoothed[:, low : 2 * low - 1].mean(axis=1, keepdims=True)
        bits = np.log2(smoothed.sum(axis=1, keepdims=True) / smoothed)
        bits[:, -1] += ESCAPE_BITS
        return bits, float((bits * counts).sum())


def covering_quantiser(planes: np.ndarray, hole_mask: np.ndarray, max_code: int) -> Quantiser:
    """A quantiser of two levels whose range covers every channel's valid samples."""
    valid = planes[:, ~hole_mask] * (RANGE_STEPS / max(max_code, 1))
    low = np.clip(np.floor(valid.min(axis=1)), 0, RANGE_STEPS)
    span = np.clip(np.ceil(valid.max(axis=1) - low).max(), 0, RANGE_STEPS)
    return Quantiser(2, int(span), tuple(int(value) for value in low), max_code)


@step
def _update_residual(problem: _Problem, residual: np.ndarray, k: int, change: float) -> None:
    """Account for a change of value k."""
    for slot in range(problem.near.shape[1]):
        other = problem.near[k, slot]
        if other >= 0:
            residual[other] -= change * problem.overlaps[k, slot]


@step
def _curvature(problem: _Problem, k: int) -> float:
    """The diagonal entry of A^T A."""
    return problem.overlaps[k, problem.near.shape[1] // 2]


@kernel
def _gauss_seidel(problem: _Problem, values: np.ndarray, residual: np.ndarray, sweeps: int, max_code: float) -> None:
    """Move each value in turn to the minimum of the error, within 0 to `max_code`."""
    for _ in range(sweeps):
        for k in range(len(values)):
            change = min(max(values[k] + residual[k] / _curvature(problem, k), 0.0), max_code) - values[k]
            values[k] += change
            _update_residual(problem, residual, k, change)


@kernel
def _round(
    problem: _Problem,
    unrounded: np.ndarray,
    values: np.ndarray,
    residual: np.ndarray,
    costs: np.ndarray,
    max_level: int,
) -> None:
    """Round each value up or down by its RD cost, in coding order, so that later ones make up for earlier errors."""
    for k in range(len(values)):
        curvature = _curvature(problem, k)
        ideal = unrounded[k] + residual[k] / curvature
        prediction, sign, run = predict(values, problem.sources, k)
        least = np.inf
        for choice in (int(ideal), int(ideal) + 1):
            value = min(max(choice, 0), max_level)
            symbol = min(symbol_of(sign * (value - prediction)), SYMBOLS - 1)
            rd_cost = curvature * (value - ideal) ** 2 + ROUNDING_RATE_SHARE * costs[run, symbol]
            if rd_cost < least:
                least, values[k] = rd_cost, value
        _update_residual(problem, residual, k, values[k] - unrounded[k])


@routine
def _rate_cost(problem: _Problem, values: np.ndarray, costs: np.ndarray, k: int) -> float:
    """Lambda times the bits of value k and of the neighbours that are predicted from it."""
    total = 0.0
    for point in problem.dependants[k]:
        if point >= 0:
            prediction, sign, run = predict(values, problem.sources, point)
            total += costs[run, min(symbol_of(sign * (values[point] - prediction)), SYMBOLS - 1)]
    return total


@kernel
def _anneal(
    problem: _Problem,
    values: np.ndarray,
    residual: np.ndarray,
    costs: np.ndarray,
    max_level: int,
    temperature: float,
    seed: int,
) -> None:
    """Try each value one level up and down. Values predict each other, so plain descent would soon be stuck."""
    random = seed + 1
    for _ in range(SWEEPS_PER_ROUND):
        for k in range(len(values)):
            random = (random * _LCG_MULTIPLIER + _LCG_INCREMENT) & _LCG_MASK
            slack, current = temperature * _THRESHOLDS[random >> _LCG_SHIFT], _rate_cost(problem, values, costs, k)
            downhill = 1 if residual[k] > 0 else -1
            for change in (downhill, -downhill):
                added_error = _curvature(problem, k) - 2 * change * residual[k]
                if added_error < current + slack and 0 <= values[k] + change <= max_level:
                    values[k] += change
                    if added_error + _rate_cost(problem, values, costs, k) < current + slack:
                        _update_residual(problem, residual, k, change)
                        break
                    values[k] -= change
