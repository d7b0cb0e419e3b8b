"""Pictures of a clip: its values in colour, its segment boundaries and its error, side by side."""

from collections.abc import Generator, Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

import av
import numpy as np

from mscvideo._api.decoding import allocate
from mscvideo._api.reader import Reader
from mscvideo._container.damage import Damage, DamageError
from mscvideo._decoder.group import GroupDecoder
from mscvideo._errors import OptionError, OutputError
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._invalid import find_holes
from mscvideo._tools import colours
from mscvideo._tools.colours import Scale
from mscvideo._tools.compare import difference
from mscvideo._workers import Workers

_SCALE_FRAMES = 8  # the colour scales of the whole clip are fitted to this many first frames
_NO_LABEL = -(2**31)
_GAP = 4  # pixels between panels
_TICK = Fraction(1, 90000)


class PreviewFrame(NamedTuple):
    samples: np.ndarray
    time: float | None
    labels: np.ndarray | None = None  # each pixel's segment
    original: np.ndarray | None = None


def segmented_frames(clip: Reader, start: int, stop: int | None) -> Generator[PreviewFrame, None, None]:
    layout = clip._layout
    with Workers(None) as workers:
        decoder = None
        for piece in clip._events_within(start, stop):
            if isinstance(piece, Damage):
                raise DamageError(str(piece))
            if piece.starts or decoder is None:
                decoder = GroupDecoder(clip._demuxer.header.version, layout, workers)
            frames = allocate(layout, piece.stop - piece.first)
            labels = np.full(frames.shape[:3], _NO_LABEL, np.int32)
            decoder.decode(piece.chunk, frames, labels)
            for at, number in enumerate(range(piece.first, piece.stop)):
                if start <= number and (stop is None or number < stop):
                    time = piece.body.times[at] if piece.body.times else None
                    yield PreviewFrame(frames[at], time, None if labels[at, 0, 0] == _NO_LABEL else labels[at])


class Preview:
    """Iterates over (picture, time)."""

    def __init__(
        self, frames: Iterable[PreviewFrame], invalid: float | None, ends: tuple[float, float] | None = None
    ) -> None:
        self._rest, self._invalid = iter(frames), invalid
        self._start = start = list(islice(self._rest, _SCALE_FRAMES))
        if not start:
            raise OptionError("the range of --frames holds no frame")
        valid = [frame.samples[~find_holes(frame.samples, invalid)] for frame in start]
        self._scale = Scale.fitting(np.concatenate([values[:: 1 + len(values) // 10**5] for values in valid]), ends)
        self._segmented = any(frame.labels is not None for frame in start)
        errors = [difference(one.original, one.samples, invalid)[0] for one in start if one.original is not None]
        self._limit = colours.error_limit(errors) or 1

    def legend(self) -> str:
        low, high, logarithmic = self._scale
        if flow := self._start[0].samples.ndim == 3:
            panels = [f"flow, white at rest and in full colour at {high:.4g}"]
        else:
            panels = [f"values from {low:.4g} (blue) to {high:.4g} (red){', logarithmic' * logarithmic}"]
        if self._segmented:
            panels.append("segment boundaries")
        if self._start[0].original is not None:
            least = "0 (white)" if flow else f"-{self._limit:.3g} (blue)"
            panels.append(f"error from {least} to {self._limit:.3g} (red)")
        return " | ".join(panels)

    def __iter__(self) -> Iterator[tuple[np.ndarray, float | None]]:
        return ((self._draw(frame), frame.time) for frame in chain(self._start, self._rest))

    def _draw(self, frame: PreviewFrame) -> np.ndarray:
        draw = colours.draw_depth if frame.samples.ndim == 2 else colours.draw_flow
        panels = [draw(frame.samples, ~find_holes(frame.samples, self._invalid), self._scale)]
        if self._segmented:
            labels = np.zeros(frame.samples.shape[:2], np.int32) if frame.labels is None else frame.labels
            panels.append(colours.draw_boundaries(panels[0], labels))
        if frame.original is not None:
            panels.append(colours.draw_error(*difference(frame.original, frame.samples, self._invalid), self._limit))
        gap = np.full((len(frame.samples), _GAP, 3), 128, np.uint8)
        return np.hstack([part for panel in panels for part in (gap, panel)][1:])


def write_video(
    file: BinaryIO, muxer: str, pictures: Iterable[tuple[np.ndarray, float | None]], rate: Fraction | None
) -> None:
    """Writes the pictures as H.264, which any player shows."""
    rate = (rate or DEFAULT_RATE).limit_denominator(1001) or DEFAULT_RATE
    try:
        with av.open(file, "w", muxer) as container:
            stream = container.add_stream("libx264", rate, {"crf": "16", "preset": "veryfast"})
            codec = stream.codec_context
            codec.pix_fmt, codec.time_base = "yuv420p", _TICK
            origin, ticks = 0.0, -1
            for index, (picture, time) in enumerate(pictures):
                even = np.pad(picture, ((0, picture.shape[0] % 2), (0, picture.shape[1] % 2), (0, 0)), "edge")
                if index == 0:
                    origin, (codec.height, codec.width) = time or 0, even.shape[:2]
                frame = av.VideoFrame.from_ndarray(even, "rgb24")
                ticks = max(ticks + 1, round((index / rate if time is None else time - origin) / _TICK))
                frame.pts, frame.time_base = ticks, _TICK
                container.mux(stream.encode(frame))
            container.mux(stream.encode())
    except (av.FFmpegError, av.codec.codec.UnknownCodecError, OverflowError) as error:
        raise OutputError(f"FFmpeg cannot make this video ({error}); write a .png") from None
