"""Writing a clip frame by frame."""

import contextlib
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mscvideo._api import frames
from mscvideo._api.arrays import as_frame
from mscvideo._api.encoding import Job, Pipeline
from mscvideo._api.output import Placement, open_output
from mscvideo._api.verification import Verifier
from mscvideo._container.body import Body
from mscvideo._container.muxer import Muxer
from mscvideo._container.records import Layout, Loss
from mscvideo._errors import Error, InputError, OptionError, OutputError
from mscvideo._integers import INTEGER_DTYPES, Storage, implied_hole
from mscvideo._known_cameras import known_cameras
from mscvideo._metadata import Metadata
from mscvideo._settings import Meaning, Settings, thread_count

if TYPE_CHECKING:
    from mscvideo._encoder.gop import EncodedPacket
    from mscvideo._encoder.target import Target


class Writer:
    """Takes frames one at a time, in bounded memory. Made by `mscvideo.open(file, "w")`.

    Leaving a `with` block, also by Ctrl-C, finishes the file. After any other exception the frames so far are
    written, but the file stays unfinished and keeps its `.partial` name.
    """

    _copies = True  # whether a frame may change once it is written

    def __init__(
        self, file: Any, overwrite: bool, options: dict[str, Any], spares_earlier: Callable[[], bool] | None = None
    ) -> None:
        self._threads = thread_count(options.pop("threads", None))
        self._executor: Executor | None = options.pop("executor", None)
        self._metadata: Metadata = options.pop("metadata", None) or Metadata()
        storage_options = options.pop("storage_options", None)
        self._settings = Settings.from_options(options)
        if not isinstance(self._metadata, Metadata):
            raise OptionError(f"metadata must be a mscvideo.Metadata, not {type(self._metadata).__name__}")
        if self._executor is not None and not hasattr(self._executor, "submit"):
            raise OptionError(f"executor must be a concurrent.futures.Executor, not {type(self._executor).__name__}")
        if self._executor is not None and self._settings.low_latency:
            raise OptionError("low_latency cannot be combined with an executor, which is given whole groups")
        self._output = open_output(file, overwrite, spares_earlier, storage_options)
        self._stream: _Stream | None = None
        self._closed = False

    def write(self, frame: ArrayLike, *, timestamp: float | None = None, name: str | None = None) -> None:
        """Add a copy of an (H, W) or (H, W, 2) frame. Give a timestamp in seconds, or a name, for all frames or none.

        Blocks while the encoder is behind. A frame that is refused leaves the writer usable.
        """
        if self._closed:
            raise OutputError("the writer is closed")
        number = self._stream.count if self._stream else 0
        array = as_frame(frame, number, self._metadata.kind == "flow")
        layout = frames.checked_layout(array, number)
        timestamp = None if timestamp is None else frames.checked_time(timestamp, number)
        name = None if name is None else frames.checked_name(name, number)
        if self._stream is None:
            self._first_layout, self._storage = layout, Storage.of(array, self._metadata.extra)
        elif layout != self._first_layout:
            raise InputError(
                f"frame {number} is {frames.describe(layout)}, but frame 0 is {frames.describe(self._first_layout)}"
            )
        try:
            samples = self._storage.convert(array, self._copies)
        except InputError as error:
            raise InputError(f"frame {number} cannot be stored: {error}") from None
        stream = self._stream = self._stream or self._begin(array, timestamp is not None, name is not None)
        for what, given, wanted in (("timestamp", timestamp, stream.timed), ("name", name, stream.named)):
            if (given is not None) != wanted:
                raise InputError(f"frame {number} has {'no' if wanted else 'a'} {what}, unlike frame 0")
        try:
            stream.add(samples, timestamp, name)
        except Exception:
            self._abandon()
            raise

    def close(self) -> None:
        """Code the frames that are left and finish the file."""
        if self._closed:
            return
        try:
            if self._stream is None or not self._stream.count:
                raise InputError("there are no frames to encode")
            self._stream.drain(last=True)
            self._stream.muxer.finish()
            if self._stream.verifier:
                self._stream.verifier.check_end(self._placement.partial)
            self._output.commit()
        except BaseException:
            self._abandon()
            raise
        self._closed = True
        self._stream.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None or (not issubclass(kind, Exception) and self._stream and self._stream.count):
            self.close()
        elif not self._closed:
            try:
                with contextlib.suppress(Error):  # it must not hide the exception being raised
                    if self._stream:
                        self._stream.drain(last=False)
            finally:
                self._abandon()

    @property
    def _placement(self) -> Placement:
        return self._output.placement

    def _abandon(self) -> None:
        """Stop without finishing the file."""
        self._closed = True
        if self._stream:
            self._stream.close()
        self._output.abandon(self._stream is not None and self._stream.muxer.frames > 0)

    def _begin(self, first: np.ndarray, timed: bool, named: bool) -> "_Stream":
        settings, metadata, storage = self._settings, self._metadata, self._storage
        layout = self._first_layout._replace(dtype=storage.dtype)
        if metadata.kind is not None and (metadata.kind == "flow") != (layout.channels == 2):
            raise OptionError(f"the metadata says {metadata.kind}, but the frames have shape {layout.shape}")
        if settings.invalid == "auto" and metadata.invalid is not None:
            settings = replace(settings, invalid=metadata.invalid)
        elif settings.invalid == "auto" and first.dtype.name in INTEGER_DTYPES:
            settings = replace(settings, invalid=implied_hole(first))
        invalid = frames.hole_value(settings.invalid, layout.dtype)
        if settings.relative and layout.channels == 2:
            raise OptionError("relative does not suit flow, whose components pass through zero")
        metadata = replace(metadata, invalid=invalid, extra=storage.recorded_in(metadata.extra))
        verifier = Verifier(metadata, self._threads) if settings.verify else None
        muxer = Muxer(functools.partial(self._write, verifier), layout, settings.lossless, metadata)
        meaning = Meaning(metadata.kind, metadata.unit, None if storage.source is None else storage.source.name)
        pipeline = Pipeline(layout, settings, meaning, self._threads, self._executor)
        return _Stream(layout, pipeline, muxer, verifier, metadata, timed, named)

    def _write(self, verifier: Verifier | None, data: bytes) -> None:
        self._output.write(data)
        if verifier:
            verifier.feed(data)


class Progress(NamedTuple):
    """What a writer has done so far."""

    placement: Placement
    layout: Layout | None = None  # None before the first frame
    frames: int = 0
    size: int = 0  # bytes written
    loss: Loss = Loss()
    target: "Target | None" = None  # the last packet's
    verified: bool = False


def progress_of(writer: Writer) -> Progress:
    if (stream := writer._stream) is None:
        return Progress(writer._placement)
    counts = stream.count, stream.muxer.size
    return Progress(writer._placement, stream.layout, *counts, stream.loss, stream.target, bool(stream.verifier))


def abandon(writer: Writer) -> None:
    """Stop without finishing the file."""
    writer._abandon()


class _Stream:
    """Batches frames into packets, and passes them through the encoder to the muxer."""

    def __init__(
        self,
        layout: Layout,
        pipeline: Pipeline,
        muxer: Muxer,
        verifier: Verifier | None,
        metadata: Metadata,
        timed: bool,
        named: bool,
    ) -> None:
        self.layout, self.pipeline, self.muxer, self.verifier = layout, pipeline, muxer, verifier
        self._metadata, self.timed, self.named = metadata, timed, named
        self.loss = Loss()
        self.target: Target | None = None  # the last packet's
        self._batch = 1 if pipeline.is_live else pipeline.keyint
        self._sent = 0
        self._charged = 0  # the bytes that the packets' size targets have left for the container
        self._waiting: list[tuple[np.ndarray, Any, Any]] = []

    @property
    def count(self) -> int:
        return self._sent + len(self._waiting)

    def add(self, frame: np.ndarray, timestamp: float | None, name: str | None) -> None:
        if len(self._waiting) == self._batch:  # an interrupt came before these could be sent
            self._send(last=False)
        self._waiting.append((frame, timestamp, name))
        if len(self._waiting) == self._batch:
            self._send(last=False)
        else:
            self.pipeline.check()

    def drain(self, last: bool) -> None:
        if self._waiting:
            self._send(last)
        self.pipeline.wait()

    def close(self) -> None:
        self.pipeline.close()
        if self.verifier:
            self.verifier.close()

    def _send(self, last: bool) -> None:
        arrays, times, names = map(list, zip(*self._waiting, strict=True))
        labels = times if self.timed else None, names if self.named else None
        overhead = self.muxer.overhead(self._sent, *labels, last)
        if self.pipeline.is_live and self._sent:  # all earlier packets are written, so their real overhead is known
            overhead += self.muxer.overhead_so_far() - self._charged
        self._charged += overhead
        cameras = known_cameras(self._metadata, self._sent, len(arrays))
        job = Job(arrays, overhead, 0 if self._sent else self.muxer.metadata_size, cameras, last and self.count == 1)
        sources = arrays if self.verifier else []
        self.pipeline.submit(job, functools.partial(self._deliver, self._sent, sources, *labels, last))
        self._sent, self._waiting = self.count, []

    def _deliver(
        self,
        first: int,
        sources: list[np.ndarray],
        times: list[float] | None,
        names: list[str] | None,
        last: bool,
        packets: list["EncodedPacket"],
    ) -> None:
        stop = 0
        for packet in packets:
            start, stop = stop, stop + len(packet.chunk.records)
            if first + start != self.muxer.frames:  # after an interrupt, `_send` may submit the same frames twice
                continue
            body = Body(packet.chunk, times and times[start:stop], names and names[start:stop])
            self.muxer.add(body, starts=packet.starts_group, last=last and packet is packets[-1])
            self.loss, self.target = self.loss + packet.loss, packet.target
            if self.verifier:
                self.verifier.check_packet(sources[start:stop], body.times, body.names, packet.target)
