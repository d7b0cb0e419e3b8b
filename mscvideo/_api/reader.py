"""Reading a clip, in order or by frame number."""

import operator
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from mscvideo._api.decoding import EVERY_FRAME, Decoded, allocate, decode_pieces
from mscvideo._api.random_access import RandomAccess
from mscvideo._api.source import Source
from mscvideo._container.damage import Damage, DamageError
from mscvideo._container.demuxer import Demuxer, Piece
from mscvideo._container.seek_table import SeekTable
from mscvideo._errors import InputError
from mscvideo._integers import SOURCE_DTYPE, decoded_dtype
from mscvideo._metadata import Metadata, metres
from mscvideo._settings import thread_count


class Frame(NamedTuple):
    number: int
    samples: np.ndarray
    timestamp: float | None
    name: str | None


class NotSeekableError(InputError, TypeError):
    """A TypeError, so that `list(reader)` takes it to mean that the length is unknown."""


class Reader:
    """A clip as a sequence of frames. Made by `mscvideo.open(file)`.

    It can be pickled, and shared by threads and forked processes. From a pipe it can only be iterated, once.
    """

    def __init__(
        self, file: Any, threads: int | None = None, salvage: bool = False, storage_options: Any = None
    ) -> None:
        self._threads = thread_count(threads)
        self._source = Source(file, storage_options)
        try:
            self._demuxer = Demuxer(self._source.access, salvage)
        except BaseException:
            self._source.close()
            raise
        self._layout = self._demuxer.header.layout
        self._by_number = RandomAccess(self._demuxer.header, self._threads)
        self._table: SeekTable | None = None
        self._cached_times_and_names: tuple[np.ndarray | None, tuple[str, ...] | None] | None = None
        self._closed = self._pipe_consumed = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame: (H, W) or (H, W, 2)."""
        return self._layout.shape

    @property
    def dtype(self) -> np.dtype:
        header = self._demuxer.header
        extra = self._binding_metadata.extra if header.has_metadata else {}
        return decoded_dtype(self._layout.dtype, header.lossless, extra)

    @property
    def _binding_metadata(self) -> Metadata:
        """What outputs go by. In version 1, the keys that now change the samples' type were the user's own."""
        if self._demuxer.header.version > 1:
            return self.metadata
        extra = {key: value for key, value in self.metadata.extra.items() if key not in (SOURCE_DTYPE, "packing")}
        return replace(self.metadata, extra=extra)

    @property
    def metadata(self) -> Metadata:
        return self._demuxer.metadata

    @property
    def timestamps(self) -> np.ndarray | None:
        """Each frame's time in seconds, or None if the clip has neither timestamps nor a frame rate."""
        return self._times_and_names[0]

    @property
    def names(self) -> tuple[str, ...] | None:
        """Each frame's name, if it was given one. Names are not checked: validate one before using it as a path."""
        return self._times_and_names[1]

    def metres(self, index: int | slice) -> np.ndarray:
        """Like `clip[index]`, as depth in metres with NaN at holes. The metadata must say what the values mean."""
        if not isinstance(index, slice):
            return metres(self[index].astype(self._layout.dtype, copy=False), self.metadata, self._number(index))
        frames = [self.metres(number) for number in range(len(self))[index]]
        dtype = np.result_type(self._layout.dtype, np.float32)
        return np.stack(frames) if frames else np.empty((0, *self.shape), dtype)

    def __len__(self) -> int:
        return self._seek_table().count()

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int | slice) -> np.ndarray:
        """A new array. Only what the frames depend on is decoded. An integer index keeps that work for the next."""
        if isinstance(index, slice):
            return self._slice(index)
        return self._by_number.frame(self._seek_table(), self._number(index)).astype(self.dtype)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (frame.samples.astype(self.dtype, copy=False) for frame in self._frames())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self._decode_all(), dtype)

    def close(self) -> None:
        """Close the file, unless the caller opened it."""
        self._closed = True
        self._by_number.clear()
        self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        file, storage_options = self._source.portable()
        return Reader, (file, self._threads, False, storage_options)

    def _events(self, wanted: range | None = None) -> Iterator[Piece | Damage]:
        self._check_open()
        if self._pipe_consumed:
            raise NotSeekableError("a pipe can be read only once")
        self._pipe_consumed = self._source.access.size is None
        return self._demuxer.walk(wanted=wanted)

    def _packets(self, wanted: range | None = None) -> Iterator[Piece]:
        for event in self._events(wanted):
            if isinstance(event, Damage):
                raise DamageError(str(event))
            yield event

    def _frames(
        self, start: int = 0, stop: int | None = None, on_damage: Callable[[Damage], None] | None = None, step: int = 1
    ) -> Iterator[Frame]:
        """The frames in a range. Damage within it is an error, or is passed to `on_damage` if that is given."""
        wanted = EVERY_FRAME[start:stop:step]
        for result in self._decode(self._events_within(start, stop, wanted), wanted):
            if isinstance(result, Decoded):
                _, times, names = result.piece.body
                for number, samples in result.frames.items():
                    at = number - result.piece.first
                    yield Frame(number, samples.copy(), times[at] if times else None, names[at] if names else None)
            elif on_damage:
                on_damage(result)
            else:
                raise DamageError(str(result))

    def _events_within(self, start: int, stop: int | None, wanted: range | None = None) -> Iterator[Piece | Damage]:
        """The packets and damage needed to decode a range of frames, from the start of its first group."""
        events = self._events(wanted)
        if start and (groups := self._demuxer.read_index()):
            events = self._demuxer.walk(groups.at_or_before(start), wanted)
        withheld: list[Piece] = []
        for event in events:
            if isinstance(event, Damage):
                if event.stop is None or event.stop > start or event.first == start:
                    yield event
            else:
                withheld = [event] if event.starts else [*withheld, event]
                if event.stop > start:
                    yield from withheld
                    withheld = []
            if stop is not None and event.stop is not None and event.stop >= stop:
                return

    def _decode_all(self) -> np.ndarray:
        pieces = list(self._packets())
        out = allocate(self._layout, pieces[-1].stop)
        for result in self._decode(pieces, range(len(out)), out):
            if isinstance(result, Damage):
                raise DamageError(str(result))
        return out.astype(self.dtype, copy=False)

    def _slice(self, index: slice) -> np.ndarray:
        table = self._seek_table()
        ends = (index.start or 0, -1 if index.stop is None else index.stop, index.step or 1)
        # A truncated file has no length, so avoid asking for it if the range ends before the cut.
        known = min(ends) >= 0 and table.reaches(ends[1] - 1)
        numbers = range(ends[1] if known else len(self))[index]
        out = allocate(self._layout, len(numbers))
        rising = slice(None, None, 1 if numbers.step > 0 else -1)
        for result in self._decode(table.pieces_of(numbers[rising]), numbers[rising], out[rising]):
            if isinstance(result, Damage):
                raise DamageError(str(result))
        return out.astype(self.dtype, copy=False)

    def _decode(
        self, events: Iterable[Piece | Damage], wanted: range, out: np.ndarray | None = None
    ) -> Iterator[Decoded | Damage]:
        ready = self._source.access.ready if out is None else lambda: True
        return decode_pieces(events, self._demuxer.header, self._threads, wanted=wanted, out=out, ready=ready)

    def _number(self, index: int) -> int:
        number = operator.index(index)
        if number < 0 and number + len(self) < 0:
            raise IndexError(f"there is no frame {number} in a clip of {len(self)}")
        return number + len(self) if number < 0 else number

    def _seek_table(self) -> SeekTable:
        self._check_open()
        if self._source.access.size is None:
            raise NotSeekableError("a pipe cannot seek; iterate over its frames, or save it to a file first")
        if self._table is None:
            self._table = SeekTable(self._demuxer)
        return self._table

    @property
    def _times_and_names(self) -> tuple[np.ndarray | None, tuple[str, ...] | None]:
        if self._cached_times_and_names is None:
            count = len(self)
            times: list[float] = []
            names: list[str] = []
            for piece in self._packets(range(0)):
                times += piece.body.times or []
                names += piece.body.names or []
            stamps = np.array(times)
            stamps.flags.writeable = False
            self._cached_times_and_names = (
                stamps if len(times) == count else None,
                tuple(names) if len(names) == count else None,
            )
        return self._cached_times_and_names

    def _check_open(self) -> None:
        if self._closed:
            raise InputError("the reader is closed")
