"""Encodes packets of segments, with any operator."""

from collections.abc import Callable, Sequence

import numpy as np

from mscvideo._bitstream import coding_order
from mscvideo._bitstream.coding_order import Reference, Turn
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, FrameRecord, Loss, Method
from mscvideo._encoder import analysis
from mscvideo._encoder.distortion import frame_error
from mscvideo._encoder.effort import EFFORTS
from mscvideo._encoder.rate_control.allocation import WORST_FRAME, MultiscaleEncoder
from mscvideo._encoder.rate_control.passes import Budget
from mscvideo._encoder.source import Material, Result
from mscvideo._encoder.target import Target
from mscvideo._settings import Settings
from mscvideo._workers import Workers

CONTAINER_BYTES = 24  # a packet's framing, and the file's if it is the only one


class SegmentsEncoder:
    """Encodes one group: all at once, or a frame at a time."""

    def __init__(self, settings: Settings, workers: Workers) -> None:
        self._settings, self._workers = settings, workers
        self._multiscale = MultiscaleEncoder(settings.entropy, EFFORTS[settings.preset], workers)
        self._brief = EFFORTS[settings.preset].brief and (settings.operator, settings.entropy) == (
            "multiscale",
            "context",
        )
        self._saved = 0.0  # of the budget, by the group's packets so far
        self._last: tuple[np.ndarray, Result, Scale] | None = None

    def encode(
        self,
        frames: Sequence[np.ndarray],
        hole_mask: Sequence[np.ndarray],
        scale: Scale,
        target: Target,
        beaten: Callable[[Result], bool],
    ) -> tuple[Chunk, Loss] | None:
        """Returns None for noise, if the target is out of reach, or if `beaten` says so of the group's first frame."""
        before = [self._last[0] if self._last else None, *frames[:-1]]
        repeats = [other is not None and _same_bits(frame, other) for frame, other in zip(frames, before, strict=True)]
        parameters = Parameters(self._settings.operator, self._settings.entropy, scale, repeats, self._brief)
        places = [place for place, repeat in enumerate(repeats) if not repeat]
        if self._last and not places and self._may_repeat(self._last[1], target):
            return Chunk(Method.SEGMENTS, parameters.pack(), [FrameRecord(0, {})] * len(frames)), self._last[1].loss
        if not places:
            parameters, places, repeats = parameters._replace(repeats=[False]), [0], [False]
        copies = np.diff([*places, len(frames)]).tolist()
        material = Material(
            [frames[place] for place in places],
            [hole_mask[place] for place in places],
            copies,
            scale,
            target,
            before[0],
        )
        budget = _budget(material, len(parameters.pack()) + sum(repeats))
        if budget and self._last and self._settings.operator == "multiscale":
            budget = budget._replace(total=budget.total + min(self._saved, 0.9 * budget.total), live=True)
        reference = self._last[1].reference.carried(scale, self._last[2]) if self._last else None
        turns = coding_order.turns(len(places), reference is not None)

        if self._settings.operator != "multiscale":
            results = self._workers.map(lambda turn: self._by_the_paper(material, turn, budget, reference), turns)
        elif reference is None and _is_noise(material):
            return None
        else:
            first = self._multiscale.start(material, budget, reference)
            if reference is None and beaten(first):
                return None
            results = self._multiscale.finish()
        if budget and target.rmse is not None:
            worst = max(result.error / max(result.loss.samples, 1) for result in results)
            if sum(result.error for result in results) > budget.total or worst > WORST_FRAME * target.rmse**2:
                return None
        if budget:
            self._saved = max(budget.total - sum(map(budget.spent, results)), 0.0)
        last = max(range(len(turns)), key=lambda index: turns[index].frame)
        self._last = frames[-1], results[last], scale
        records = [result.record for result in results]
        records += [FrameRecord(records[-1].tag, {})] * sum(repeats)
        return Chunk(Method.SEGMENTS, parameters.pack(), records), sum((result.loss for result in results), Loss())

    def _may_repeat(self, last: Result, target: Target) -> bool:
        """A live frame that spent what others saved cannot be repeated for good. Notes what a repeat spends."""
        saved = self._saved + (0 if target.rmse is None else target.rmse**2 * last.loss.samples - last.error)
        self._saved = saved if saved >= 0 else 0.0
        return saved >= 0

    def _by_the_paper(self, material: Material, turn: Turn, budget: Budget | None, before: Reference | None) -> Result:
        """The paper's operators code each frame alone. Only the holes lean on a neighbour's."""
        from mscvideo._encoder.paper import search as paper_search

        frame, scale, rmse = turn.frame, material.scale, material.target.rmse
        hole_mask, planes = material.hole_mask[frame], material.planes(frame)
        references = [
            before if other < 0 and before else Reference(planes, material.hole_mask[other], {}, None, (-1, -1), 0)
            for other in turn.references
        ]
        goal = paper_search.Goal(scale.unit, None if rmse is None else (rmse / scale.unit) ** 2)
        if budget and budget.in_bytes:
            goal = goal._replace(
                size=int(budget.total / len(material.frames)) - len(material.holes(frame, references)) - 7
            )
        decoded = np.empty_like(material.frames[frame])

        def measure(codes: np.ndarray) -> float:
            scale.samples(codes, decoded)
            return (
                frame_error(material.frames[frame], decoded, hole_mask, scale.inverse)[0]
                / scale.unit**2
                / material.samples[frame]
            )

        streams, codes = paper_search.encode_frame(planes, hole_mask, scale.max_code, self._settings, goal, measure)
        return material.finish(
            frame, 0, streams, coding_order.leave(turn, codes.clip(0, scale.max_code), hole_mask, {}, None), references
        )


def _is_noise(material: Material) -> bool:
    target = material.target
    error = target.rmse or (target.max_error or 0) / 2
    if not error or target.bpp is not None or target.weight is not None:
        return False
    return analysis.is_noise(material.planes(0), material.hole_mask[0], error / material.scale.unit)


def _same_bits(frame: np.ndarray, other: np.ndarray) -> bool:
    a, b = (array.view(f"u{array.itemsize}") for array in (frame, other))
    return np.array_equal(a[::16], b[::16]) and np.array_equal(a, b)


def _budget(material: Material, overhead: int) -> Budget | None:
    target = material.target
    if target.rmse is not None:
        return Budget(target.rmse**2 * float(np.dot(material.samples, material.copies)), False)
    if target.bpp is not None:
        allowed = target.bpp * material.hole_mask[0].size * sum(material.copies) / 8
        return Budget(max(allowed - CONTAINER_BYTES - overhead - 2 * min(len(material.frames), 16), 1.0), True)
    return None
