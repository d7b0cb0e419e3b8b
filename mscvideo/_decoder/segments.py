"""Schedules the frames of the segment method's packets on the workers."""

import functools
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import MINI_GOP, CodingOrderEntry, coding_order, referenced, with_choices
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame import Choices, can_read_contours_ahead, code_frame
from mscvideo._bitstream.frame_header import FrameHeader
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.frame_streams import StreamReader
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.references import Reference, inherited_contexts, previous_holes
from mscvideo._bitstream.values import holes
from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.hole_filling import fill_holes
from mscvideo._bitstream.values.scale import Scale
from mscvideo._container.records import Chunk, FrameRecord, Layout, Stream
from mscvideo._errors import FormatError
from mscvideo._jit.fork import delay_fork
from mscvideo._workers import Workers


class SegmentsDecoder:
    """Decodes one group's packets, in order."""

    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        self._version, self._layout, self._workers = version, layout, workers
        self._last: tuple[Reference, Scale] | None = None
        self._last_samples: np.ndarray | None = None

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None:
        parameters = Parameters.unpack(chunk.parameters, self._layout.dtype, len(out), self._version)
        if self._last and self._last[1].domain != parameters.scale.domain:
            raise FormatError("a group changes between depth and its inverse or its logarithm")
        places = [place for place, repeat in enumerate(parameters.repeats) if not repeat]
        if places:
            jobs = []
            order = with_choices(coding_order(len(places), self._last is not None), parameters.choices)
            for entry, record in zip(order, chunk.records, strict=False):
                place = places[entry.frame]
                own_labels = None if labels is None else labels[place]
                jobs.append(_FrameJob(self._version, self._layout, parameters, entry, record, out[place], own_labels))
            self._last = self._run(jobs, parameters.scale), parameters.scale
        for place in np.flatnonzero(parameters.repeats).tolist():
            before = out[place - 1] if place else self._last_samples
            if before is None:
                raise FormatError("a group's first frame repeats another")
            out[place] = before
            if labels is not None and place:
                labels[place] = labels[place - 1]
        self._last_samples = out[-1].copy()

    def _run(self, jobs: list["_FrameJob"], scale: Scale) -> Reference:
        """Start each frame as soon as its references allow. Returns the last frame."""
        workers, last = self._workers, len(jobs) - 1
        needed = referenced([job.entry for job in jobs]) | {last}
        begun: dict[int, Future[Any]] = {}  # frames whose holes and contours are read
        done: dict[int, Future[Any]] = {}
        if self._last:
            begun[-1] = done[-1] = workers.submit(self._last[0].for_next_packet, scale, self._last[1])
        # Mini-GOPs go in display order, so that each one's references can be freed after the next.
        for mini_gop in range(-1, len(jobs) // MINI_GOP + 1):
            for job in jobs:
                frame, references = job.entry.frame, job.entry.references
                if (frame - 1) // MINI_GOP == mini_gop:
                    ahead = (
                        [workers.after([begun[other] for other in references], job.read_ahead)]
                        if job.can_read_ahead
                        else []
                    )
                    finish = functools.partial(job.finish, frame in needed)
                    done[frame] = workers.after([*(done[other] for other in references), *ahead], finish)
                    begun[frame] = ahead[0] if ahead else done[frame]
            for other in sorted(done):
                if other < min(mini_gop * MINI_GOP, last):
                    del begun[other]
                    done.pop(other).result()
        return [done[other].result() for other in sorted(done)][-1]


class _Begun(NamedTuple):
    """A frame whose holes are read. Where its contours are too, it can stand in for its `Reference` in `read_ahead`."""

    hole_mask: np.ndarray
    contexts: ContextState
    layer: int
    hole_samples: np.ndarray
    streams: StreamReader


class _FrameJob:
    """Decodes one frame into `out`. An intra frame takes two steps, so its contours need not wait for whole frames."""

    def __init__(
        self,
        version: int,
        layout: Layout,
        parameters: Parameters,
        entry: CodingOrderEntry,
        record: FrameRecord,
        out: np.ndarray,
        labels: np.ndarray | None,
    ) -> None:
        self.layout, self.parameters, self.record, self.out, self.labels = layout, parameters, record, out, labels
        self.header = FrameHeader.unpack(record.tag, version) if parameters.operator == "multiscale" else None
        self.entry = entry.without_references() if self.header and self.header.independent else entry
        self.can_read_ahead = self.header is not None and can_read_contours_ahead(self.header)

    def read_ahead(self, references: list[Any]) -> _Begun:
        begun = self._read_holes(references)
        contexts = begun.streams.read_contours_ahead(begun.hole_mask, inherited_contexts(references))
        return begun._replace(contexts=contexts)

    def finish(self, keep: bool, results: list[Any]) -> Reference | None:
        """`results` are the references, and then what `read_ahead` gave, if it ran."""
        references = results[: len(self.entry.references)]
        begun = results[-1] if len(results) > len(references) else self._read_holes(references)
        reference = self._read_codes(begun, references)
        self.parameters.scale.samples(reference.codes, self.out)
        if len(begun.hole_samples):
            self.out[begun.hole_mask] = begun.hole_samples
        if data := self.record.streams.get(Stream.PATCHES):
            with delay_fork():
                from mscvideo._bitstream.values import patches

            patches.apply(data, self.out, self.parameters.scale.domain == Domain.LOG)
        return reference if keep else None

    def _read_holes(self, references: list[Any]) -> _Begun:
        data = self.record.streams
        hole_mask, samples = holes.read(data.get(Stream.HOLES, b""), self.layout, previous_holes(references))
        streams = StreamReader(data, self.parameters, self.out.size, self.header)
        return _Begun(hole_mask, {}, self.entry.layer, samples, streams)

    def _read_codes(self, begun: _Begun, references: list[Reference]) -> Reference:
        operator, backend, scale, *_ = self.parameters
        hole_mask, channels = begun.hole_mask, self.layout.channels
        if self.header:
            frame = Frame(self.header, channels, hole_mask, scale, self.entry, references)
            reference, find_labels = code_frame(frame, begun.streams, Choices())
            labels = None if self.labels is None else find_labels()
        else:
            with delay_fork():
                from mscvideo._bitstream.paper_frame import read_paper_frame

            codes, labels = read_paper_frame(
                self.record.streams, hole_mask, channels, scale.max_code, operator, backend
            )
            reference = Reference.of(self.entry, fill_holes(codes, hole_mask), hole_mask, {})
        if self.labels is not None:
            self.labels[...] = labels
        return reference
