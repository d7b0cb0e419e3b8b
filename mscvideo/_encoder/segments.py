"""Encodes the packets of one group by the segment method, with any operator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry, coding_order
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, FrameRecord, Loss, Method
from mscvideo._encoder.analysis import is_noise
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.rate_control.controller import RateController
from mscvideo._encoder.rate_control.secant import Budget
from mscvideo._encoder.source import CodedFrame, SourceFrame, SourceFrames
from mscvideo._encoder.target import Target
from mscvideo._encoder.tuning import WORST_FRAME, PacketOverhead, Secant
from mscvideo._jit.fork import delay_fork
from mscvideo._settings import Settings
from mscvideo._workers import Workers

_GLANCE = 16  # one row in this many tells most frames apart


class _LastFrame(NamedTuple):
    """The end of the group's previous packet."""

    samples: np.ndarray
    coded: CodedFrame
    scale: Scale


class SegmentsEncoder:
    """For each packet, call `load` and then `finish`. Before a group's first `finish`, `code_first` may look ahead."""

    def __init__(self, settings: Settings, workers: Workers) -> None:
        self._settings, self._workers, preset = settings, workers, Preset(settings.preset)
        self._multiscale = settings.operator == "multiscale"
        self._fast_contours = preset.fast_contours and self._multiscale and settings.entropy == "context"
        self._controller = RateController(preset, workers)
        self._saved = 0.0  # what the group's packets have left of their budgets
        self._last: _LastFrame | None = None

    @property
    def can_look_ahead(self) -> bool:
        return self._multiscale and self._last is None

    def load(
        self, frames: Sequence[np.ndarray], hole_masks: Sequence[np.ndarray], scale: Scale, target: Target
    ) -> None:
        """Take a packet's frames, and set aside those that repeat the one before."""
        last, settings = self._last, self._settings
        before = [last.samples if last else None, *frames[:-1]]
        repeats = [other is not None and _same_bits(frame, other) for frame, other in zip(frames, before, strict=True)]
        if last and all(repeats) and not self._charge_repeat(last.coded, target):
            repeats[0] = False
        places = [place for place, repeat in enumerate(repeats) if not repeat]
        # Only the first frame, which is coded most often, keeps its float planes. All would take too much memory.
        sources = [
            SourceFrame(frames[place], hole_masks[place], stop - place, scale, target, keep_planes=place == 0)
            for place, stop in zip(places, [*places[1:], len(frames)], strict=False)
        ]
        parameters = Parameters(settings.operator, settings.entropy, scale, repeats, self._fast_contours)
        reference = last.coded.reference.for_next_packet(scale, last.scale) if last and sources else None
        self._source = SourceFrames(sources, parameters, target, before[0], reference)
        self._budget = self._packet_budget() if sources else None
        self._started = False

    def code_first(self) -> CodedFrame | None:
        """The first frame at about the right lambda, or None if it is noise, which segments cannot code well."""
        source, target = self._source, self._source.target
        error = target.rmse or (target.max_error or 0) / 2
        if error and target.limits_error and is_noise(source.frames[0], error / source.scale.unit):
            return None
        self._started = True
        return self._controller.start(source, self._budget)

    def finish(self) -> tuple[Chunk, Loss] | None:
        """The packet, or None if its target is out of reach."""
        source, budget, parameters = self._source, self._budget, self._source.parameters
        if self._last and not source.frames:
            records = [FrameRecord(0, {})] * len(parameters.repeats)
            return Chunk(Method.SEGMENTS, parameters.pack(), records), self._last.coded.loss
        order = coding_order(len(source.frames), self._last is not None)
        if self._multiscale:
            if not self._started:
                self._controller.start(source, budget)
            frames = self._controller.finish()
        else:
            frames = self._workers.map(self._code_paper_frame, order)

        if budget and (rmse := source.target.rmse) is not None:
            worst = max(coded.error / max(coded.loss.samples, 1) for coded in frames)
            if sum(coded.error for coded in frames) > budget.total or worst > WORST_FRAME * rmse**2:
                return None
        if budget:
            self._saved = max(budget.total - sum(map(budget.spent, frames)), 0.0)
        self._last = _LastFrame(source.frames[-1].samples, frames[order.index(max(order))], source.scale)
        records = [coded.record for coded in frames]
        records += [FrameRecord(records[-1].tag, {})] * sum(parameters.repeats)
        return Chunk(Method.SEGMENTS, parameters.pack(), records), sum((coded.loss for coded in frames), Loss())

    def _charge_repeat(self, last: CodedFrame, target: Target) -> bool:
        """Charge a repeat's error to the savings. False if they cannot cover it, because the frame has spent them."""
        saved = self._saved + (0 if target.rmse is None else target.rmse**2 * last.loss.samples - last.error)
        self._saved = max(saved, 0.0)
        return saved >= 0

    def _packet_budget(self) -> Budget | None:
        frames, parameters, target, *_ = self._source
        if target.rmse is not None:
            budget = Budget(target.rmse**2 * float(sum(frame.valid * frame.copies for frame in frames)), False)
        elif target.bpp is not None:
            allowed = target.bpp * frames[0].hole_mask.size * sum(frame.copies for frame in frames) / 8
            tags = PacketOverhead.TAG * min(len(frames), PacketOverhead.TAGGED_FRAMES)
            head = len(parameters.pack()) + sum(parameters.repeats)
            budget = Budget(max(allowed - PacketOverhead.FRAMING - head - tags, 1.0), True)
        else:
            return None
        if self._last and self._multiscale:
            return budget._replace(total=budget.total + min(self._saved, Secant.MAX_CARRY * budget.total), live=True)
        return budget

    def _code_paper_frame(self, entry: CodingOrderEntry) -> CodedFrame:
        """The paper's operators code each frame by itself. Only its holes are coded against a reference's."""
        with delay_fork():
            from mscvideo._encoder.paper.search import Goal, encode_frame

        source, budget = self._source, self._budget
        frame, scale, rmse = source.frames[entry.frame], source.scale, source.target.rmse
        previous_holes: np.ndarray | None
        if entry.frame:
            previous_holes = source.frames[entry.references[0]].hole_mask
        else:
            previous_holes = source.previous_reference.hole_mask if source.previous_reference else None
        goal = Goal(scale.unit, None if rmse is None else (rmse / scale.unit) ** 2)
        if budget and budget.in_bytes:
            overhead = len(frame.hole_stream(previous_holes)) + PacketOverhead.PAPER_RECORD
            goal = goal._replace(size=int(budget.total / len(source.frames)) - overhead)
        streams, codes = encode_frame(
            frame.planes(), frame.hole_mask, scale.max_code, self._settings, goal, frame.mean_squared_error
        )
        reference = Reference.of(entry, codes.clip(0, scale.max_code), frame.hole_mask, {})
        return frame.finish(0, streams, reference, previous_holes)


def _same_bits(frame: np.ndarray, other: np.ndarray) -> bool:
    a, b = (array.view(f"u{array.itemsize}") for array in (frame, other))
    return np.array_equal(a[::_GLANCE], b[::_GLANCE]) and np.array_equal(a, b)
