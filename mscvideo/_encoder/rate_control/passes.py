"""Finds the lambdas at which a packet's frames meet their budget together.

Frames are coded in waves, and each wave's lambda makes up for what the earlier ones missed. Leaves, the frames that
nothing is predicted from, are then coded again a few at a time until the total is on target. Every decision rests on
finished frames alone, so the number of threads does not change the file.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry, referenced
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.rate_control.allocation import Allocator
from mscvideo._encoder.rate_control.root_finding import clamp
from mscvideo._encoder.rate_control.secant import Budget, Tried, log_miss, next_log_lambda
from mscvideo._encoder.source import CodedFrame
from mscvideo._encoder.tuning import Landing, LiveBudget, Secant
from mscvideo._workers import Workers

Wave = list[CodingOrderEntry]


def land_single_frame(
    allocator: Allocator, budget: Budget, log_lambda: float, coded: CodedFrame
) -> tuple[CodedFrame, float]:
    """The best coding of a packet's only frame, and its log lambda. `coded` is the frame at `log_lambda`.

    One merge can step over the whole window. The segmentation then keeps the last lambda that was within the budget,
    and the search goes on with the values' lambda alone. If that too steps over a size's window, the segmentation from
    beyond the budget gets its turn.
    """
    best, boundaries_at = (coded, log_lambda), None
    tried: Tried = []
    beyond: Tried = []
    for trial in range(Landing.MAX_TRIALS):
        tried.append((log_lambda, budget.spent(coded)))
        best = min((coded, log_lambda), best, key=lambda each: _rank(budget, each[0]))
        if budget.is_met_by(coded) or _is_stuck(tried):
            break
        far_below = budget.spent(best[0]) < LiveBudget.FAR_BELOW * budget.least
        retries = LiveBudget.FAR_RETRIES if far_below else LiveBudget.MAX_RETRIES
        if budget.live and trial >= retries and budget.spent(best[0]) <= budget.total:
            break
        over = sorted((each for each in tried if each[1] > budget.total), key=lambda each: abs(each[0] - best[1]))
        width = abs(over[0][0] - best[1]) if over else math.inf
        if boundaries_at is None and budget.spent(best[0]) <= budget.total and width < Landing.JUMP_WIDTH:
            boundaries_at, tried, beyond = best[1], [(best[1], budget.spent(best[0]))], over[:1]
        elif boundaries_at is not None and _bracket_width(tried, budget) < Landing.FINEST_WIDTH:
            if not (beyond and budget.in_bytes):
                break
            boundaries_at, tried, beyond = beyond[0][0], beyond, []
        log_lambda = next_log_lambda(tried, budget)
        offset = 0.0 if boundaries_at is None else boundaries_at - log_lambda
        coded = allocator.code(allocator.order[0], log_lambda, boundary_offset=offset)
    return best


def land_still(allocator: Allocator, budget: Budget, log_lambda: float, coded: CodedFrame) -> CodedFrame:
    """The same after a thorough search. Its boundaries took long and were the luckiest, so they are tried first."""
    kept, landed = _land_by_values(allocator, budget, log_lambda, coded)
    if landed and abs(log_miss(budget.spent(coded), budget.aim)) < Landing.KEEP_BOUNDARIES:
        return kept
    return min(kept, land_single_frame(allocator, budget, log_lambda, coded)[0], key=budget.merit)


def _land_by_values(
    allocator: Allocator, budget: Budget, log_lambda: float, coded: CodedFrame
) -> tuple[CodedFrame, bool]:
    """The best coding with the boundaries of `coded`, and whether it is as near to the budget as one can come."""
    best, tried = coded, [(log_lambda, budget.spent(coded))]
    while not budget.is_met_by(best) and _bracket_width(tried, budget) >= Landing.FINEST_WIDTH:
        setting = next_log_lambda(tried, budget)
        if abs(setting - log_lambda) > Landing.MAX_BOUNDARY_OFFSET or len(tried) > Landing.VALUE_TRIALS:
            return best, False
        other = allocator.code(allocator.order[0], setting, boundary_offset=log_lambda - setting)
        tried.append((setting, budget.spent(other)))
        best = min(best, other, key=lambda each: budget.rank(budget.spent(each)))
    return best, True


def _rank(budget: Budget, coded: CodedFrame) -> tuple[bool, float]:
    """Lower is better. Within an error budget that is the smaller frame, since error has no worth of its own."""
    over, miss = budget.rank(budget.spent(coded))
    return over, miss if over or budget.in_bytes else coded.record.size + miss / (budget.total or 1)


def _bracket_width(tried: Tried, budget: Budget) -> float:
    """The least distance between a trial within the budget and one over it."""
    within = [log_lambda for log_lambda, spent in tried if spent <= budget.total]
    over = [log_lambda for log_lambda, spent in tried if spent > budget.total]
    return min((abs(one - other) for one in within for other in over), default=math.inf)


def _is_stuck(tried: Tried) -> bool:
    last = tried[-Landing.STUCK_TRIALS :]
    same = len(last) == Landing.STUCK_TRIALS and len({spent for _, spent in last}) == 1
    return same and abs(last[-1][0] - last[0][0]) > Landing.STUCK_DISTANCE


def _waves_by_layer(
    order: Sequence[CodingOrderEntry], leaves: Wave, is_unpredicted: Callable[[CodingOrderEntry], bool]
) -> list[Wave]:
    """For inter frames: waves whose frames' searches do not depend on each other."""
    inner = [entry for entry in order if entry not in leaves]
    waves: list[Wave] = []
    for entry in (entry for entry in inner if entry.layer < 2):
        if waves and len(waves[-1]) < Landing.BATCH and is_unpredicted(entry):
            waves[-1].append(entry)
        else:
            waves.append([entry])
    waves += [[entry for entry in inner if entry.layer == layer] for layer in range(2, order[-1].layer + 1)]
    parts = min(Landing.LEAF_WAVES, -(-len(leaves) // Landing.BATCH))
    return [wave for wave in waves if wave] + [leaves[part::parts] for part in range(parts)]


def _waves_in_order(order: Sequence[CodingOrderEntry]) -> list[Wave]:
    """For intra frames, which do most of their work before they need a reference: each wave is half of what is left."""
    batch = Landing.BATCH
    waves, rest = [[order[0]], list(order[1 : 1 + batch])], list(order[1 + batch :])
    while rest:
        count = max(batch, len(rest) // (2 * batch) * batch)
        waves, rest = [*waves, rest[:count]], rest[count:]
    return waves


class Passes:
    """Results are by frame number. Where a method takes `first`, that is the first wave if it is coded already."""

    def __init__(self, allocator: Allocator, workers: Workers) -> None:
        self._allocator, self._workers, order = allocator, workers, allocator.order
        needed = referenced(order)
        self._leaves = [entry for entry in order if entry.frame not in needed]
        if allocator.dependence:
            self._waves = _waves_by_layer(order, self._leaves, allocator.is_unpredicted)
        else:
            self._waves = _waves_in_order(order)
        self._coded: dict[int, CodedFrame] = {}
        self._log_lambdas: dict[int, float] = {}

    def first_wave(self, log_lambda: float) -> list[CodedFrame]:
        return self._code(self._waves[0], [log_lambda] * len(self._waves[0]))

    def at_one_lambda(self, log_lambda: float, first: list[CodedFrame] | None) -> dict[int, CodedFrame]:
        self._coded, self._log_lambdas = {}, {}
        for wave in self._waves:
            self._add_wave(wave, log_lambda, first)
        return self._coded

    def meet(
        self, budget: Budget, log_lambda: float, first: list[CodedFrame] | None, preset: Preset
    ) -> dict[int, CodedFrame]:
        """One adaptive pass. If it misses, or log lambda varies more than the preset allows, uniform passes follow."""
        self._budget = budget
        self._adaptive_pass(log_lambda, first)
        drift, best, size = self._uniform_log_lambda() - log_lambda, None, 0
        max_unevenness = preset.max_unevenness * min(len(self._coded) / Landing.EVEN_FRAMES, 1)
        tried: Tried = []
        has_good_pass = False
        for attempt in range(Landing.MAX_PASSES + 1):
            if attempt:
                first_step = clamp(drift, -Secant.MAX_STEP, Secant.MAX_STEP)
                log_lambda = next_log_lambda(tried, budget) if tried else log_lambda + first_step
                self.at_one_lambda(log_lambda, None)
                tried.append((log_lambda, self._spent))
            near = abs(log_miss(self._spent, budget.aim)) < Landing.NEAR_MISS * (1 + attempt)
            if near if attempt else abs(drift) <= preset.lambda_tolerance:
                self._recode_leaves()
            if best is None or self._rank() < best[0]:
                best = self._rank(), self._coded
            has_good_pass |= self._spent <= budget.total and not self._has_bad_frame
            if self._on_target and self._unevenness() <= max_unevenness:
                break
            if has_good_pass and self._has_bad_frame and self._spent <= budget.total:
                break  # the frames' own limits keep the budget from being spent, however high lambda goes
            size, before = sum(coded.record.size for coded in self._coded.values()), size
            if self._spent <= budget.total and abs(size - before) <= Landing.SAME_SIZE * size:
                break
        assert best is not None
        (over_budget, *_), coded = best
        return self._retreat(tried) if over_budget and not budget.in_bytes else coded

    def _retreat(self, tried: Tried) -> dict[int, CodedFrame]:
        """Every pass has had too much error. Lower lambda in growing steps, until one has not."""
        log_lambda = min(log_lambda for log_lambda, _ in tried)
        for step in Landing.RETREAT_STEPS:
            self.at_one_lambda(log_lambda - step, None)
            if self._spent <= self._budget.total:
                break
        return self._coded

    @property
    def _spent(self) -> float:
        return self._spent_by(self._coded.values())

    @property
    def _on_target(self) -> bool:
        return self._budget.least <= self._spent <= self._budget.total

    @property
    def _has_bad_frame(self) -> bool:
        return self._allocator.exceeds_a_limit([self._coded[entry.frame] for entry in self._allocator.order])

    def _rank(self) -> tuple[float, ...]:
        """Lower is better: within the budget first, and within each frame's limit.

        Then the smallest file, or for a size the fullest and most even.
        """
        over, miss = self._budget.rank(self._spent)
        if over or self._budget.in_bytes:
            return over, self._has_bad_frame, 0 if self._on_target else miss, self._unevenness()
        return over, self._has_bad_frame, sum(coded.record.size for coded in self._coded.values()), miss

    def _unevenness(self) -> float:
        """The variance of log lambda over the packet's bytes. The bytes that it wastes grow with it."""
        sizes = [self._coded[frame].record.size for frame in self._log_lambdas]
        log_lambdas = np.array(list(self._log_lambdas.values()))
        return float(np.average((log_lambdas - np.average(log_lambdas, weights=sizes)) ** 2, weights=sizes))

    def _spent_by(self, frames: Iterable[CodedFrame]) -> float:
        return sum(map(self._budget.spent, frames))

    def _uniform_log_lambda(self) -> float:
        """Estimate the one log lambda at which all frames would meet the budget."""
        mean = sum(self._log_lambdas.values()) / len(self._log_lambdas)
        return mean - log_miss(self._spent, self._budget.aim) / self._budget.slope

    def _code(self, wave: Wave, log_lambdas: Sequence[float]) -> list[CodedFrame]:
        pending: dict[int, Future[CodedFrame]] = {}

        def wait_for(frame: int) -> CodedFrame:
            return pending[frame].result() if frame in pending else self._coded[frame]

        for entry, log_lambda in zip(wave, log_lambdas, strict=True):
            pending[entry.frame] = self._workers.submit(self._allocator.code, entry, log_lambda, wait_for)
        return [future.result() for future in pending.values()]

    def _add_wave(self, wave: Wave, log_lambda: float, first: list[CodedFrame] | None) -> list[CodedFrame]:
        frames = first if first and not self._coded else self._code(wave, [log_lambda] * len(wave))
        for entry, coded in zip(wave, frames, strict=True):
            self._coded[entry.frame], self._log_lambdas[entry.frame] = coded, log_lambda
        return frames

    def _adaptive_pass(self, start: float, first: list[CodedFrame] | None) -> None:
        budget, shares = self._budget, self._allocator.shares(self._budget.in_bytes)
        log_lambda, recent_spending, recent_shares = start, 0.0, 0.0
        for wave in self._waves:
            # What the wave would have spent at the starting lambda tells what a share of the rest will.
            spent = self._spent_by(self._add_wave(wave, log_lambda, first)) * math.exp(
                budget.slope * (start - log_lambda)
            )
            recent_spending = Landing.MEMORY * recent_spending + spent
            recent_shares = Landing.MEMORY * recent_shares + sum(shares[entry.frame] for entry in wave)
            rest = sum(share for frame, share in enumerate(shares) if frame not in self._coded)
            if rest and recent_spending and recent_shares:
                change = (
                    log_miss(max(budget.aim - self._spent, 0), recent_spending / recent_shares * rest) / budget.slope
                )
                log_lambda = start + clamp(change, -Landing.MAX_CORRECTION, Landing.MAX_CORRECTION)

    def _recode_leaves(self) -> None:
        """Make up the miss with as few leaves as possible, taking them in turn."""
        budget, position, slope = self._budget, 0, Landing.LEAF_SLOPE_FACTOR * self._budget.slope
        for _ in range(Landing.LEAF_ROUNDS + len(self._leaves) // Landing.BATCH):
            if self._on_target:
                return
            margin = (budget.total - budget.least) * min(0.5, Landing.BATCH / len(self._coded))  # inside the nearer end
            missing = (budget.total - margin if self._spent > budget.total else budget.least + margin) - self._spent
            batch = self._leaves_for(missing, self._leaves[position:] + self._leaves[:position])
            position = (position + len(batch)) % len(self._leaves)
            before = self._spent_by(self._coded[entry.frame] for entry in batch)
            change = clamp(log_miss(before + missing, before) / slope, -Landing.MAX_CORRECTION, Landing.MAX_CORRECTION)
            log_lambdas = [self._log_lambdas[entry.frame] + change for entry in batch]
            if abs(sum(log_lambdas) / len(batch) - self._log_lambdas[0]) > 2 * Landing.MAX_CORRECTION:
                return
            frames = self._code(batch, log_lambdas)
            if change:
                slope = budget.plausible_slope(log_miss(self._spent_by(frames), before) / change)
            for entry, coded, log_lambda in zip(batch, frames, log_lambdas, strict=True):
                if not self._on_target:
                    self._coded[entry.frame], self._log_lambdas[entry.frame] = coded, log_lambda

    def _leaves_for(self, missing: float, queue: Wave) -> Wave:
        """The fewest whole batches that can make up what is missing."""
        for count in range(Landing.BATCH, len(queue), Landing.BATCH):
            spent = self._spent_by(self._coded[entry.frame] for entry in queue[:count])
            if abs(missing) <= Landing.MAX_LEAF_SHARE * spent:
                return queue[:count]
        return queue
