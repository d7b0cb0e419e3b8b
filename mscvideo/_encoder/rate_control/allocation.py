"""Codes the frames of a group with the multiscale operator, each at the lambda that its place calls for."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mscvideo._bitstream import coding_order
from mscvideo._bitstream.coding_order import Reference, Turn
from mscvideo._encoder.effort import Effort
from mscvideo._encoder.mode_decision import Chooser
from mscvideo._encoder.rate_control import passes
from mscvideo._encoder.rate_control.passes import Budget
from mscvideo._encoder.source import Material, Result
from mscvideo._workers import Workers

WORST_FRAME = 1.98  # of the target's squared error: just inside 3 dB
_LADDER = [-1.8, -1.0, -0.45, -0.1, 0.2, 0.6]  # by depth: frames that others lean on get a lower level
_LIVE_REACH = 3.0  # a still scene's error does not answer to the level, which must not run away meanwhile
_ERROR_FOLLOWS = 0.22  # the change of a frame's log error with its place on that ladder

Results = Callable[[int], Result]


class _Awaited(Sequence[Reference]):
    """A frame's references, each waited for only when it is looked at."""

    def __init__(self, frames: Sequence[int], results: Results | None, before: Reference | None) -> None:
        self._frames, self._results, self._before = frames, results, before

    def __len__(self) -> int:
        return len(self._frames)

    def __getitem__(self, index: Any) -> Any:
        frame = self._frames[index]
        return self._results(frame).reference if frame >= 0 and self._results else self._before


class MultiscaleEncoder:
    """A level is the logarithm of lambda, in the target's squared units a bit."""

    def __init__(self, backend: str, effort: Effort, workers: Workers) -> None:
        self._effort, self._workers, self._chooser = effort, workers, Chooser(backend, effort)
        self._level: float | None = None
        self._opening = math.inf  # the level of a live group's first frame
        self._probed = False
        self._reliance = 0.0  # about 1 if prediction gives most of a frame for free

    def start(self, material: Material, budget: Budget | None, before: Reference | None) -> Result:
        """Code the first frame at about the right lambda, which tells what kind of clip this is."""
        self._material, self._budget, self._before = material, budget, before
        self._turns = turns = coding_order.turns(len(material.frames), before is not None)
        self._needed = coding_order.referenced(turns) | {len(turns) - 1}  # the last is the next packet's reference
        self._samples = [samples * copies for samples, copies in zip(material.samples, material.copies, strict=True)]
        level = self._level = self._first_level() if self._level is None or budget is None else self._level
        if before is not None:
            if not self._probed:
                self._chooser.probe(material, turns[0], self._weight(level), before)
                self._probed = True
            self._first = self._code(turns[0], level)
            return self._first

        def code(level: float) -> Result:
            self._level = level
            return self._chooser.first(material, turns[0], self._weight(level), len(turns) > 1).result

        self._first = code(level)
        budget = self._budget = budget and budget._replace(soft=self._chooser.soft)
        if budget and self._samples[0] and len(turns) > 1:
            own = budget._replace(total=budget.total * self._samples[0] / sum(self._samples))
            if not 0.6 < budget.spent(self._first) / own.total < 1.4:
                self._first = code(passes.next_level([(level, budget.spent(self._first))], own))
        return self._first

    def finish(self) -> list[Result]:
        """The results of all frames, in the order of coding."""
        turns, budget, level = self._turns, self._budget, self._level
        assert level is not None
        if len(turns) == 1:
            if budget is None:
                return [self._first]
            result, self._level = passes.land_one(
                lambda level, lag: self._code(turns[0], level, None, lag), budget, level, self._first
            )
            if self._before is None:
                self._opening = self._level
            else:  # the next frame's level
                change = passes.next_level([(0.0, budget.spent(result))], budget)
                self._level = min(self._level + min(max(change, -0.5), 0.8), self._opening + _LIVE_REACH)
            return [result]
        self._probe(level)
        level, first = self._settle(level) if self._reliance else (level, self._first)
        search = passes.Search(self._code, turns, self._shares(), self._workers, self._reliance > 0)
        results = search.run(budget, level, first, self._effort.tolerance) if budget else search.fixed(level, first)
        return [results[turn.frame] for turn in turns]

    def _first_level(self) -> float:
        target, scale = self._material.target, self._material.scale
        if target.weight is not None:
            weight = target.weight
        elif target.rmse is not None:
            weight = 60 * target.rmse**2
        elif target.bpp is not None:
            weight = (scale.span * 1e-3 / min(target.bpp, 8)) ** 2
        else:
            weight = 1.25 * (target.max_error or 0) ** 2
        return math.log(max(weight, 16 * scale.unit**2))

    def _weight(self, level: float) -> float:
        """Lambda in squared codes."""
        return math.exp(min(max(level - 2 * math.log(self._material.scale.unit), 2.8), 36.0))

    def _probe(self, level: float) -> None:
        """Predict one frame from the first, to see how much that helps."""
        turn = Turn(min(2, len(self._turns) - 1), (0,), 1)
        if trial := self._chooser.probe(self._material, turn, self._weight(level), self._first.reference):
            self._reliance = min(max(2 * (0.8 - trial.result.record.size / trial.alone), 0.0), 1.1)

    def _settle(self, level: float) -> tuple[float, Result | None]:
        """The level at which the first frame spends its share, since that of those leaning on it follows."""
        first, budget, shares = self._turns[0], self._budget, self._shares()
        if budget is None or not shares[0]:
            return level, None
        own = budget._replace(total=budget.total * shares[0] / sum(shares))
        tried = [(level - self._offset(first), budget.spent(self._first))]
        while True:
            level = passes.next_level(tried, own)
            result = self._code(first, level)
            tried.append((level, budget.spent(result)))
            if len(tried) > 2 or 0.8 < budget.spent(result) / own.total < 1.15:
                return level, result

    def _offset(self, turn: Turn) -> float:
        return self._reliance * _LADDER[turn.depth] * min(1.0, math.log2(len(self._turns)) / 4)

    def _shares(self) -> list[float]:
        shares = [0.0] * len(self._turns)
        for turn in self._turns:
            if self._budget and self._budget.in_bytes:
                shares[turn.frame] = (1 - 0.45 * self._reliance) ** turn.depth
            else:
                shares[turn.frame] = self._samples[turn.frame] * math.exp(_ERROR_FOLLOWS * self._offset(turn))
        return shares

    def _code(self, turn: Turn, level: float, results: Results | None = None, lag: float = 0.0) -> Result:
        """At a lower level than asked, if the frame would fall too far behind the others."""
        references = _Awaited(turn.references, results, self._before)
        level, rmse = level + self._offset(turn), self._material.target.rmse
        most = math.inf if rmse is None or len(self._turns) == 1 else WORST_FRAME * rmse**2 * self._samples[turn.frame]
        for _ in range(8):
            result = self._chooser.code(self._material, turn, self._weight(level), references, math.exp(lag)).result
            if result.error <= most:
                break
            level -= 0.2 + 2.5 * min(math.log(result.error / most), 1.0)
        if turn.frame in self._needed:
            return result
        return result._replace(reference=result.reference._replace(codes=np.zeros(0, np.int32), motion=None))
