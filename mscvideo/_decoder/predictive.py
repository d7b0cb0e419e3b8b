"""Schedules the decoding of predictive packets. A stripe of a frame starts as soon as that of its parent is done."""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive import maps, packet
from mscvideo._bitstream.predictive.maps import Map
from mscvideo._bitstream.predictive.packet import Part
from mscvideo._bitstream.predictive.stripe_state import StripeState
from mscvideo._bitstream.predictive.stripe_syntax import needs_parent, read_stripe
from mscvideo._container.records import Chunk, FrameRecord, Layout
from mscvideo._decoder.method import MethodDecoder, Planes, most_recent
from mscvideo._decoder.room import Room
from mscvideo._errors import FormatError
from mscvideo._tasks import Task, TaskGraph
from mscvideo._workers import Workers

_FRAMES_IN_FLIGHT = 32


class _Stripe(NamedTuple):
    """What a stripe of a frame leaves to the frame's children."""

    state: StripeState | None = None
    samples: np.ndarray | None = None
    shared: bool = False  # whether other frames start from this state too, so that it must not change


class PredictiveDecoder(MethodDecoder):
    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        super().__init__(version, layout, workers)
        self._parameters = b""
        self._records: dict[int, FrameRecord] = {}
        self._parents: dict[int, int] = {}  # the group's first frame has -1
        self._children: Counter[int] = Counter()
        self._parsed: dict[int, tuple[Map, list[Part]]] = {}
        self._kept: dict[int, list[_Stripe]] = {}

    def add(self, chunk: Chunk) -> None:
        if not self.count:
            self._parameters = bytes(chunk.parameters)
            self._model, stripes = packet.read_parameters(self._parameters, self._layout.height, self._version)
            self._rows = packet.stripe_rows(self._layout.height, stripes)
            self._layouts = packet.stripe_layouts(self._layout, stripes)
        if chunk.parameters != self._parameters:
            raise FormatError("the predictive method's parameters change within a group")
        for place, record in enumerate(chunk.records):
            parent = self.count - packet.parent_distance(record.tag, place, self._version)
            self._records[self.count], self._parents[self.count] = record, parent
            self._children[parent] += 1
            self.count += 1

    def read(self, outs: Planes, room: Room, labels: Planes | None = None) -> Planes:
        """The method has no segments, so `labels` stays as it is."""
        plan = self._plan(outs)
        users = Counter(parent for parent in plan.values() if parent is not None)
        # A state is taken over by an only child, and copied by each of several.
        outlast = [n for n in plan if self._children[n] > min(users[n], 1) or n == self.count - 1][-room.states :]
        spare = [number for number in plan if number not in outs][::-1][: room.frames]
        others = {number: np.empty(self._layout.shape, self._layout.dtype) for number in reversed(spare)}
        inherited = [parent for parent in users if parent not in plan]
        self.hashes, graph = {}, TaskGraph(self.workers, _FRAMES_IN_FLIGHT * (len(self._rows) + 1))
        tasks = {parent: self._inherit(parent) for parent in inherited}
        for number, parent in plan.items():
            out, keep = outs.get(number, others.get(number)), users[number] > 0 or number in outlast
            tasks[number] = self._add_stripes(graph, number, None if parent is None else tasks[parent], out, keep)
        tasks = {number: tasks[number] for number in outlast}
        graph.run()
        self._kept |= {number: [task.result for task in stripes] for number, stripes in tasks.items()}
        self._kept = most_recent(self._kept, [*inherited, *outlast], room.states)
        return others

    def forget(self) -> None:
        last = self.count - 1
        stripes = [each._replace(samples=np.copy(each.samples)) for each in self._kept[last]]  # type: ignore[arg-type]
        self._kept, self._parsed = {last: stripes}, {last: self._parsed[last]}
        self._records, self._parents, self._children = {}, {}, Counter()

    def _plan(self, outs: Planes) -> dict[int, int | None]:
        """The frames to decode, in order, each with its parent if it needs that."""
        plan: dict[int, int | None] = {}
        for number in outs:
            while number not in plan:
                parent = self._parents[number]
                needed = parent >= 0 and any(map(needs_parent, self._parse(number)[1]))
                plan[number] = parent if needed else None
                if not needed or parent in self._kept:
                    break
                number = parent
        return dict(sorted(plan.items()))

    def _parse(self, number: int) -> tuple[Map, list[Part]]:
        """A record's map may build on its parent's, even if its stripes do not."""
        unparsed, ancestor = [], number
        while ancestor >= 0 and ancestor not in self._parsed:
            unparsed.append(ancestor)
            builds = packet.map_tag(self._records[ancestor].tag) in (maps.KEEP, maps.EXTEND)
            ancestor = self._parents[ancestor] if builds else -1
        map_ = self._parsed[ancestor][0] if ancestor >= 0 else None
        for each in reversed(unparsed):
            record, dtype = self._records[each], self._layout.dtype
            map_, _ = self._parsed[each] = packet.read_record(record, map_, len(self._rows), dtype, self._version)
        return self._parsed[number]

    def _inherit(self, parent: int) -> list[Task]:
        stripes = self._kept[parent] if self._children[parent] > 1 else self._kept.pop(parent)
        return [Task(stripe) for stripe in stripes]

    def _add_stripes(
        self, graph: TaskGraph, number: int, parent: list[Task] | None, out: np.ndarray | None, keep: bool
    ) -> list[Task]:
        """`out` is None if only the frame's children need it."""
        (map_, parts), has_siblings = self._parse(number), self._children[self._parents[number]] > 1

        def decode(stripe: int, results: list[_Stripe]) -> _Stripe:
            state, previous, shared = results[0] if results else _Stripe()
            part, layout, shared = parts[stripe], self._layouts[stripe], shared or has_siblings
            samples = np.empty(layout.shape, layout.dtype) if out is None else out[self._rows[stripe]]
            if shared and part.samples:
                state, shared = state.copy() if state and needs_parent(part) else None, False
            state = read_stripe(layout, self._model, map_, part, state, previous, samples)
            return _Stripe(state, samples, shared) if keep else _Stripe()

        tasks = [graph.add(functools.partial(decode, i), [parent[i]] if parent else []) for i in range(len(parts))]
        if out is not None:
            graph.add(lambda _: self._note_hash(number, out), tasks)
        return tasks
