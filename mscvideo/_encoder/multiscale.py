"""Codes the frames of a group with the multiscale operator: which way each, and at which lambda."""

import math
from collections.abc import Sequence

from mscvideo._encoder import rate
from mscvideo._encoder.effort import Effort
from mscvideo._encoder.frame import ALONE, GUIDED, RESIDUAL, SMOOTH, SOFT, FrameEncoder, Way
from mscvideo._encoder.material import Material, Result
from mscvideo._encoder.rate import Budget
from mscvideo._motion import edges
from mscvideo._syntax import order
from mscvideo._syntax.order import Reference, Turn
from mscvideo._workers import Workers

WORST_FRAME = 1.98  # of the target's squared error: just inside 3 dB
T = dict(ladder=(-1.0, -0.6, -0.3, -0.1, 0.15, 0.45), ways=None, force=None, share=0.3, gain=1.0, log=None)


class MultiscaleEncoder:
    """A level is the logarithm of lambda, in the target's squared units a bit."""

    def __init__(self, backend: str, effort: Effort, workers: Workers) -> None:
        self._backend, self._effort, self._workers = backend, effort, workers
        self._level: float | None = None
        self._alone: Way = ALONE  # the better way to code a frame by itself, and the bytes that it took
        self._alone_size = 0
        self._predicted: list[Way] = []
        self._reliance = 0.0  # from 0 to 1: how much of a frame its prediction gives for free

    def start(self, material: Material, budget: Budget | None, before: Reference | None) -> Result:
        """Code the first frame at about the right lambda, which tells what kind of clip this is."""
        self._material, self._budget, self._before = material, budget, before
        self._turns = order.turns(len(material.frames), before is not None)
        self._samples = [samples * copies for samples, copies in zip(material.samples, material.copies, strict=True)]
        if before is None or self._level is None or budget is None:
            self._level = self._first_level()
        if before is not None:
            self._predicted = self._predicted or self._possible_ways()
            self._first = self._code(self._turns[0], self._level, {})
            return self._first
        soft = edges.softness(material.planes(0), material.special[0], self._weight(self._level)) > 0.3
        way, self._first = self._cheapest(self._turns[0], self._level, [], [ALONE, SOFT] if soft else [ALONE])
        self._alone, self._alone_size = way, self._first.record.size
        if budget and not budget.in_bytes and self._samples[0]:
            own = Budget(budget.total * self._samples[0] / sum(self._samples), False)
            if len(self._turns) > 1 and not 0.5 < self._first.error / own.total < 1.5:
                self._first, self._level = rate.land_one(
                    lambda level: self._code(self._turns[0], level, {}), own, self._level, self._first, 2
                )
                self._alone_size = self._first.record.size
        return self._first

    def finish(self) -> list[Result]:
        """The results of all frames, in the order of coding."""
        turns, budget, level = self._turns, self._budget, self._level
        assert level is not None
        first: Result | None = self._first
        if len(turns) == 1:
            if budget:
                first, self._level = rate.land_one(lambda level: self._code(turns[0], level, {}), budget, level, first)
            return [first or self._first]
        level = self._probe(level)
        if self._reliance > 0.1 or level != self._level:
            first = None
        if budget is None:
            results = {0: first} if first else {}
            for depth in range(turns[-1].depth + 1):
                wave = [turn for turn in turns if turn.depth == depth and turn.frame not in results]
                for part in [[turn] for turn in wave] if depth == 1 else [wave]:
                    coded = self._workers.map(lambda turn: self._code(turn, level, results), part)
                    results |= {turn.frame: result for turn, result in zip(part, coded, strict=True)}
        else:
            search = rate.Search(self._code, turns, self._shares(), budget, self._workers)
            results = search.run(level, first, 0.15 if self._effort.thorough else 0.9)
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
            weight = (target.max_error or 0) ** 2 / 4
        return math.log(max(weight, 16 * scale.unit**2))

    def _weight(self, level: float) -> float:
        """Lambda in squared codes."""
        return math.exp(min(max(level - 2 * math.log(self._material.scale.unit), 2.8), 36.0))

    def _possible_ways(self) -> list[Way]:
        return T["ways"] or ([SMOOTH] if self._alone == SOFT else [GUIDED, RESIDUAL])

    def _probe(self, level: float) -> float:
        """Predict one frame from the first, to see how much that helps and which way. Returns the group's level."""
        turn = Turn(min(2, len(self._turns) - 1), (0,), 1)
        ways = self._possible_ways()
        way, result = self._cheapest(turn, level, [self._first.reference], ways)
        cost, alone = self._cost(turn, level, result), self._cost(self._turns[0], level, self._first)
        self._predicted = ways if self._effort.thorough else [way]
        self._reliance = min(max(T["gain"] * 1.3 * (1 - result.record.size / self._first.record.size) - 0.3, 0.0), 1.0)
        if T["log"] is not None:
            T["log"].append(
                (way, self._alone, result.record.size, self._first.record.size, cost / alone, self._reliance)
            )
        if self._budget is None:
            return level
        shares = self._shares()
        spent = self._budget.spent(result) / max(self._samples[turn.frame], 1) * sum(self._samples)
        if self._reliance <= 0.1 and not self._budget.in_bytes:
            return level
        return level + min(max(math.log(self._budget.aim / max(spent, 1e-300)) / self._budget.slope, -4.0), 2.0)

    def _offset(self, turn: Turn) -> float:
        """Frames that others lean on get a lower lambda."""
        if self._reliance <= 0.1:
            return 0.0
        return self._reliance * T["ladder"][turn.depth] * min(1.0, math.log2(len(self._turns)) / 4)

    def _shares(self) -> list[float]:
        shares = [0.0] * len(self._turns)
        for turn in self._turns:
            if self._budget and self._budget.in_bytes:
                shares[turn.frame] = (1 - 0.45 * self._reliance) ** turn.depth
            else:
                shares[turn.frame] = self._samples[turn.frame] * math.exp(T["share"] * self._offset(turn))
        return shares

    def _code(self, turn: Turn, level: float, results: dict[int, Result]) -> Result:
        references = [results[frame].reference if frame >= 0 else self._before for frame in turn.references]
        level += self._offset(turn)
        rmse = self._material.target.rmse
        most = math.inf if rmse is None or len(self._turns) == 1 else WORST_FRAME * rmse**2 * self._samples[turn.frame]
        for _ in range(8):
            result = self._cheapest(
                turn,
                level,
                references,
                [*self._predicted, self._alone] if references else [self._alone],
                not self._effort.thorough,
            )[1]
            if result.error <= most:
                break
            level -= 0.2 + 2.5 * min(math.log(result.error / most), 1.0)
        return result

    def _cheapest(
        self, turn: Turn, level: float, references: Sequence[Reference], ways: Sequence[Way], hasty: bool = False
    ) -> tuple[Way, Result]:
        """If `hasty`, a way that takes far fewer bytes than the first frame did ends the trials."""
        material, frame = self._material, turn.frame
        encoder = FrameEncoder(
            material.planes(frame),
            material.special[frame],
            material.scale.top,
            self._backend,
            self._effort,
            self._weight(level),
            turn,
            references,
        )
        tried = []
        for way in ways:
            coded = encoder.code(way)
            result = material.finish(frame, coded.tag.pack(), coded.streams, coded.reference, references)
            tried.append((way, result))
            if (hasty and result.record.size < 0.6 * self._alone_size) or (T["force"] and references):
                break
        return min(tried, key=lambda entry: self._cost(turn, level, entry[1]))

    def _cost(self, turn: Turn, level: float, result: Result) -> float:
        """In bits."""
        weight = self._weight(level) * self._material.scale.unit**2
        return 8 * result.record.size + result.error / self._material.copies[turn.frame] / weight
