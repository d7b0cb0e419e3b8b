"""Decodes the packets of one group, each by the method that its format version and number name."""

import importlib
from typing import Protocol

import numpy as np

from mscvideo._bitstream.sample_hash import frame_hash, packet_hash
from mscvideo._container.body import has_sample_hash
from mscvideo._container.records import Chunk, Layout, Method
from mscvideo._errors import FormatError
from mscvideo._jit.fork import delay_fork
from mscvideo._workers import Workers

# (version, method): the module and class that decode it. A module is imported only when a packet needs it.
DECODERS = {
    (1, Method.SEGMENTS): ("mscvideo._decoder.segments", "SegmentsDecoder"),
    (1, Method.PREDICTIVE): ("mscvideo._decoder.predictive", "PredictiveDecoder"),
    (2, Method.SEGMENTS): ("mscvideo._decoder.segments", "SegmentsDecoder"),
    (2, Method.PREDICTIVE): ("mscvideo._decoder.predictive", "PredictiveDecoder"),
}


class MethodDecoder(Protocol):
    """Made from a version, a layout and workers. It keeps what the group's later packets depend on."""

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None: ...


class GroupDecoder:
    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        self._version, self._layout, self._workers = version, layout, workers
        self._decoders: dict[Method, MethodDecoder] = {}

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None:
        """Fill `out`, and `labels` with each pixel's segment if the frames have segments."""
        if chunk.method not in self._decoders:
            self._decoders[chunk.method] = self._new_decoder(chunk.method)
        self._decoders[chunk.method].decode(chunk, out, labels)
        if has_sample_hash(self._version) and packet_hash([frame_hash(frame) for frame in out]) != chunk.sample_hash:
            raise FormatError("the decoded samples do not match the hash that the encoder stored")

    def _new_decoder(self, method: Method) -> MethodDecoder:
        if (self._version, method) not in DECODERS:
            raise FormatError(f"format version {self._version} has no coding method {int(method)}")
        module, name = DECODERS[self._version, method]
        with delay_fork():
            decoder = getattr(importlib.import_module(module), name)
        return decoder(self._version, self._layout, self._workers)
