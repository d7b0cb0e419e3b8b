"""Rate control for one group of the multiscale operator, packet by packet."""

import copy
import math

from mscvideo._bitstream.coding_order import CodingOrderEntry, write_choices
from mscvideo._encoder.mode_decision import ModeDecision
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.rate_control.allocation import Allocator
from mscvideo._encoder.rate_control.passes import Passes, land_single_frame, land_still
from mscvideo._encoder.rate_control.root_finding import clamp
from mscvideo._encoder.rate_control.secant import Budget, next_log_lambda
from mscvideo._encoder.source import CodedFrame, SourceFrames
from mscvideo._encoder.tuning import FirstLambda, Landing, Modes
from mscvideo._workers import Workers


class RateController:
    """For each packet, call `start` and then `finish`. With no budget, lambda stays at its first guess."""

    def __init__(self, preset: Preset, workers: Workers, reference_bonus: float = Modes.REFERENCE_BONUS) -> None:
        self._preset, self._workers, self._modes = preset, workers, ModeDecision(preset, workers, reference_bonus)
        self._log_lambda = 0.0
        self._opening_log_lambda = math.inf  # that of a live group's first frame
        self._probed = False
        self._first: CodedFrame

    @property
    def order(self) -> list[CodingOrderEntry]:
        """The packet's, with the references that `finish` chose."""
        return self._allocator.order

    def start(self, source: SourceFrames, budget: Budget | None) -> CodedFrame:
        """Code the packet's first frame at about the right lambda."""
        self._source, self._budget, self._allocator = source, budget, Allocator(source, self._modes)
        self._modes.start_packet(source)
        previous, entry = source.previous_reference, self._allocator.order[0]
        if previous is None or budget is None:
            self._log_lambda = _first_guess(source)
        if previous is None:
            self._open_group(entry)
            return self._first
        self._modes.track(self._lambda)
        if not self._probed:
            self._modes.probe(entry, self._lambda, previous)
            self._probed = True
        self._first = self._allocator.code(entry, self._log_lambda)
        return self._first

    def finish(self) -> list[CodedFrame]:
        """All of the packet's frames, in coding order."""
        allocator, budget = self._allocator, self._budget
        if len(allocator.order) == 1:
            return [self._finish_single_frame()]
        self._modes.track(self._lambda)
        allocator.choose_references()
        probe_size = self._probe()
        allocator.flatten()
        if budget and budget.in_bytes and (choices := write_choices(allocator.order)):
            budget = self._budget = budget._replace(total=max(budget.total - 1 - len(choices), 1.0))
        allocator.dependence = _dependence(probe_size, self._modes.uses_blocks)
        # An unpredicted second frame is coded beside the first, which leaves no worker idle until both are done.
        paired = allocator.dependence and allocator.is_unpredicted(allocator.order[1])
        if not paired:
            self._modes.track_ahead(allocator.order[1:])
        if allocator.dependence:
            log_lambda, first = self._recode_first()
        else:
            changed = self._modes.stop_favouring_references(probe_size)
            usable = not (changed or self._modes.uses_blocks) and self._first.error <= allocator.error_limit(
                allocator.order[0]
            )
            log_lambda, first = self._log_lambda, [self._first] if usable else None
        if paired:
            self._modes.track_ahead(allocator.order[Landing.BATCH + 1 :])
        frames = self._code_packet(log_lambda, first)
        if budget and budget.in_bytes:
            return frames
        if allocator.dependence and self._gained_little(frames):
            self._modes.use_intra_only()
            allocator.dependence = 0.0
            frames = min(frames, self._code_packet(self._log_lambda, None), key=self._rank)
        return self._or_with_blocks(frames) if self._modes.blocks_came_close and not allocator.dependence else frames

    def _or_with_blocks(self, frames: list[CodedFrame]) -> list[CodedFrame]:
        """One frame does not show what blocks gain by prediction, so after a narrow loss they code the packet too."""
        rival = RateController(self._preset, self._workers, Modes.SECOND_REFERENCE_BONUS)
        rival.start(self._source, self._budget)
        others = rival.finish()
        if rival._rank(others) >= self._rank(frames):
            return frames
        self._allocator = rival._allocator
        return others

    def _code_packet(self, log_lambda: float, first: list[CodedFrame] | None) -> list[CodedFrame]:
        passes = Passes(self._allocator, self._workers)
        if self._budget:
            coded = passes.meet(self._budget, log_lambda, first, self._preset)
        else:
            coded = passes.at_one_lambda(log_lambda, first)
        return [coded[entry.frame] for entry in self._allocator.order]

    def _gained_little(self, frames: list[CodedFrame]) -> bool:
        """The probe saw one frame. Over the packet, the bytes spent on good references may not have paid,
        or prediction may have left more error than any lambda removes.
        """
        size = sum(coded.record.size for coded in frames)
        intra = sum(self._modes.intra_estimate(entry, self._lambda) for entry in self._allocator.order)
        doubtful = size > FirstLambda.DOUBTFUL_GAIN * intra
        if self._modes.uses_blocks:
            return doubtful and size < FirstLambda.UNSURE_PROBE_BYTES * len(frames)
        missed, _ = self._rank(frames)
        small = sum(self._allocator.samples) <= FirstLambda.QUICK_SAMPLES
        return missed or (doubtful and (small or not self._modes.warps_well))

    def _rank(self, frames: list[CodedFrame]) -> tuple[bool, float]:
        """Lower is better: within the limits on error first, then by size, or by RD cost if lambda is the target."""
        error, lambda_ = sum(coded.error for coded in frames), self._source.target.lambda_
        bits = 8 * sum(coded.record.size for coded in frames)
        uneven = self._allocator.exceeds_a_limit(frames)
        return uneven or bool(self._budget and error > self._budget.total), bits + (error / lambda_ if lambda_ else 0)

    @property
    def _lambda(self) -> float:
        return self._allocator.lambda_in_codes(self._log_lambda)

    def _open_group(self, entry: CodingOrderEntry) -> None:
        target = self._source.target
        if target.rmse is not None and target.lambda_ is None and self._modes.has_ramps(entry, self._lambda):
            self._log_lambda += math.log(FirstLambda.SOFT_SHARE)
        self._first, samples = self._modes.code_first(entry, self._lambda), self._allocator.samples
        if target.is_bound_alone:
            self._minimise_first_size(entry)
        budget = self._budget = self._budget and self._budget._replace(soft=self._modes.uses_blocks)
        if budget and samples[0] and len(samples) > 1:
            own, spent = budget.share(samples[0], sum(samples)), budget.spent(self._first)
            low, high = FirstLambda.SOFT_ROUGH_WINDOW if budget.soft else FirstLambda.ROUGH_WINDOW
            if not low < spent / own.total < high:
                self._log_lambda = next_log_lambda([(self._log_lambda, spent)], own)
                self._first = self._modes.code_first(entry, self._lambda)

    def _minimise_first_size(self, entry: CodingOrderEntry) -> None:
        """With a bound alone, a higher lambda saves bytes until the patches cost more. Walk downhill to that point."""
        start = self._log_lambda
        for step in (-FirstLambda.BOUND_STEP, FirstLambda.BOUND_STEP):
            for _ in range(FirstLambda.MAX_BOUND_STEPS):
                lambda_ = self._allocator.lambda_in_codes(self._log_lambda + step)
                modes = copy.copy(self._modes)  # which keeps what it learns from a first frame
                if (coded := modes.code_first(entry, lambda_)).record.size >= self._first.record.size:
                    break
                self._first, self._log_lambda, self._modes = coded, self._log_lambda + step, modes
            if self._log_lambda != start:
                self._allocator = Allocator(self._source, self._modes)
                return

    def _finish_single_frame(self) -> CodedFrame:
        budget = self._budget
        quick = self._land_single_frame(budget) if budget else self._first
        thorough = self._modes.search_still(self._allocator.order[0], self._lambda, quick)
        if not (thorough and budget):
            return thorough or quick
        return min(quick, land_still(self._allocator, budget, self._log_lambda, thorough), key=budget.merit)

    def _land_single_frame(self, budget: Budget) -> CodedFrame:
        coded, self._log_lambda = land_single_frame(self._allocator, budget, self._log_lambda, self._first)
        if self._source.previous_reference is None:
            self._opening_log_lambda = self._log_lambda
        else:  # steer the next live frame towards its budget
            change = clamp(next_log_lambda([(0.0, budget.spent(coded))], budget), *FirstLambda.LIVE_STEP)
            self._log_lambda = min(self._log_lambda + change, self._opening_log_lambda + FirstLambda.LIVE_DRIFT)
        return coded

    def _probe(self) -> float:
        """Predict one frame from the first. Returns its size over its intra size."""
        return self._modes.probe(self._modes.probe_entry, self._lambda, self._first.reference)

    def _recode_first(self) -> tuple[float, list[CodedFrame] | None]:
        """Find the packet's log lambda at which the first frame, with its layer's offset, spends its share."""
        allocator, budget, entry = self._allocator, self._budget, self._allocator.order[0]
        if budget is None or not (shares := allocator.shares(budget.in_bytes))[0]:
            return self._log_lambda, None
        own = budget.share(shares[0], sum(shares))
        low, high = FirstLambda.SOFT_CLOSE_WINDOW if budget.soft else FirstLambda.CLOSE_WINDOW
        tried = [(self._log_lambda - allocator.offset(entry), budget.spent(self._first))]
        passes = Passes(allocator, self._workers)
        for _ in range(FirstLambda.MAX_CORRECTIONS):
            log_lambda = next_log_lambda(tried, own)
            wave = passes.first_wave(log_lambda)
            tried.append((log_lambda, budget.spent(wave[0])))
            if low < budget.spent(wave[0]) / own.total < high:
                break
        return log_lambda, wave


def _dependence(probe_size: float, soft: bool) -> float:
    """How much the other frames will gain from a good reference."""
    if soft and math.isfinite(probe_size):
        return FirstLambda.SOFT_LEAST_DEPENDENCE + FirstLambda.SOFT_DEPENDENCE_GAIN * max(1 - probe_size, 0)
    gain = FirstLambda.DEPENDENCE_NO_GAIN - probe_size
    return clamp(FirstLambda.DEPENDENCE_GAIN * gain, 0.0, FirstLambda.MAX_DEPENDENCE)


def _first_guess(source: SourceFrames) -> float:
    """Log lambda, from the target alone."""
    target, scale = source.target, source.scale
    if target.lambda_ is not None:
        lambda_ = target.lambda_
    elif target.rmse is not None:
        lambda_ = FirstLambda.PER_SQUARED_RMSE * target.rmse**2
    elif target.size is not None:
        bpp = 8 * target.size / sum(frame.hole_mask.size * frame.copies for frame in source.frames)
        lambda_ = (scale.span * FirstLambda.RANGE_SHARE_AT_1_BPP / min(bpp, FirstLambda.MAX_BPP)) ** 2
    else:
        lambda_ = FirstLambda.PER_SQUARED_BOUND * (target.max_error or 0) ** 2
    return math.log(max(lambda_, FirstLambda.MIN_IN_CODES * scale.unit**2))
