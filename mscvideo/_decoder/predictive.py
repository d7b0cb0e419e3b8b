"""Schedules the decoding of predictive packets. Each stripe goes through all of a packet's frames on its own thread."""

import numpy as np

from mscvideo._bitstream.predictive import packet
from mscvideo._bitstream.predictive.maps import Map
from mscvideo._bitstream.predictive.packet import Part, SampleModel
from mscvideo._bitstream.predictive.stripe_syntax import StripeReader
from mscvideo._container.records import Chunk, Layout
from mscvideo._errors import FormatError
from mscvideo._workers import Workers


class PredictiveDecoder:
    """Decodes one group's chunks, in order."""

    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        self._version, self._layout, self._workers = version, layout, workers
        self._parameters = b""
        self._map: Map | None = None
        self._stripes: list[_StripeDecoder] = []

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None:
        """The method has no segments, so `labels` stays as it is."""
        if not self._stripes:
            self._start(bytes(chunk.parameters))
        if chunk.parameters != self._parameters:
            raise FormatError("the predictive method's parameters change within a group")
        count = len(self._stripes)
        jobs: list[list[tuple[Map, Part]]] = [[] for _ in range(count)]
        for record in chunk.records:
            self._map, parts = packet.read_record(record, self._map, count, self._layout.dtype, self._version)
            for job, part in zip(jobs, parts, strict=True):
                job.append((self._map, part))
        outs = [out[:, rows] for rows in packet.stripe_rows(self._layout.height, count)]
        self._workers.map(_StripeDecoder.decode, self._stripes, jobs, outs)

    def _start(self, parameters: bytes) -> None:
        sample_model, count = packet.read_parameters(parameters, self._layout.height, self._version)
        self._parameters = parameters
        self._stripes = [_StripeDecoder(layout, sample_model) for layout in packet.stripe_layouts(self._layout, count)]


class _StripeDecoder:
    def __init__(self, layout: Layout, sample_model: SampleModel) -> None:
        self._reader = StripeReader(layout, sample_model)
        self._previous: np.ndarray | None = None

    def decode(self, frames: list[tuple[Map, Part]], outs: np.ndarray) -> None:
        previous = self._previous
        for (map_, part), out in zip(frames, outs, strict=True):
            self._reader.read(map_, part, previous, out)
            previous = out
        self._previous = None if previous is None else previous.copy()  # the caller may overwrite `outs`
