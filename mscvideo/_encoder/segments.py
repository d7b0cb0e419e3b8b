"""Encodes the packets of one group by the segment method, with any operator."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry, coding_order, write_choices
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference
from mscvideo._bitstream.sample_hash import write_hashes
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import CHECKSUM_BYTES, LARGE_RECORD, Chunk, FrameRecord, Loss, Method
from mscvideo._encoder.analysis import curved_share, is_noise
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.rate_control.controller import RateController
from mscvideo._encoder.rate_control.root_finding import clamp
from mscvideo._encoder.rate_control.secant import Budget
from mscvideo._encoder.source import CodedFrame, SourceFrame, SourceFrames
from mscvideo._encoder.target import Target
from mscvideo._encoder.tuning import WORST_FRAME, LiveBudget, Noise, PacketOverhead
from mscvideo._jit.fork import delay_fork
from mscvideo._known_cameras import KnownCameras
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
        self._settings, self._workers, self._preset = settings, workers, Preset(settings.preset)
        self._multiscale = settings.operator == "multiscale"
        self._controller = RateController(self._preset, workers)
        self._allowed = self._spent = 0.0  # by the group's packets so far: squared error, or bytes
        self._last: _LastFrame | None = None

    @property
    def can_look_ahead(self) -> bool:
        return self._multiscale and self._last is None

    def load(
        self,
        frames: Sequence[np.ndarray],
        hole_masks: Sequence[np.ndarray],
        scale: Scale,
        target: Target,
        cameras: KnownCameras | None,
    ) -> None:
        """Take a packet's frames, and set aside those that repeat the one before."""
        last, settings = self._last, self._settings
        before = [last.samples if last else None, *frames[:-1]]
        repeats = [other is not None and _same_bits(frame, other) for frame, other in zip(frames, before, strict=True)]
        if last and all(repeats) and not self._may_repeat(last.coded, target):
            repeats[0] = False
        places = [place for place, repeat in enumerate(repeats) if not repeat]
        # Only the first frame, which is coded most often, keeps its float planes. All would take too much memory.
        sources = [
            SourceFrame(frames[place], hole_masks[place], stop - place, scale, target, keep_planes=place == 0)
            for place, stop in zip(places, [*places[1:], len(frames)], strict=False)
        ]
        fast = self._takes_fast_models(sources, scale, target)
        parameters = Parameters(settings.operator, settings.entropy, scale, repeats, fast, fast_mask=fast)
        reference = last.coded.reference.for_next_packet(scale, last.scale) if last and sources else None
        self._source = SourceFrames(
            sources, parameters, target, before[0], reference, cameras and cameras.of_frames(places)
        )
        self._budget = self._packet_budget() if sources else None
        self._started = False

    def _takes_fast_models(self, sources: list[SourceFrame], scale: Scale, target: Target) -> bool:
        """A `keyint` of 1 asks for quick reading. Noisy frames have the most symbols, and so gain the most time."""
        if not self._multiscale or self._settings.entropy != "context":
            return False
        lone = self._settings.keyint == 1 and self._preset.fast_lone_frames
        if not (lone and sources and target.rmse):
            return self._preset.fast_models
        lambda_ = Noise.PER_SQUARED_RMSE * (target.rmse / scale.unit) ** 2
        return curved_share(sources[0].planes(), lambda_) > Noise.FAST_MODEL_SHARE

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
            repeated = [self._last.coded.sample_hash] * len(records)
            chunk = write_hashes(Chunk(Method.SEGMENTS, parameters.pack(), records), repeated)
            self._charge(chunk, [self._last.coded] * len(records))
            return chunk, self._last.coded.loss
        order = coding_order(len(source.frames), self._last is not None)
        if self._multiscale:
            if not self._started:
                self._controller.start(source, budget)
            frames = self._controller.finish()
            parameters = parameters._replace(choices=write_choices(self._controller.order))
        else:
            frames = self._workers.map(self._code_paper_frame, order)

        if budget and (rmse := source.target.rmse) is not None:
            worst = max(coded.error / max(coded.loss.samples, 1) for coded in frames)
            if sum(coded.error for coded in frames) > budget.total or worst > WORST_FRAME * rmse**2:
                return None
        self._last = _LastFrame(source.frames[-1].samples, frames[order.index(max(order))], source.scale)
        records = [coded.record for coded in frames]
        records += [FrameRecord(records[-1].tag, {})] * sum(parameters.repeats)
        hashes = {entry.frame: coded.sample_hash for entry, coded in zip(order, frames, strict=True)}
        shown = [hashes[number] for number, frame in enumerate(source.frames) for _ in range(frame.copies)]
        chunk = write_hashes(Chunk(Method.SEGMENTS, parameters.pack(), records), shown)
        self._charge(chunk, frames)
        return chunk, sum((coded.loss for coded in frames), Loss())

    def _charge(self, chunk: Chunk, frames: list[CodedFrame]) -> None:
        target = self._source.target
        if target.rmse is not None:
            self._allowed += target.rmse**2 * sum(coded.loss.samples for coded in frames)
            self._spent += sum(coded.error for coded in frames)
        elif target.size is not None:
            self._allowed, self._spent = self._allowed + target.size, self._spent + chunk.size

    def _may_repeat(self, last: CodedFrame, target: Target) -> bool:
        """A live frame that spent what others had saved cannot be repeated for ever."""
        if target.max_error is not None and target.max_error < (self._source.target.max_error or 0):
            return False
        own = math.inf if target.rmse is None else target.rmse**2 * last.loss.samples
        return last.error <= min(own + self._allowed - self._spent, WORST_FRAME * own) or not last.error

    def _packet_budget(self) -> Budget | None:
        frames, parameters, target, *_ = self._source
        if target.rmse is not None:
            budget = Budget(target.rmse**2 * float(sum(frame.valid * frame.copies for frame in frames)), False)
        elif target.size is not None:
            tags = PacketOverhead.TAG * min(len(frames), PacketOverhead.TAGGED_FRAMES)
            head = len(parameters.pack()) + sum(parameters.repeats)
            if len(parameters.repeats) > 1:
                large = min(len(frames), int(target.size) // LARGE_RECORD)
                head += PacketOverhead.SEVERAL + CHECKSUM_BYTES * large + (PacketOverhead.TAIL if large else 0)
            budget = Budget(max(target.size - head - tags, 1.0), True)
        else:
            return None
        if not (self._last and self._multiscale):
            return budget
        own, saved = budget.total, self._allowed - self._spent
        carry = clamp(saved, -LiveBudget.MAX_CARRY * own, LiveBudget.MAX_CARRY * own)
        slack = min(LiveBudget.SLACK * (1 - budget.window) * (self._allowed + own), LiveBudget.MAX_CARRY * own)
        return budget._replace(total=own + carry, slack=min(slack, (own + carry) / 2))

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
