"""Chooses the quantiser for some frames, given a bound, an RMSE, both or neither."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import maps
from mscvideo._bitstream.predictive.maps import Lattice, Table, from_keys
from mscvideo._container.records import Loss
from mscvideo._encoder.distortion import distance
from mscvideo._encoder.predictive import bins
from mscvideo._encoder.predictive.bins import Gauge
from mscvideo._encoder.predictive.histogram import Census, merged
from mscvideo._encoder.predictive.quantisers import Binned, Exact, Quantiser, Rounded, loss_of
from mscvideo._invalid import find_holes, is_invalid, valid_samples
from mscvideo._workers import Workers

WORST_FRAME = 1.99  # times the target's squared error: 3 dB
_CLOSE = 0.96  # of the squared error: 0.18 dB
_NOTABLE_WASTE = 0.01  # bits a sample
_STEADINESS = 0.03  # bits a sample given up for regular bins, which are the same in every group


class Goal(NamedTuple):
    bound: float  # infinite if there is none
    rmse: float | None
    gauge: Gauge


class Clip(NamedTuple):
    frames: list[np.ndarray]
    censuses: list[Census | None]


def plan(clip: Clip, goal: Goal, workers: Workers) -> Quantiser:
    if (census := merged(clip.censuses)) is None:
        return _plan_lattice(clip, goal, workers)
    if goal.rmse is None:
        return _bins_for_bound(census, goal)
    return _bins_for_rmse(clip, census, goal, workers)


def losses(quantiser: Quantiser, clip: Clip, gauge: Gauge, workers: Workers) -> list[Loss]:
    """Each frame's error, as the gauge measures it."""
    if isinstance(quantiser, Binned):
        return [quantiser.loss(census, gauge.inverse) for census in clip.censuses if census is not None]

    def measure(frame: np.ndarray) -> Loss:
        hole_mask = find_holes(frame, gauge.invalid)
        decoded = quantiser.quantise(frame, hole_mask).decoded
        assert decoded is not None
        return loss_of(valid_samples(distance(frame, decoded, gauge.inverse), hole_mask))

    return workers.map(measure, clip.frames)


def fits(quantiser: Binned, census: Census) -> bool:
    """Whether a table of just these values would gain too little to pay for itself."""
    waste = _waste(quantiser, census)
    if waste <= _NOTABLE_WASTE * census.counts.sum():
        return True
    return waste <= 2 * maps.rough_bits(quantiser.map.keys[_used(quantiser, census)[0]])


def by_scene(shared: Quantiser, clip: Clip, goal: Goal, workers: Workers) -> list[Quantiser] | None:
    """Where frames use unlike values, a quantiser for each frame that may do better than the shared one."""
    if not isinstance(shared, Binned):
        if goal.rmse is not None or not any(clip.censuses):
            return None
        alone = [Clip([frame], [census]) for frame, census in zip(*clip, strict=True)]
        return [plan(one, goal, workers) if one.censuses[0] else shared for one in alone]
    censuses = [census for census in clip.censuses if census is not None]
    if all(fits(shared, census) for census in censuses):
        return None
    chosen: list[Quantiser] = []
    scene, current = [censuses[0]], shared.pruned(censuses[0])
    for census in censuses[1:]:
        wider = current.extended(census)
        if fits(wider, census) and fits(wider, scene[0]):
            scene, current = [*scene, census], wider
        else:
            chosen += [current] * len(scene)
            scene, current = [census], shared.pruned(census)
    return chosen + [current] * len(scene)


def _used(quantiser: Binned, census: Census) -> tuple[np.ndarray, np.ndarray]:
    """The codes that occur, and how often."""
    counts = np.bincount(np.searchsorted(quantiser.map.keys, quantiser.targets_of(census)), census.counts)
    codes = np.flatnonzero(counts != 0)
    return codes, counts[codes]


def _waste(quantiser: Binned, census: Census) -> float:
    """About the bits spent on stepping over entries that do not occur."""
    codes, counts = _used(quantiser, census)
    return float((np.log2(np.diff(codes)) * np.minimum(counts[1:], counts[:-1])).sum())


def _rough_bits(quantiser: Binned, census: Census) -> float:
    """Good only for comparing two sets of bins."""
    counts = _used(quantiser, census)[1]
    table = 0 if quantiser.map.progression else 2 * maps.rough_bits(quantiser.map.keys)
    return _waste(quantiser, census) - float((counts * np.log2(counts)).sum()) + table


def _bins_for_bound(census: Census, goal: Goal) -> Binned:
    gauge = goal.gauge
    fitted = Binned.listed(census.keys, bins.place(*census, goal.bound, gauge), goal.bound, gauge)
    if gauge.dtype.itemsize > 2 or (goal.bound and (gauge.inverse or gauge.dtype.kind == "f")):
        return fitted
    top = 256**gauge.dtype.itemsize - 1
    radius = int(min(goal.bound, top // 2 - 1))
    first, last = 0, top
    if radius:
        ends = is_invalid(np.array([0, top], gauge.dtype), gauge.invalid)
        first, last = int(ends[0]), top - int(ends[1])
    table = Table.regular(first + radius, 2 * radius + 1, last, gauge.dtype)
    targets = table.keys.take((census.keys.astype(np.int64) - first) // (2 * radius + 1), mode="clip")
    if not gauge.allows(from_keys(census.keys, gauge.dtype), from_keys(targets, gauge.dtype), goal.bound).all():
        return fitted
    regular = Binned(table, census.keys, targets, goal.bound, gauge)
    allowance = _STEADINESS * census.counts.sum() if radius else 0
    return regular if _rough_bits(regular, census) <= _rough_bits(fitted, census) + allowance else fitted


def _load(frames: list[Loss], rmse: float) -> float:
    """The share of the allowed squared error that is used, by the group or by its worst frame."""
    with np.errstate(all="ignore"):
        group, worst = np.square(np.array([sum(frames, Loss()).rmse, max(loss.rmse for loss in frames)]) / rmse)
    return max(group, worst / WORST_FRAME) * (1 + 1e-9)


def _search(load: Callable[[float], float], guess: float, limit: float) -> tuple[float, float]:
    """A setting whose load is at most 1, and a larger one that fails; the same one twice if it cannot be bettered."""
    good, bad, setting = 0.0, np.inf, min(guess, limit)
    for _ in range(16):
        if (found := load(setting)) <= 1:
            if found >= _CLOSE or setting == limit:
                return setting, setting
            good = setting
        else:
            bad = setting
        if bad < 1.01 * good:
            break
        setting = min(2 * setting, limit) if bad == np.inf else (good + bad) / 2
    return good, bad if bad < np.inf else good


class _Trials:
    """Keeps the bins that come nearest to an RMSE, from below and from above."""

    def __init__(self, clip: Clip, census: Census, goal: Goal, workers: Workers) -> None:
        self._clip, self._census, self._goal, self._workers = clip, census, goal, workers
        self.under, self.over = (0.0, census.keys), (np.inf, census.keys)  # a load, and each key's target

    def load(self, targets: np.ndarray) -> float:
        gauge = self._goal.gauge
        binned = Binned.listed(self._census.keys, targets, 0.0, gauge)
        load = _load(losses(binned, self._clip, gauge, self._workers), self._goal.rmse or 0.0)
        if self.under[0] < load <= 1:
            self.under = load, targets
        if 1 < load < self.over[0]:
            self.over = load, targets
        return load

    def bisect(self, good: int, bad: int, targets: Callable[[int], np.ndarray]) -> int:
        while self.under[0] < _CLOSE and abs(good - bad) > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if self.load(targets(middle)) <= 1 else (good, middle)
        return good


def _bins_for_rmse(clip: Clip, census: Census, goal: Goal, workers: Workers) -> Binned:
    """Whole numbers allow few widths of bin. To land between two, the highest and rarest values get the wider."""
    trials, gauge, count = _Trials(clip, census, goal, workers), goal.gauge, len(census.keys)
    guess = 1.7 * (goal.rmse or 0.0)
    narrow, wide = _search(lambda radius: trials.load(bins.place(*census, radius, gauge)), guess, goal.bound)

    def mixed(kept: np.ndarray) -> np.ndarray:
        radii = np.full(count, wide)
        radii[kept] = narrow
        return bins.place(*census, radii, gauge)

    if narrow < wide:
        rising = np.argsort(gauge.measure(from_keys(census.keys, gauge.dtype)), kind="stable")
        rest = rising[: trials.bisect(count, 0, lambda stop: mixed(rising[:stop]))]
        rest = rest[np.argsort(census.counts[rest], kind="stable")]
        trials.bisect(0, len(rest), lambda start: mixed(rest[start:]))
        # One wider bin moves all that follow, which can jump past the target. Then a few values are kept exact.
        coarse, rank = trials.over[1], np.argsort(np.argsort(census.counts, kind="stable"))
        trials.bisect(count, 0, lambda exact: np.where(rank < exact, census.keys, coarse))
    if np.array_equal(trials.under[1], census.keys):
        return _bins_for_bound(census, goal._replace(bound=0.0))
    return Binned.listed(census.keys, trials.under[1], narrow, gauge)


def _plan_lattice(clip: Clip, goal: Goal, workers: Workers) -> Rounded | Exact:
    gauge = goal.gauge
    if goal.bound == 0:
        return Exact()
    some = np.concatenate([frame.ravel()[:: frame.size // 4096 | 1] for frame in clip.frames])
    some = np.append(some[~is_invalid(some, gauge.invalid)], gauge.dtype.type(1))[: max(len(some), 1)]
    sizes = np.sort(np.abs(gauge.measure(some)))
    grains = np.sort(distance(some, np.nextafter(some, gauge.dtype.type(np.inf)), gauge.inverse))
    high = len(some) * 99 // 100

    def rounded(step: float) -> Rounded | Exact:
        if not grains[len(some) // 2] < step or not sizes[high] < step * 2**31:
            return Exact()
        return Rounded(Lattice(step, gauge.inverse, gauge.inverse or gauge.invalid == 0), min(goal.bound, step), gauge)

    # Rounding to the dtype adds up to half a grain; but it cannot more than double the error.
    bound = min(goal.bound, 1e300)
    widest = float(max(2 * bound - max(grains[high], bound / 128), bound))
    if (rmse := goal.rmse) is None:
        return rounded(widest)
    step, _ = _search(lambda step: _load(losses(rounded(step), clip, gauge, workers), rmse), 3.43 * rmse, widest)
    return rounded(step)
