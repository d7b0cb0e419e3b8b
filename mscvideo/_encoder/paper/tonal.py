"""Tonal optimisation: the quantised mask values that make squared error plus price times bits least.

The error is quadratic in the values. Its slope comes from the operator, and its curvature from the overlaps of
Shepard's weights: exact for Shepard, and near enough to iterate with for any other. So trying a value visits no pixel.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.operators import mask_values
from mscvideo._bitstream.operators.inpainting import RANGE_STEPS, Inpainting, Quantiser, header
from mscvideo._bitstream.operators.mask import PIXEL, neighbours, place
from mscvideo._bitstream.operators.mask_values import RUNS, predict, symbol_of
from mscvideo._bitstream.operators.shepard import Shepard
from mscvideo._jit.kernel import kernel, routine, step

DAMPING = 0.02  # of the curvature; keeps the values tame where two points do nearly the same
CAUTION = 0.4  # the same where the curvature is only an estimate
ESTIMATED_ROUNDS = 4  # with such an estimate the slopes drift, so each round has to take them afresh
SYMBOLS = 64  # larger ones have the last one's price
# -ln of even shares of (0, 1): how much worse a change may be, in units of the temperature, and still be taken.
_SLACK = -np.log((np.arange(1024) + 0.5) / 1024)


class _Problem(NamedTuple):
    near: np.ndarray  # (points, slots): the points whose weights overlap each point's; itself in the middle slot
    overlaps: np.ndarray  # the entries of A^T A for them
    sources: np.ndarray  # what each point is predicted from
    followers: np.ndarray  # each point, then those that are predicted from it


class MaskFit:
    """The best unquantised values on one mask, from which any number of quantised sets can be made."""

    def __init__(self, operator: Inpainting, planes: np.ndarray, labels: np.ndarray, spacing: int, top: int) -> None:
        self.planes, self.labels, self.spacing, self.top = planes, labels, spacing, top
        mask = place(labels, spacing)
        self.interpolation = operator.interpolation(labels, mask)
        self.exact = isinstance(self.interpolation, Shepard)
        shepard = self.interpolation if isinstance(self.interpolation, Shepard) else Shepard(labels, mask)
        cells = range(-2, 3) if spacing > PIXEL else range(1)
        near = neighbours(mask, np.array([(x, y) for y in cells for x in cells]))
        overlaps = shepard.overlaps(near)
        overlaps[:, near.shape[1] // 2] *= 1 + (spacing > PIXEL) * (DAMPING if self.exact else CAUTION)
        followers = neighbours(mask, -mask_values.CAUSAL[::-1])
        self.problem = _Problem(near, overlaps, mask_values.sources(mask), followers)

        weights = shepard.adjoint(np.ones(labels.shape, np.float32))
        self.values = np.array([shepard.adjoint(plane) / weights for plane in planes])
        self.slopes = np.empty_like(self.values)
        for channel, plane in enumerate(planes):
            for _ in range(1 if self.exact else 3):
                self.slopes[channel] = self.interpolation.adjoint(
                    plane - self.interpolation.apply(self.values[channel])
                )
                _descend(self.problem, self.values[channel], self.slopes[channel], 6 if self.exact else 4, float(top))

    def quantise(self, quantiser: Quantiser, price: float, rounds: int) -> np.ndarray:
        """The level of each channel's each point. `price` is the squared error that a bit is worth."""
        problem, step_size, highest = self.problem, max(quantiser.step, 1e-6), quantiser.levels - 1
        origins = np.array([[quantiser.origin(channel)] for channel in range(len(self.planes))], np.float32)
        start, slopes = (self.values - origins) / np.float32(step_size), self.slopes / np.float32(step_size)
        values = np.clip(np.rint(start), 0, highest).astype(np.int32)
        price /= step_size**2
        costs = price * self._bits(values)[0]
        for channel in range(len(values)):
            _quantise(problem, start[channel], values[channel], slopes[channel], costs, highest)
        rounds = rounds if self.exact else min(rounds, ESTIMATED_ROUNDS)
        for done in range(rounds):
            costs, heat = price * self._bits(values)[0], price * (1 - (done + 1) / rounds)
            for channel, plane in enumerate(self.planes):
                if not self.exact:
                    wanted = (plane - origins[channel]) / np.float32(step_size) * (self.labels >= 0)
                    error = wanted - self.interpolation.apply(values[channel].astype(np.float32))
                    slopes[channel] = self.interpolation.adjoint(error)
                _anneal(problem, values[channel], slopes[channel], costs, highest, heat, done)
        return values

    def codes(self, quantiser: Quantiser, values: np.ndarray) -> np.ndarray:
        return quantiser.codes([self.interpolation.apply(row.astype(np.float32)) for row in values], self.labels)

    def encode(self, quantiser: Quantiser, values: np.ndarray, backend: str) -> bytes:
        return header(self.spacing, quantiser) + mask_values.encode(values, self.problem.sources, backend)

    def likely_size(self, values: np.ndarray) -> int:
        return 16 + round(self._bits(values)[1] / 8)

    def _bits(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """What each symbol would cost in each run, and what all the values would."""
        symbols, runs = np.empty_like(values), np.empty_like(values)
        mask_values.symbols(values, self.problem.sources, symbols, runs)
        counts = np.bincount((runs * SYMBOLS + np.minimum(symbols, SYMBOLS - 1)).ravel(), minlength=RUNS * SYMBOLS)
        counts = counts.reshape(RUNS, SYMBOLS)
        shares = counts + 1 / (1 + np.arange(SYMBOLS))
        for low in (5, 9, 17, 33):  # rare symbols pool their counts, so that none looks cheap by chance
            shares[:, low : 2 * low - 1] = shares[:, low : 2 * low - 1].mean(axis=1, keepdims=True)
        bits = np.log2(shares.sum(axis=1, keepdims=True) / shares)
        bits[:, -1] += 2
        return bits, float((bits * counts).sum())


def value_range(planes: np.ndarray, hole_mask: np.ndarray, top: int) -> Quantiser:
    """A quantiser of two levels that covers every channel's valid samples."""
    valid = planes[:, ~hole_mask] * (RANGE_STEPS / max(top, 1))
    low = np.clip(np.floor(valid.min(axis=1)), 0, RANGE_STEPS)
    span = np.clip(np.ceil(valid.max(axis=1) - low).max(), 0, RANGE_STEPS)
    return Quantiser(2, int(span), tuple(int(value) for value in low), top)


@step
def _move(problem: _Problem, slopes: np.ndarray, k: int, change: float) -> None:
    """`slopes` is A^T (f - A v), and stays so."""
    for slot in range(problem.near.shape[1]):
        other = problem.near[k, slot]
        if other >= 0:
            slopes[other] -= change * problem.overlaps[k, slot]


@step
def _curvature(problem: _Problem, k: int) -> float:
    return problem.overlaps[k, problem.near.shape[1] // 2]


@kernel
def _descend(problem: _Problem, values: np.ndarray, slopes: np.ndarray, sweeps: int, top: float) -> None:
    for _ in range(sweeps):
        for k in range(len(values)):
            change = min(max(values[k] + slopes[k] / _curvature(problem, k), 0.0), top) - values[k]
            values[k] += change
            _move(problem, slopes, k, change)


@kernel
def _quantise(
    problem: _Problem, start: np.ndarray, values: np.ndarray, slopes: np.ndarray, costs: np.ndarray, highest: int
) -> None:
    """Round the values in coding order, so that later ones make up for earlier ones."""
    for k in range(len(values)):
        curvature = _curvature(problem, k)
        ideal = start[k] + slopes[k] / curvature
        guess, sign, run = predict(values, problem.sources, k)
        least = np.inf
        for choice in (int(ideal), int(ideal) + 1):
            value = min(max(choice, 0), highest)
            symbol = min(symbol_of(sign * (value - guess)), SYMBOLS - 1)
            energy = curvature * (value - ideal) ** 2 + 0.5 * costs[run, symbol]
            if energy < least:
                least, values[k] = energy, value
        _move(problem, slopes, k, values[k] - start[k])


@routine
def _cost_near(problem: _Problem, values: np.ndarray, costs: np.ndarray, k: int) -> float:
    total = 0.0
    for point in problem.followers[k]:
        if point >= 0:
            guess, sign, run = predict(values, problem.sources, point)
            total += costs[run, min(symbol_of(sign * (values[point] - guess)), SYMBOLS - 1)]
    return total


@kernel
def _anneal(
    problem: _Problem, values: np.ndarray, slopes: np.ndarray, costs: np.ndarray, highest: int, heat: float, seed: int
) -> None:
    """Try each value one level up and down. Values predict each other, so plain descent would soon be stuck."""
    random = seed + 1
    for _ in range(2):
        for k in range(len(values)):
            random = (random * 1664525 + 1013904223) & 0xFFFFFFFF
            slack, now = heat * _SLACK[random >> 22], _cost_near(problem, values, costs, k)
            first = 1 if slopes[k] > 0 else -1
            for change in (first, -first):
                error = _curvature(problem, k) - 2 * change * slopes[k]
                if error < now + slack and 0 <= values[k] + change <= highest:
                    values[k] += change
                    if error + _cost_near(problem, values, costs, k) < now + slack:
                        _move(problem, slopes, k, change)
                        break
                    values[k] -= change
