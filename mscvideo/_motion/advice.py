"""The encoder's choices for a frame's prediction."""

from collections.abc import Sequence

import numpy as np

from mscvideo._kernel import kernel
from mscvideo._lean import f32, lean
from mscvideo._motion import polish, retouch
from mscvideo._motion.prediction import Source, whole
from mscvideo._motion.search import Estimate
from mscvideo._motion.warp import PIXEL
from mscvideo._operators.multiscale import tonal
from mscvideo._operators.multiscale.mask import Mask, Picture
from mscvideo._vectors import add, load, store, times

T = dict(
    mw=1.0,
    mb=0.5,
    pw=1.0,
    tw=1.0,
    sched=np.array([(l, 2, 4, 2) for l in (5, 4, 3, 2, 2, 1, 1, 0)] + [(0, 3, 0, 0)] * 2, float),
)


class Advice:
    def __init__(
        self,
        planes: np.ndarray,
        special: np.ndarray,
        sources: Sequence[Source],
        estimates: Sequence[Estimate],
        weight: float,
    ) -> None:
        self.planes, self.special, self.sources, self.estimates, self.weight = (
            planes,
            special,
            sources,
            estimates,
            weight,
        )
        self.used = False  # whether anything differs from the expected prediction
        self.log = {}

    def _fit(self, weights: np.ndarray, pulls: np.ndarray, field: Picture) -> Mask | None:
        """The field a that minimises the sum of weights a^2 - 2 pulls a, plus lambda times its bits."""
        gain = f32(field.quantum**2 / 16 / self.weight)  # keeps the numbers near one
        weights = weights * gain + f32(1e-9)
        found = tonal.optimise(
            (pulls * gain)[None], whole(*weights.shape), field, field.quantum**2 / 16, T["sched"], False, weights
        )
        self.log[field.kind] = self.log.get(field.kind, 0) + len(found.corrections)
        if not len(found.corrections):
            return None
        self.used = True
        return found

    def motion(self, source: int, axis: int, so_far: np.ndarray, field: Picture) -> Mask | None:
        if not self.estimates:
            return None
        estimate = self.estimates[source]
        wanted = estimate.motion * PIXEL - so_far.astype(np.float32)
        stiffness = estimate.stiffness * f32(T["mw"] * (T["mb"] if len(self.sources) == 2 else 1) / PIXEL**2)
        weights = stiffness[2 * axis]
        return self._fit(weights, weights * wanted[axis] + (stiffness[1] * wanted[0] if axis else 0), field)

    def share(self, first: np.ndarray, second: np.ndarray) -> int:
        some = np.s_[:, ::5, ::5]
        valid = ~self.special[some[1:]]
        gap, miss = (second[some] - first[some]) * valid.astype(float), self.planes[some] - first[some]
        gap -= gap.mean()
        spread = float((gap * gap).sum())
        share = (
            2 * min(max(round(8 * float((gap * miss).sum()) / spread), 0), 8) if spread * 25 > 100 * self.weight else 8
        )
        self.used |= share != 8
        return share

    def curve(self, channel: int, plane: np.ndarray, unit: int) -> np.ndarray:
        sums = np.zeros((3, retouch.KNOTS + 1))
        _curve_sums(self.planes[channel], plane, self.special, 2 * self.weight**0.5, sums)
        system = np.diag(sums[0, :-1]) + np.diag(sums[1, :-2], 1) + np.diag(sums[1, :-2], -1)
        # Knots are sums of sums of the coded numbers. Descend on those, from the least-squares curve.
        ramps = np.tril(np.subtract.outer(np.arange(retouch.KNOTS), np.arange(retouch.KNOTS)) + 1.0) * unit
        system, pulls = ramps.T @ system @ ramps / self.weight, ramps.T @ sums[2, :-1] / self.weight
        bends = np.zeros(retouch.KNOTS)
        for knot in range(retouch.KNOTS):
            free = system[knot:, knot:] + T["tw"] * 0.5 * np.eye(retouch.KNOTS - knot)
            bends[knot] = np.rint(np.linalg.solve(free, (pulls - system @ bends)[knot:])[0])
        if 2 * pulls @ bends - bends @ system @ bends < T["tw"] * (12 + 2 * np.log2(1 + abs(bends)).sum()):
            bends[:] = 0
        self.used |= bool(bends.any())
        return bends.astype(np.int64).cumsum().cumsum()

    def taps(self, channel: int, plane: np.ndarray, cells: np.ndarray) -> np.ndarray:
        sums, width = np.zeros((polish.DIRECTIONS, polish.TAPS, 24), np.float32), plane.shape[1]
        _tap_sums(
            self.planes[channel].ravel(),
            plane.ravel(),
            self.special.ravel(),
            width,
            cells,
            polish.offsets(width),
            np.zeros(24, np.float32),
            sums,
        )
        taps = np.zeros((polish.DIRECTIONS, polish.TAPS), np.int64)
        for row, terms in zip(taps, sums.astype(float) / self.weight, strict=True):
            _choose_taps(terms, row)
        self.log[7] = self.log.get(7, 0) + np.count_nonzero(taps)
        self.used |= bool(taps.any())
        return taps

    def amounts(self, channel: int, plane: np.ndarray, pattern: np.ndarray, field: Picture) -> Mask | None:
        sums = np.zeros((2, *field.mass.shape), np.float32)
        _pattern_sums(
            self.planes[channel],
            plane,
            pattern,
            self.special,
            np.zeros((2, retouch.CELL * sums.shape[2]), np.float32),
            sums,
        )
        return self._fit(sums[0] * f32(T["pw"] / retouch.WHOLE**2), sums[1] * f32(T["pw"] / retouch.WHOLE), field)


@kernel
def _curve_sums(wanted: np.ndarray, plane: np.ndarray, special: np.ndarray, outlier: float, sums: np.ndarray) -> None:
    """The tone curve's normal equations, from a ninth of the pixels, leaving out those on or near an edge."""
    wanted, plane, special, sums = lean((wanted, plane, special, sums))
    for y in range(0, plane.shape[0] - 3, 3):
        for x in range(0, plane.shape[1] - 3, 3):
            miss = wanted[y, x] - plane[y, x]
            rough = abs(wanted[y + 3, x + 3] - plane[y + 3, x + 3] - miss)
            if not special[y, x] and rough < outlier:
                knot = plane[y, x] >> retouch.KNOT_BITS
                share, count = plane[y, x] / (1 << retouch.KNOT_BITS) - knot, 9 / (1 + abs(miss) / outlier)
                sums[0, knot] += count * (1 - share) ** 2
                sums[0, knot + 1] += count * share**2
                sums[1, knot] += count * share * (1 - share)
                sums[2, knot] += count * (1 - share) * miss
                sums[2, knot + 1] += count * share * miss


@kernel
def _pattern_sums(
    wanted: np.ndarray,
    plane: np.ndarray,
    pattern: np.ndarray,
    special: np.ndarray,
    columns: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Each cell's sums of the pattern squared, and of the pattern times the error."""
    wanted, plane, pattern, special, columns, sums = lean((wanted, plane, pattern, special, columns, sums))
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            value = f32(0) if special[y, x] else f32(pattern[y, x])
            columns[0, x] += value * value
            columns[1, x] += value * (wanted[y, x] - f32(plane[y, x]))
        if y % retouch.CELL == retouch.CELL - 1 or y == plane.shape[0] - 1:
            for which in range(2):
                for x in range(columns.shape[1]):
                    sums[which, y // retouch.CELL, x // retouch.CELL] += columns[which, x]
                    columns[which, x] = 0


@kernel
def _tap_sums(
    wanted: np.ndarray,
    plane: np.ndarray,
    special: np.ndarray,
    width: int,
    cells: np.ndarray,
    places: np.ndarray,
    terms: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The filter's normal equations for each direction, with the right-hand side after the last tap's column."""
    wanted, plane, special, cells, places, terms, sums = lean((wanted, plane, special, cells, places, terms, sums))
    for cell in range(len(cells)):
        reach, system = places[cells[cell, polish.POSE]], sums[cells[cell, polish.DIRECTION]]
        for pixel in range(polish.CELL**2):
            at = cells[cell, polish.INDEX] + pixel // polish.CELL * width + pixel % polish.CELL
            if not special[at]:
                for tap in range(polish.TAPS):
                    terms[tap] = f32(plane[at + reach[tap]] + plane[at - reach[tap]] - 2 * plane[at]) * f32(
                        1 / polish.TAP_ONE
                    )
                terms[polish.TAPS] = wanted[at] - f32(plane[at])
                a, b, c = load(terms, 0), load(terms, 8), load(terms, 16)
                for tap in range(polish.TAPS):
                    store(system, 24 * tap, add(load(system, 24 * tap), times(a, terms[tap])))
                    store(system, 24 * tap + 8, add(load(system, 24 * tap + 8), times(b, terms[tap])))
                    store(system, 24 * tap + 16, add(load(system, 24 * tap + 16), times(c, terms[tap])))


def _choose_taps(terms, row):
    system, pulls = terms[:, : polish.TAPS], terms[:, polish.TAPS]
    exact = np.zeros(polish.TAPS)
    for _ in range(4):
        ridge = 1.5 / (exact**2 + (4 if _ == 0 else 0.3))
        exact = np.linalg.solve(system + np.diag(ridge), pulls)
    for tap in range(polish.TAPS):
        row[tap] = np.rint(np.linalg.solve((system + np.diag(ridge))[tap:, tap:], (pulls - system @ row)[tap:])[0])
    if 2 * pulls @ row - row @ system @ row < 12 + (3 * (row != 0) + 2 * np.log2(1 + abs(row))).sum():
        row[:] = 0
