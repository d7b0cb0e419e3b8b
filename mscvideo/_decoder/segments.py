"""Schedules the frames of the segment method's packets on the workers."""

import math
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import MINI_GOP, CodingOrderEntry, coding_order, referenced, with_choices
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame import Choices, can_read_contours_ahead, code_frame
from mscvideo._bitstream.frame_header import FrameHeader
from mscvideo._bitstream.frame_setup import Frame, RunBoth
from mscvideo._bitstream.frame_streams import StreamReader
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference, inherited_contexts, previous_holes
from mscvideo._bitstream.values import holes
from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.hole_filling import fill_holes
from mscvideo._bitstream.values.hole_samples import HoleSamples
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, FrameRecord, Layout, Stream
from mscvideo._decoder.method import MethodDecoder, Planes, most_recent
from mscvideo._decoder.room import Room
from mscvideo._errors import FormatError
from mscvideo._jit.fork import delay_fork
from mscvideo._tasks import Task, TaskGraph, Work
from mscvideo._workers import Workers

_TASKS_IN_FLIGHT = 3 * MINI_GOP
_EARLY_LAYER = 3  # so that a second thread has a quarter of a mini-GOP to go on with


class SegmentsDecoder(MethodDecoder):
    """Coded frames, which are those that repeat no other, have *keys*: their numbers among the group's."""

    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        super().__init__(version, layout, workers)
        self._jobs: dict[int, _FrameJob] = {}  # by key
        self._last = -1  # the highest key
        self._ranks = 0
        self._keys: dict[int, int] = {}  # by frame number
        self._referenced: set[int] = set()
        self._kept: dict[int, _Finished] = {}

    def add(self, chunk: Chunk) -> None:
        parameters = Parameters.unpack(chunk.parameters, self._layout.dtype, len(chunk.records), self._version)
        first, before = self._last + 1, self._jobs.get(self._last)
        if before and before.parameters.scale.domain != parameters.scale.domain:
            raise FormatError("a group changes between depth and its inverse or its logarithm")
        if parameters.repeats[0] and not before:
            raise FormatError("a group's first frame repeats another")
        if coded := parameters.repeats.count(False):
            order = with_choices(coding_order(coded, before is not None), parameters.choices)
            # Mini-GOPs go in display order, so that each one's references can be freed after the next.
            pairs = sorted(zip(order, chunk.records, strict=False), key=lambda pair: (pair[0].frame - 1) // MINI_GOP)
            for entry, record in pairs:
                job = _FrameJob(self._version, self._layout, parameters, entry, record, first, self._ranks)
                self._ranks += 1
                self._jobs[first + entry.frame] = job
            self._referenced.update(first + frame for frame in referenced(order))
        for repeat in parameters.repeats:
            self._last += not repeat
            self._keys[self.count] = self._last
            self.count += 1

    def read(self, outs: Planes, room: Room, labels: Planes | None = None) -> Planes:
        shown: dict[int, list[int]] = {}  # the wanted frames' numbers, by key
        for number in outs:
            shown.setdefault(self._keys[number], []).append(number)
        self.hashes = {}

        def show(key: int, frame: _Finished) -> None:
            if numbers := shown.get(key):
                self._jobs[key].show(frame, [outs[number] for number in numbers])
                for number in numbers:
                    self._note_hash(number, outs[number])

        for key in shown.keys() & self._kept.keys():
            show(key, self._kept[key])
        plan = self._plan(shown)
        used = dict.fromkeys(other for key in plan for other in self._jobs[key].references)
        inherited = [key for key in (*used, *shown) if key in self._kept]
        outlast = [key for key in plan if plan[key] and key in self._referenced and key != self._last]
        outlast = [*outlast, *[self._last] * plan.get(self._last, False)][-room.states :]

        def finish(key: int, results: list[Any]) -> _Finished:
            planes = [labels[number] for number in shown.get(key, [])] if labels else []
            frame = self._jobs[key].finish(planes, graph.run_both, results)
            show(key, frame)
            return frame

        graph = TaskGraph(self.workers, _TASKS_IN_FLIGHT)
        steps = {key: _Steps(Task(self._kept[key]), Task(self._kept[key])) for key in inherited}
        for key in self._depth_first(plan):
            steps[key] = self._add_steps(graph, self._jobs[key], steps, partial(finish, key) if plan[key] else None)
        steps = {key: steps[key] for key in outlast}
        graph.run()
        self._kept |= {key: own.last.result for key, own in steps.items()}
        self._kept = most_recent(self._kept, [*inherited, *outlast], room.states)
        return {}

    def forget(self) -> None:
        last = self._last
        self._jobs, self._kept = {last: self._jobs[last]}, {last: self._kept[last]}
        self._keys, self._referenced = {}, set()

    def _plan(self, wanted: Iterable[int]) -> dict[int, bool]:
        """The frames to work on, in order. For each, whether all of it is needed, or only its holes."""
        plan: dict[int, bool] = {}
        waiting = [(key, True) for key in wanted]
        while waiting:
            key, whole = waiting.pop()
            job = self._jobs[key]
            whole = whole or job.header is not None
            if key not in self._kept and not (key in plan and plan[key] >= whole):
                plan[key] = whole
                waiting += [(other, job.header is not None) for other in job.references]
        return dict(sorted(plan.items(), key=lambda item: self._jobs[item[0]].rank))

    def _depth_first(self, plan: Collection[int]) -> list[int]:
        """Each frame after its references. Otherwise each mini-GOP's early layers, and then the rest from its end.

        Then few frames are alive at once. The later half of a span is the longer one, so the frames that are left for
        last have the fewest dependants.
        """
        jobs, order = self._jobs, dict[int, None]()
        waiting = sorted(plan, key=lambda key: (-jobs[key].mini_gop, jobs[key].entry.layer <= _EARLY_LAYER, key))
        while waiting:
            if missing := [key for key in jobs[waiting[-1]].references if key in plan and key not in order]:
                waiting += missing
            else:
                order[waiting.pop()] = None
        return list(order)

    def _add_steps(
        self, graph: TaskGraph, job: "_FrameJob", steps: dict[int, "_Steps"], finish: Work | None
    ) -> "_Steps":
        """Each step waits only for what it needs of the references. Without `finish`, only the holes are read."""
        starts = [steps[other].first for other in job.references]
        ends = [steps[other].last for other in job.references] if job.header else []
        if ends and job.entry.references == (-1,):
            scales = job.parameters.scale, self._jobs[job.references[0]].parameters.scale
            starts = ends = [graph.add(lambda results: results[0].for_next_packet(*scales), ends)]
        if finish and job.header and not can_read_contours_ahead(job.header):
            return _Steps(only := graph.add(finish, ends), only)
        ahead = graph.add(job.read_ahead, starts)
        return _Steps(ahead, graph.add(finish, [*ends, ahead]) if finish else ahead)


class _Steps(NamedTuple):
    """A frame's tasks, which may be one and the same."""

    first: Task  # reads its holes, and its contours if it can
    last: Task


class _Begun(NamedTuple):
    """A frame whose holes are read. Where its contours are too, it can stand in for its `Reference` in `read_ahead`."""

    hole_mask: np.ndarray
    contexts: ContextState
    layer: int
    hole_samples: HoleSamples
    streams: StreamReader


class _Finished(NamedTuple):
    reference: Reference
    hole_samples: HoleSamples

    def for_next_packet(self, scale: Scale, own_scale: Scale) -> "_Finished":
        return self._replace(reference=self.reference.for_next_packet(scale, own_scale))


class _FrameJob:
    """Decodes one frame. An intra frame takes two steps, so its contours need not wait for whole frames.

    So does a frame of the paper's operators, which needs nothing of another frame but its holes.
    """

    def __init__(
        self,
        version: int,
        layout: Layout,
        parameters: Parameters,
        entry: CodingOrderEntry,
        record: FrameRecord,
        first: int,
        rank: int,
    ) -> None:
        """`first` is the key of the packet's frame 0, and `rank` the frame's place in the order of decoding."""
        self.layout, self.parameters, self.record, self.rank = layout, parameters, record, rank
        self.mini_gop = first + 1 + (entry.frame - 1) // MINI_GOP  # a number that rises from each to the next
        self.header = FrameHeader.unpack(record.tag, version) if parameters.operator == "multiscale" else None
        self.entry = entry.without_references() if self.header and self.header.independent else entry
        needed = self.entry.references if self.header else self.entry.references[: Stream.HOLES in record.streams]
        self.references = [first + frame for frame in needed]

    def read_ahead(self, results: list[Any]) -> _Begun:
        references = [each.reference if isinstance(each, _Finished) else each for each in results]
        begun = self._read_holes(references)
        if not self.header:
            return begun
        contexts = begun.streams.read_contours_ahead(begun.hole_mask, inherited_contexts(references))  # type: ignore[arg-type]
        return begun._replace(contexts=contexts)

    def finish(self, labels: list[np.ndarray], run_both: RunBoth, results: list[Any]) -> _Finished:
        """`results` are the references, and then what `read_ahead` gave, if it ran."""
        references = [each.reference for each in results if isinstance(each, _Finished)]
        begun = results[-1] if len(results) > len(references) else self._read_holes(references)
        return _Finished(self._read_codes(begun, references, labels, run_both), begun.hole_samples)

    def show(self, frame: _Finished, outs: list[np.ndarray]) -> None:
        """Turn the codes into samples, for the frame and its repeats."""
        out, *repeats = outs
        self.parameters.scale.samples(frame.reference.codes, out)
        frame.hole_samples.put(out)
        if data := self.record.streams.get(Stream.PATCHES):
            with delay_fork():
                from mscvideo._bitstream.values import patches

            patches.apply(data, out, self.parameters.scale.domain == Domain.LOG)
        for repeat in repeats:
            repeat[...] = out

    def _read_holes(self, references: list[Any]) -> _Begun:
        data = self.record.streams
        hole_mask, samples = holes.read(data.get(Stream.HOLES, b""), self.layout, previous_holes(references))
        streams = StreamReader(data, self.parameters, math.prod(self.layout.shape), self.header)
        return _Begun(hole_mask, {}, self.entry.layer, samples, streams)

    def _read_codes(
        self, begun: _Begun, references: list[Reference], labels: list[np.ndarray], run_both: RunBoth
    ) -> Reference:
        operator, backend, scale, *_ = self.parameters
        hole_mask, channels = begun.hole_mask, self.layout.channels
        if self.header:
            frame = Frame(self.header, channels, hole_mask, scale, self.entry, references, run_both)
            reference, find_labels = code_frame(frame, begun.streams, Choices())
            found = find_labels() if labels else None
        else:
            with delay_fork():
                from mscvideo._bitstream.paper_frame import read_paper_frame

            codes, found = read_paper_frame(self.record.streams, hole_mask, channels, scale.max_code, operator, backend)
            reference = Reference.of(self.entry, fill_holes(codes, hole_mask), hole_mask, {})
        for plane in labels:
            plane[...] = found
        return reference
