"""Decodes packets of segments."""

import functools
from concurrent.futures import Future
from typing import Any

import numpy as np

from mscvideo._container.records import Chunk, FrameRecord, Layout, Stream
from mscvideo._errors import FormatError
from mscvideo._segmentation import cracks
from mscvideo._syntax import order
from mscvideo._syntax.order import Reference, Turn
from mscvideo._syntax.parameters import Parameters, Tag
from mscvideo._values import specials
from mscvideo._values.scale import Scale
from mscvideo._workers import Workers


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
        turns = order.turns(len(places), self._last is not None)
        decoded: dict[int, Future[Any]] = {}
        if self._last:
            decoded[-1] = self._workers.submit(self._last[0].carried, parameters.scale, self._last[1])

        needed = {len(places) - 1, *(frame for turn in turns for frame in turn.references)}

        def decode_one(turn: Turn, record: FrameRecord, references: list[Reference]) -> Reference | None:
            place = places[turn.frame]
            shown = None if labels is None else labels[place]
            result = self._decode_frame(record, parameters, turn, references, out[place], shown)
            return result if turn.frame in needed else None

        # In the order of time, a reference can be let go as soon as the frames up to it are done.
        numbered = list(zip(turns, chunk.records, strict=False))
        for stride in range(-1, len(places) // order.STRIDE + 1):
            for turn, record in numbered:
                if (turn.frame - 1) // order.STRIDE == stride:
                    work = functools.partial(decode_one, turn, record)
                    decoded[turn.frame] = self._workers.after([decoded[frame] for frame in turn.references], work)
            for frame in sorted(decoded):
                if frame < min(stride * order.STRIDE, len(places) - 1):
                    decoded.pop(frame).result()
        for future in decoded.values():
            future.result()

        for place in np.flatnonzero(parameters.repeats):
            before = out[place - 1] if place else self._frame
            if before is None:
                raise FormatError("a group's first frame repeats another")
            out[place] = before
            if labels is not None and place:
                labels[place] = labels[place - 1]
        if places:
            self._last = decoded[len(places) - 1].result(), parameters.scale
        self._frame = out[-1].copy()

    def _decode_frame(
        self,
        record: FrameRecord,
        parameters: Parameters,
        turn: Turn,
        references: list[Reference],
        out: np.ndarray,
        labels: np.ndarray | None,
    ) -> Reference:
        data, channels = record.streams, self._layout.channels
        special, marks = specials.decode(
            data.get(Stream.HOLES, b""), self._layout, references[0].special if references else None
        )
        if parameters.operator == "multiscale":
            from mscvideo._decoder import frame

            result, parts = frame.decode(data, Tag.unpack(record.tag), parameters, special, channels, turn, references)
            found = None if labels is None else cracks.to_labels(parts, special.shape)
        else:
            from mscvideo._decoder import paper

            codes, found = paper.decode_frame(
                data, special, channels, parameters.scale.top, parameters.operator, parameters.backend
            )
            result = order.leave(turn, codes.clip(0, parameters.scale.top), special, {}, None)
        if labels is not None:
            labels[...] = found
        parameters.scale.samples(result.codes, out)
        if len(marks):
            out[special] = marks
        if data.get(Stream.PATCHES):
            from mscvideo._values import patches

            patches.apply(data[Stream.PATCHES], out)
        return result
