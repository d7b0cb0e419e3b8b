"""A frame's streams of symbols, behind one interface for writing and for reading."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.contours.contexts import Guide
from mscvideo._bitstream.contours.cracks import Segments
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._bitstream.parameters import Parameters
from mscvideo._bitstream.priors.fast import FAST_MASK_MODEL
from mscvideo._bitstream.priors.model import Model
from mscvideo._bitstream.priors.sharp import SHARP_CONTOUR_MODEL, SHARP_HYBRID_MODEL, SHARP_MASK_MODEL
from mscvideo._bitstream.priors.version1 import CONTOUR_MODEL, FAST_CONTOUR_MODEL, MASK_MODEL, MOTION_MODEL
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL
from mscvideo._bitstream.priors.warped import GEOMETRY_MODEL, WARPED_CONTOUR_MODEL, WARPED_MASK_MODEL
from mscvideo._container.records import Stream

Walls = Callable[[], np.ndarray]  # makes the crack map that contours are added to

_MODELS = {
    Stream.MOTION: MOTION_MODEL,
    Stream.CONTOURS: CONTOUR_MODEL,
    Stream.MASK: MASK_MODEL,
    Stream.SAMPLES: HYBRID_MODEL,
}
_WARPED_MODELS = {
    Stream.MOTION: GEOMETRY_MODEL,
    Stream.CONTOURS: WARPED_CONTOUR_MODEL,
    Stream.MASK: WARPED_MASK_MODEL,
}
_SHARP_MODELS = {
    Stream.CONTOURS: SHARP_CONTOUR_MODEL,
    Stream.MASK: SHARP_MASK_MODEL,
    Stream.SAMPLES: SHARP_HYBRID_MODEL,
}


def _coding(stream: Stream, parameters: Parameters, header: FrameHeader | None) -> tuple[Model, str]:
    """A stream's context model and backend. The symbols that version 2 adds have no form as bytes."""
    if header and header.warped:
        return _WARPED_MODELS[stream], "context"
    if header and header.mode == Mode.SHARP and stream in _SHARP_MODELS:
        return _SHARP_MODELS[stream], "context"
    if stream == Stream.MASK and parameters.fast_mask:
        return FAST_MASK_MODEL, "context"
    model = FAST_CONTOUR_MODEL if stream == Stream.CONTOURS and parameters.fast_contours else _MODELS[stream]
    return model, "context" if stream == Stream.SAMPLES else parameters.backend


class Contours(NamedTuple):
    crack_map: np.ndarray
    segments: Segments

    @classmethod
    def of(cls, crack_map: np.ndarray, uncoded: np.ndarray) -> "Contours":
        return cls(crack_map, cracks.segments(crack_map, uncoded))


class StreamWriter:
    def __init__(self, parameters: Parameters, samples: int, header: FrameHeader | None = None) -> None:
        self._coding = functools.partial(_coding, parameters=parameters, header=header)
        self._samples = samples
        self.data: dict[Stream, bytes] = {}

    def has(self, stream: Stream) -> bool:
        """A writer codes every stream, and only then learns whether it is needed."""
        return True

    def open(self, stream: Stream, contexts: ContextState) -> Coder:
        return streams.writer(*self._coding(stream), contexts, self._samples)

    def close(self, stream: Stream, coder: Coder, contexts: ContextState, needed: bool) -> None:
        """A stream that is not needed is left out, and its model learns nothing from it."""
        if needed:
            self.data[stream] = streams.finish(coder, *self._coding(stream), contexts)

    def code_contours(
        self, chosen: Contours | None, walls: Walls, uncoded: np.ndarray, contexts: ContextState, guide: Guide
    ) -> Contours:
        assert chosen is not None
        model, backend = self._coding(Stream.CONTOURS)
        self.data[Stream.CONTOURS] = chain_codes.write(chosen.crack_map, walls(), backend, contexts, guide, model)
        return chosen


class StreamReader:
    def __init__(
        self, data: Mapping[Stream, bytes], parameters: Parameters, samples: int, header: FrameHeader | None
    ) -> None:
        self._coding = functools.partial(_coding, parameters=parameters, header=header)
        self._data = data
        self._limit = 64 * samples + 4096  # bytes that a backend may unpack
        self._read_ahead: tuple[Contours, ContextState] | None = None

    def has(self, stream: Stream) -> bool:
        return bool(self._data.get(stream))

    def open(self, stream: Stream, contexts: ContextState) -> Coder:
        return streams.reader(self._data.get(stream, b""), *self._coding(stream), contexts, self._limit)

    def close(self, stream: Stream, coder: Coder, contexts: ContextState, needed: bool) -> None:
        """A reader trains the weights in `contexts` as it goes, so nothing is left to do."""

    def code_contours(
        self, chosen: Contours | None, walls: Walls, uncoded: np.ndarray, contexts: ContextState, guide: Guide
    ) -> Contours:
        if self._read_ahead:
            contexts.update(self._read_ahead[1])
            return self._read_ahead[0]
        data, (model, backend) = self._data.get(Stream.CONTOURS, b""), self._coding(Stream.CONTOURS)
        return Contours.of(chain_codes.read(data, walls(), backend, contexts, guide, model), uncoded)

    def read_contours_ahead(self, hole_mask: np.ndarray, contexts: ContextState) -> ContextState:
        """For an intra frame with no skipped tiles. Only the contour models of `contexts` need be ready.

        Returns those models as the frame leaves them.
        """
        names = CONTOUR_MODEL.name, FAST_CONTOUR_MODEL.name
        own = {name: contexts[name] for name in names if name in contexts}
        walls = functools.partial(cracks.walls, hole_mask)
        self._read_ahead = self.code_contours(None, walls, hole_mask, own, chain_codes.NO_GUIDE), own
        return own


FrameStreams = StreamWriter | StreamReader
