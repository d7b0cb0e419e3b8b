"""Chooses how to code each frame, by real cost among the ways that stand a chance."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mscvideo._bitstream.coding_order import Reference, Turn
from mscvideo._bitstream.motion import skip
from mscvideo._bitstream.parameters import Mode
from mscvideo._encoder import analysis
from mscvideo._encoder import frame as frame_encoder
from mscvideo._encoder.effort import Effort
from mscvideo._encoder.frame import Task, Way
from mscvideo._encoder.source import Material, Result

_CLEAR_GAIN = 0.7  # a prediction that takes less than this share of the bytes expected alone needs no rival
_CUT = 1.5  # one that takes more than this share marks a new scene, which another mode may suit
_STEADINESS = 64  # bits that holding may cost for not flickering; a packet for each frame would cost more
_SMALL_FRAME = 400  # bytes; in a larger frame, a still area that is blank is not worth the trial
_SOFT_AS_REFERENCE = 0.8  # of its cost: soft frames are predicted far better from a soft one


class Trial(NamedTuple):
    way: Way
    result: Result
    cost: float  # in bits, the error included
    alone: float  # about the bytes that the frame would take by itself


class Chooser:
    """What it learns from a group's first frames it keeps for the rest, so frames can be coded in any order."""

    def __init__(self, backend: str, effort: Effort) -> None:
        self._backend, self._effort = backend, effort
        self.soft = False  # whether the first frame's edges are ramps
        self._leading: list[Mode] = []  # the mode that suits a soft first frame, once that is known
        self._first = 1.0, 1.0, 1.0  # the first frame's bytes, detail and lambda
        self._reach = dict.fromkeys(effort.predictions, math.inf)  # in frames, over which each still pays

    def first(self, material: Material, turn: Turn, weight: float, followed: bool) -> Trial:
        task = self._task(material, turn, weight, [])
        seen = analysis.survey(task.planes, task.hole_mask, weight)
        self.soft = seen.soft
        trials = [self._try(material, task, Way(mode), 0) for mode in self._leading or _modes_alone(seen.soft)]
        favour = _SOFT_AS_REFERENCE if followed else 1
        best = min(trials, key=lambda trial: trial.cost * (favour if trial.way.mode == Mode.SOFT else 1))
        self._leading = [best.way.mode] if followed and seen.soft else []
        self._first = best.result.record.size, float(seen.detail.sum()), weight
        return best

    def probe(self, material: Material, turn: Turn, weight: float, reference: Reference) -> Trial | None:
        """Code a frame in each way, and note how far in time each is likely to pay.

        The trial's `alone` is set so that its bytes are as large a share of that as its cost is.
        """
        task, distance = self._task(material, turn, weight, [reference]), turn.frame - turn.references[0]
        if self.soft:
            return self._try(material, task, Way(Mode.RESIDUAL), self._first[0])
        holding = _worth_holding(task, analysis.survey(task.planes, task.hole_mask, weight), self._first[0])
        if not self._effort.predictions and not holding:
            return None
        rival = self._try(material, task, Way(Mode.ALONE), 0)
        size = rival.result.record.size
        trials = [self._try(material, task, Way(mode), size) for mode in self._effort.predictions]
        if trials and not self._effort.thorough:
            best = min(trials, key=lambda trial: trial.cost)
            self._reach = {best.way.mode: distance / max(1.25 + 1.5 * (best.cost - rival.cost) / 8 / size, 0.1) ** 3}
        if holding:
            trials.append(self._try(material, task, Way(Mode.ALONE, True), size))
        best = min([*trials, rival], key=lambda trial: trial.cost)
        share = max(1 + (best.cost - rival.cost) / 8 / size, 0.01)
        return best._replace(alone=best.result.record.size / share)

    def code(self, material: Material, turn: Turn, weight: float, references: Sequence[Reference], lag: float) -> Trial:
        task = self._task(material, turn, weight, references)._replace(lag=lag)
        size, detail, first_weight = self._first
        seen = analysis.survey(task.planes, task.hole_mask, first_weight)
        alone = size * (float(seen.detail.sum()) + 1) / (detail + 1) * (first_weight / weight) ** 0.4
        modes = self._leading if self._leading and not references else _modes_alone(seen.soft)
        distance = min((abs(frame - turn.frame) for frame in turn.references), default=math.inf)
        predicted = [mode for mode, reach in self._reach.items() if references and distance <= reach]
        if references and seen.soft and self.soft:
            predicted = [Mode.RESIDUAL]
        ways = [Way(mode) for mode in predicted]
        if _worth_holding(task, seen, alone):
            ways = [Way(mode, True) for mode in (predicted if seen.soft and self.soft else [*predicted, Mode.ALONE])]
        trials = [self._try(material, task, way, alone) for way in ways]
        best = min(trials, key=lambda trial: trial.cost, default=None)
        if best is None or best.result.record.size > _CLEAR_GAIN * alone * (0.6 if self._effort.thorough else 1):
            if best and self._leading and seen.soft and best.result.record.size < _CUT * alone:
                modes = self._leading
            trials += [self._try(material, task, Way(mode), alone) for mode in modes]
        return min(trials, key=lambda trial: trial.cost)

    def _task(self, material: Material, turn: Turn, weight: float, references: Sequence[Reference]) -> Task:
        tiles = analysis.unchanged(material.frames[turn.frame], [material.original(frame) for frame in turn.references])
        unchanged = tiles if tiles.any() and analysis.has_still_area(tiles) else None
        planes, hole_mask = material.planes(turn.frame), material.hole_mask[turn.frame]
        return Task(
            planes, hole_mask, material.scale.max_code, self._backend, self._effort, weight, turn, references, unchanged
        )

    def _try(self, material: Material, task: Task, way: Way, alone: float) -> Trial:
        if way.mode != Mode.SOFT and not self.soft:
            task = task._replace(effort=task.effort._replace(edge_filter=-1))
        coded, frame = frame_encoder.encode(task, way), task.turn.frame
        result = material.finish(frame, coded.tag.pack(), coded.streams, coded.reference, task.references)
        error = result.error / material.copies[frame] / material.scale.unit**2
        return Trial(way, result, 8 * result.record.size + error / task.weight - _STEADINESS * way.holding, alone)


def _modes_alone(soft: bool) -> list[Mode]:
    return [Mode.ALONE, Mode.SOFT] if soft else [Mode.ALONE]


def _worth_holding(task: Task, seen: analysis.Survey, alone: float) -> bool:
    if task.unchanged is None:
        return False
    values = task.planes[:, :: skip.TILE, :: skip.TILE][:, task.unchanged > 0]
    level = values.std(1).max() < task.weight**0.5 / 4  # such as a sky, which has nothing to flicker
    return alone < _SMALL_FRAME or not level or seen.detail[task.unchanged > 0].sum() > 0.03 * seen.detail.sum()
