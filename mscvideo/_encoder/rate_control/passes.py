"""Finds the lambdas at which a packet's frames meet their target together.

Frames are coded in waves, and each wave's lambda makes up for what those before have missed. Frames
that nothing is predicted from are then coded again, a few at a time, until the total lands. Every decision rests on
finished results alone, so the number of threads does not matter.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple

from mscvideo._bitstream.coding_order import Turn, referenced
from mscvideo._encoder.source import Result
from mscvideo._workers import Workers

ERROR_WINDOW, SIZE_WINDOW = 0.935, 0.972  # a little inside 0.3 dB and 3%
_LIVE_WINDOW = 0.75
_BATCH, _TRIES, _PASSES = 2, 20, 6
_REACH = 1.5  # how far from the others' a wave's level may go before the whole packet is coded again


class Budget(NamedTuple):
    """What the frames may spend together: squared error, or else bytes."""

    total: float
    in_bytes: bool
    soft: bool = False  # soft frames keep a floor of noise, so their error answers less to lambda
    live: bool = False  # what a frame leaves unspent goes to the next, so it need not come close

    @property
    def least(self) -> float:
        return self.total * (_LIVE_WINDOW if self.live else SIZE_WINDOW if self.in_bytes else ERROR_WINDOW)

    @property
    def aim(self) -> float:
        return (self.total + self.least) / 2

    @property
    def slope(self) -> float:
        """The usual change of the spending's logarithm with lambda's."""
        return -0.4 if self.in_bytes else 0.42 if self.soft else 0.62

    def spent(self, result: Result) -> float:
        return result.record.size if self.in_bytes else result.error

    def rank(self, spent: float) -> tuple[bool, float]:
        """Lower is better: inside the budget first, then close to it."""
        return spent > self.total, abs(spent - self.total)


def land_one(
    code: Callable[[float, float], Result], budget: Budget, level: float, first: Result
) -> tuple[Result, float]:
    """Search one frame's level, by secants within a bracket. `first` is the frame at `level`.

    One merge can step over the whole window. The boundaries then stay as they were on the safe side, and only the
    values' level moves; `code` takes that level, and how far the boundaries' is from it.
    """
    best, result, held = (first, level), first, None
    tried: list[tuple[float, float]] = []
    for _ in range(_TRIES):
        tried.append((level, budget.spent(result)))
        best = min((result, level), best, key=lambda entry: budget.rank(budget.spent(entry[0])))
        stuck = len(tried) > 2 and len({spent for _, spent in tried[-3:]}) == 1 and abs(level - tried[-3][0]) > 3
        if (0 if budget.live else budget.least) <= budget.spent(result) <= budget.total or stuck:
            break
        gaps = [abs(other - best[1]) for other, spent in tried if spent > budget.total]
        if held is None and budget.spent(best[0]) <= budget.total and min(gaps, default=1) < 0.06:
            held, tried = best[1], [(best[1], budget.spent(best[0]))]
        elif held is not None and min(gaps, default=1) < 0.004:
            break
        level = next_level(tried, budget)
        result = code(level, 0.0 if held is None else held - level)
    return best


def _miss(spent: float, aim: float) -> float:
    return math.log(max(spent, aim * 1e-3, 1e-300) / max(aim, 1e-300))


def next_level(tried: list[tuple[float, float]], budget: Budget) -> float:
    level, miss = tried[-1][0], _miss(tried[-1][1], budget.aim)
    others = [(other, _miss(spent, budget.aim)) for other, spent in tried[:-1]]
    if opposite := [entry for entry in others if entry[1] * miss < 0]:
        other, other_miss = min(opposite, key=lambda entry: abs(entry[0] - level))
        return level + (other - level) * min(max(miss / (miss - other_miss), 0.1), 0.9)
    slope = budget.slope
    if others and others[-1][0] != level:
        slope *= min(max((miss - others[-1][1]) / (level - others[-1][0]) / slope, 0.2), 1.5)
    return level + min(max(-miss / slope, -3.0), 3.0)


def _levels_apart(turns: Sequence[Turn], leaves: list[Turn]) -> list[list[Turn]]:
    """Waves of frames that do not need each other."""
    inner = [turn for turn in turns if turn not in leaves]
    waves = [[turn] for turn in inner if turn.depth < 2]
    waves += [[turn for turn in inner if turn.depth == depth] for depth in range(2, turns[-1].depth + 1)]
    parts = min(3, -(-len(leaves) // _BATCH))
    return [wave for wave in waves if wave] + [leaves[part::parts] for part in range(parts)]


def _batches(turns: Sequence[Turn]) -> list[list[Turn]]:
    """Waves for frames that do most of their work before they need their references."""
    waves, rest = [[turns[0]], list(turns[1 : 1 + _BATCH])], list(turns[1 + _BATCH :])
    while rest:
        count = max(_BATCH, len(rest) // (2 * _BATCH) * _BATCH)
        waves, rest = [*waves, rest[:count]], rest[count:]
    return waves


class Search:
    def __init__(
        self,
        code: Callable[[Turn, float, Callable[[int], Result]], Result],
        turns: Sequence[Turn],
        shares: Sequence[float],
        workers: Workers,
        leaning: bool,
    ) -> None:
        """`code` takes a turn, a level and a source of results. `shares` are the frames' likely parts of a budget."""
        self._code, self._turns, self._shares, self._workers = code, turns, shares, workers
        needed = referenced(turns)
        self._leaves = [turn for turn in turns if turn.frame not in needed]
        self._waves = _levels_apart(turns, self._leaves) if leaning else _batches(turns)
        self.results: dict[int, Result] = {}
        self._levels: dict[int, float] = {}

    @property
    def spent(self) -> float:
        return sum(map(self._budget.spent, self.results.values()))

    def fixed(self, level: float, first: Result | None) -> dict[int, Result]:
        self.results, self._levels = {}, {}
        for wave in self._waves:
            self._add_wave(wave, level, first)
        return self.results

    def run(self, budget: Budget, level: float, first: Result | None, tolerance: float) -> dict[int, Result]:
        """`first` is the first frame at `level`.

        If one pass does not land, or had to move the level by more than `tolerance`, passes at one level follow.
        """
        self._budget = budget
        self._pass(level, first)
        even, best, size = self._even_level(), None, 0
        tried: list[tuple[float, float]] = []
        for attempt in range(_PASSES + 1):
            if attempt:
                level = next_level(tried, budget) if tried else level + min(max(even - level, -3.0), 3.0)
                self.fixed(level, None)
                tried.append((level, self.spent))
            # Leaves alone are a dear way to make up for a large miss.
            near = abs(_miss(self.spent, budget.aim)) < 0.03 * (1 + attempt)
            if near if attempt else abs(even - level) <= tolerance:
                self._land()
                if budget.least <= self.spent <= budget.total:
                    return self.results
            if best is None or budget.rank(self.spent) < best[0]:
                best = budget.rank(self.spent), self.results
            size, before = sum(result.record.size for result in self.results.values()), size
            if self.spent <= budget.total and abs(size - before) <= 0.002 * size:  # another level changes nothing
                break
        assert best is not None
        return best[1]

    def _even_level(self) -> float:
        """About the one level at which all frames would meet the budget."""
        return sum(self._levels.values()) / len(self._levels) - _miss(self.spent, self._budget.aim) / self._budget.slope

    def _coded(self, turns: Sequence[Turn], levels: Sequence[float]) -> list[Result]:
        pending: dict[int, Future[Result]] = {}

        def result_of(frame: int) -> Result:
            return pending[frame].result() if frame in pending else self.results[frame]

        for turn, level in zip(turns, levels, strict=True):
            pending[turn.frame] = self._workers.submit(self._code, turn, level, result_of)
        return [future.result() for future in pending.values()]

    def _add_wave(self, wave: Sequence[Turn], level: float, first: Result | None) -> list[Result]:
        results = [first] if first and not self.results else self._coded(wave, [level] * len(wave))
        for turn, result in zip(wave, results, strict=True):
            self.results[turn.frame], self._levels[turn.frame] = result, level
        return results

    def _pass(self, start: float, first: Result | None) -> None:
        self.results, self._levels = {}, {}
        budget, level, seen, expected = self._budget, start, 0.0, 0.0
        for wave in self._waves:
            results = self._add_wave(wave, level, first)
            # What the frames would have spent at the starting level, against what they were expected to.
            seen = 0.5 * seen + sum(map(budget.spent, results)) * math.exp(budget.slope * (start - level))
            expected = 0.5 * expected + sum(self._shares[turn.frame] for turn in wave)
            rest = sum(share for frame, share in enumerate(self._shares) if frame not in self.results)
            if rest and seen and expected:
                change = _miss(max(budget.aim - self.spent, 0), seen / expected * rest) / budget.slope
                level = start + min(max(change, -_REACH), _REACH)

    def _land(self) -> None:
        budget, position, slope = self._budget, 0, 0.8 * self._budget.slope
        for _ in range(8 + len(self._leaves) // 2):
            if budget.least <= self.spent <= budget.total:
                return
            # Aim just inside the nearer end, with as few frames as can make up the difference.
            margin = (budget.total - budget.least) * min(0.5, 2 / len(self._turns))
            missing = (budget.total - margin if self.spent > budget.total else budget.least + margin) - self.spent
            queue = self._leaves[position:] + self._leaves[:position]
            count = min(2, len(queue))
            while count < len(queue) and abs(missing) > 0.2 * sum(
                budget.spent(self.results[turn.frame]) for turn in queue[:count]
            ):
                count = min(count + 2, len(queue))
            batch, position = queue[:count], (position + count) % len(queue)
            before = sum(budget.spent(self.results[turn.frame]) for turn in batch)
            change = min(max(_miss(before + missing, before) / slope, -_REACH), _REACH)
            levels = [self._levels[turn.frame] + change for turn in batch]
            if abs(sum(levels) / count - self._levels[0]) > 2 * _REACH:
                return
            results = self._coded(batch, levels)
            if change:
                slope = budget.slope * min(
                    max(_miss(sum(map(budget.spent, results)), before) / change / budget.slope, 0.2), 1.5
                )
            for turn, result, level in zip(batch, results, levels, strict=True):
                if not budget.least <= self.spent <= budget.total:
                    self.results[turn.frame], self._levels[turn.frame] = result, level
