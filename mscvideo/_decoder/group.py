"""Decodes the packets of one group, each by the method that its format version and number name."""

import bisect
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.sample_hash import frame_check, packet_hash
from mscvideo._container.body import has_sample_hash
from mscvideo._container.records import Chunk, Layout, Method
from mscvideo._decoder.method import MethodDecoder, Planes
from mscvideo._decoder.room import Room
from mscvideo._errors import FormatError
from mscvideo._jit.fork import imported
from mscvideo._jit.kernel import allow_cores
from mscvideo._workers import Workers

# (version, method): the module and class that decode it. A module is imported only when a packet needs it.
DECODERS = {
    (1, Method.SEGMENTS): ("mscvideo._decoder.segments", "SegmentsDecoder"),
    (1, Method.PREDICTIVE): ("mscvideo._decoder.predictive", "PredictiveDecoder"),
    (2, Method.SEGMENTS): ("mscvideo._decoder.segments", "SegmentsDecoder"),
    (2, Method.PREDICTIVE): ("mscvideo._decoder.predictive", "PredictiveDecoder"),
}


class _Added(NamedTuple):
    first: int
    shift: int  # the group's earlier frames of other methods, which this one's decoder does not count
    decoder: MethodDecoder
    chunk: Chunk


class GroupDecoder:
    """Either `decode` each packet, or `add` packets and `read` any of their frames, counted from the group's first."""

    def __init__(self, version: int, layout: Layout, workers: Workers) -> None:
        self._version, self._layout, self._workers = version, layout, workers
        self._decoders: dict[Method, MethodDecoder] = {}
        self._added: list[_Added] = []
        self.count = 0  # of the frames so far
        allow_cores(workers.threads)

    def decode(self, chunk: Chunk, out: np.ndarray, labels: np.ndarray | None = None) -> None:
        """Fill `out`, and `labels` with each pixel's segment if the frames have segments."""
        decoder = self._decoder(chunk.method)
        decoder.decode(chunk, out, labels)
        self._added = [added for added in self._added if added.decoder is not decoder]
        self.count += len(out)
        first = decoder.count - len(out)
        self._check(chunk, range(len(out)), decoder.hashes, first)

    def add(self, chunk: Chunk) -> None:
        decoder = self._decoder(chunk.method)
        self._added.append(_Added(self.count, self.count - decoder.count, decoder, chunk))
        decoder.add(chunk)
        self.count += len(chunk.records)

    def read(self, outs: Planes, room: Room, workers: Workers) -> dict[int, np.ndarray]:
        """Fill `outs`, which must then stay as they are. Returns them, after any frames that came as a by-product."""
        frames: dict[int, np.ndarray] = {}
        hashes: dict[int, int] = {}
        for (decoder, shift), numbers in groupby(sorted(outs), self._decoder_of):
            decoder.workers = workers
            others = decoder.read({number - shift: outs[number] for number in numbers}, room)
            hashes |= {number + shift: value for number, value in decoder.hashes.items()}
            if len(self._decoders) == 1:
                frames |= others
        frames |= outs
        for added, numbers in groupby(sorted(frames), self._packet_of):
            self._check(added.chunk, [number - added.first for number in numbers], hashes, added.first)
        return frames

    def _packet_of(self, number: int) -> _Added:
        return self._added[bisect.bisect_right(self._added, number, key=lambda added: added.first) - 1]

    def _decoder_of(self, number: int) -> tuple[MethodDecoder, int]:
        added = self._packet_of(number)
        return added.decoder, added.shift

    def _check(self, chunk: Chunk, places: Sequence[int], hashes: dict[int, int], first: int) -> None:
        """Check some or all of a packet's frames. `hashes` has its first one under the number `first`."""
        if not has_sample_hash(self._version):
            return
        own, checks = {place: hashes[first + place] for place in places}, chunk.frame_checks
        wrong = bool(checks) and any(frame_check(value) != checks[place] for place, value in own.items())
        if wrong or (len(own) == len(chunk.records) and packet_hash([*own.values()]) != chunk.sample_hash):
            raise FormatError("the decoded samples do not match the hash that the encoder stored")

    def _decoder(self, method: Method) -> MethodDecoder:
        if method not in self._decoders:
            self._decoders[method] = self._new_decoder(method)
        return self._decoders[method]

    def _new_decoder(self, method: Method) -> MethodDecoder:
        if (self._version, method) not in DECODERS:
            raise FormatError(f"format version {self._version} has no coding method {int(method)}")
        module, name = DECODERS[self._version, method]
        return getattr(imported(module), name)(self._version, self._layout, self._workers)
