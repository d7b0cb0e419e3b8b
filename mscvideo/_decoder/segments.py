"""Decodes packets of segments."""

import functools
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream import coding_order
from mscvideo._bitstream.coding_order import Reference, Turn
from mscvideo._bitstream.contours import cracks
from mscvideo._bitstream.entropy.streams import Memory
from mscvideo._bitstream.parameters import Parameters, Tag
from mscvideo._bitstream.values import holes
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, FrameRecord, Layout, Stream
from mscvideo._decoder import frame
from mscvideo._errors import FormatError
from mscvideo._workers import Workers


class _Start(NamedTuple):
    """A frame after its first step."""

    hole_mask: np.ndarray
    marks: np.ndarray
    outlines: frame.Outlines | None
    memory: Memory
    depth: int


class SegmentsDecoder:
    def __init__(self, layout: Layout, workers: Workers) -> None:
        self._layout, self._workers = layout, workers
        self._last: tuple[Reference, Scale] | None = None
        self._frame: np.ndarray | None = None

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None) -> None:
        parameters = Parameters.unpack(chunk.parameters, self._layout.dtype, len(out))
        if self._last and self._last[1].inverse != parameters.scale.inverse:
            raise FormatError("a group changes between depth and inverse depth")
        places = [place for place, repeat in enumerate(parameters.repeats) if not repeat]
        last = self._decode_turns(chunk, parameters, places, out, labels) if places else None
        for place in np.flatnonzero(parameters.repeats):
            before = out[place - 1] if place else self._frame
            if before is None:
                raise FormatError("a group's first frame repeats another")
            out[place] = before
            if labels is not None and place:
                labels[place] = labels[place - 1]
        if last:
            self._last = last, parameters.scale
        self._frame = out[-1].copy()

    def _decode_turns(
        self, chunk: Chunk, parameters: Parameters, places: list[int], out: np.ndarray, labels: np.ndarray | None
    ) -> Reference:
        """Returns the last frame. A frame takes two steps, so its contours need not wait for whole references."""
        turns, workers = coding_order.turns(len(places), self._last is not None), self._workers
        needed = coding_order.referenced(turns) | {len(places) - 1}
        begun: dict[int, Future[Any]] = {}
        done: dict[int, Future[Any]] = {}
        if self._last:
            begun[-1] = done[-1] = workers.submit(self._last[0].carried, parameters.scale, self._last[1])

        def finish(turn: Turn, record: FrameRecord, results: list[Any]) -> Reference | None:
            place, references = places[turn.frame], results[: len(turn.references)]
            start = results[-1] if len(results) > len(references) else self._begin(turn, record, None, references)
            result = self._finish(
                record, parameters, turn, references, start, out[place], None if labels is None else labels[place]
            )
            return result if turn.frame in needed else None

        # In the order of time, a reference can be let go as soon as the frames up to it are done.
        for stride in range(-1, len(places) // coding_order.STRIDE + 1):
            for turn, record in zip(turns, chunk.records, strict=False):
                if (turn.frame - 1) // coding_order.STRIDE == stride:
                    waiting = [done[other] for other in turn.references]
                    if early := parameters.operator == "multiscale" and frame.stands_alone(Tag.unpack(record.tag)):
                        begin = functools.partial(self._begin, turn, record, parameters)
                        waiting.append(workers.after([begun[other] for other in turn.references], begin))
                    done[turn.frame] = workers.after(waiting, functools.partial(finish, turn, record))
                    begun[turn.frame] = waiting[-1] if early else done[turn.frame]
            for other in sorted(done):
                if other < min(stride * coding_order.STRIDE, len(places) - 1):
                    del begun[other]
                    done.pop(other).result()
        return [done[other].result() for other in sorted(done)][-1]

    def _begin(self, turn: Turn, record: FrameRecord, parameters: Parameters | None, references: list[Any]) -> _Start:
        """The holes, and with `parameters` the contours too. Each reference is whole, or else as far as this."""
        before = references[0].hole_mask if references else None
        hole_mask, marks = holes.read(record.streams.get(Stream.HOLES, b""), self._layout, before)
        found = parameters and frame.outlines(record.streams, parameters, hole_mask, coding_order.inherited(references))
        return _Start(hole_mask, marks, found, found.learned if found else {}, turn.depth)

    def _finish(
        self,
        record: FrameRecord,
        parameters: Parameters,
        turn: Turn,
        references: list[Reference],
        start: _Start,
        out: np.ndarray,
        labels: np.ndarray | None,
    ) -> Reference:
        data, channels, hole_mask, marks = record.streams, self._layout.channels, start.hole_mask, start.marks
        if parameters.operator == "multiscale":
            result, parts = frame.decode(
                data, Tag.unpack(record.tag), parameters, hole_mask, channels, turn, references, start.outlines
            )
            found = None if labels is None else cracks.to_labels(parts, hole_mask.shape)
        else:
            from mscvideo._decoder import paper

            codes, found = paper.decode_frame(
                data, hole_mask, channels, parameters.scale.max_code, parameters.operator, parameters.backend
            )
            result = coding_order.leave(turn, codes.clip(0, parameters.scale.max_code), hole_mask, {}, None)
        if labels is not None:
            labels[...] = found
        parameters.scale.samples(result.codes, out)
        if len(marks):
            out[hole_mask] = marks
        if data.get(Stream.PATCHES):
            from mscvideo._bitstream.values import patches

            patches.apply(data[Stream.PATCHES], out)
        return result
