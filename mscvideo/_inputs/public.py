"""`mscvideo.read`. The package imports this module, so the readers of other formats are imported only on use."""

import contextlib
import io
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import IO, TYPE_CHECKING, Any, BinaryIO, Self, TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from mscvideo._api.described import Described, SelfDescribing
from mscvideo._api.reader import NotSeekableError
from mscvideo._errors import InputError, OptionError
from mscvideo._integers import decoded_dtype
from mscvideo._jit.fork import delay_fork
from mscvideo._metadata import Metadata

if TYPE_CHECKING:
    from mscvideo._formats.frames import Source

Name = str | os.PathLike[str]
_log = logging.getLogger("mscvideo.read")


class Flags(TypedDict, total=False):
    channel: str | int | None
    flow: bool
    packing: str | None
    size: tuple[int, int] | str | None
    pix_fmt: str | None
    dtype: DTypeLike | None
    expand_range: bool
    rate: float | Fraction | str | None
    timestamps: Name | None
    frames: slice | range | int | str | None
    crop: tuple[slice, slice] | str | None
    kind: str | None
    unit: float | str | None
    near: float | None
    far: float | None
    baseline: float | None
    intrinsics: ArrayLike | None
    cameras: Name | None
    camera: str | None


def read(source: Name | Sequence[Name] | IO[bytes], **flags: Unpack[Flags]) -> "Frames":
    """The frames of anything that the encode command reads, or of a .mscv file. `encode` takes the result whole.

    source: a file, folder, glob or pattern; a list of those; or a binary file object.
    flags: the command's, as keywords: channel="DEPTH", unit="mm", frames=slice(0, 100), crop="320x240+16+0".

    Iterating gives arrays. The result also has `metadata`, `timestamps`, `names`, `shape`, `dtype` and a length.
    """
    return Frames(source, flags)


class Frames(SelfDescribing):
    """An input's frames, read as they are needed. Made by `mscvideo.read(source)`.

    Each pass opens the input anew, so it can be pickled and shared. A pipe or a file object allows one pass.
    """

    def __init__(self, source: Any, flags: Mapping[str, Any]) -> None:
        with delay_fork():
            from mscvideo._inputs.opening import is_stream, open_frames
            from mscvideo._inputs.options import InputOptions

        self._options = InputOptions.from_flags(flags)
        self._words, stream = _words_and_stream(source)
        self._is_stream = is_stream(self._words)
        self._logged: set[str] = set()
        self._labels: tuple[np.ndarray | None, tuple[str, ...] | None, int] | None = None
        first = open_frames(self._words, self._options, stream)
        self._unread: Source | None = first if self._is_stream else None
        with contextlib.nullcontext() if self._is_stream else first:
            self._layout, self._metadata = first.layout, _with_hole(first)
            self._log_notes(first)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one frame: (H, W) or (H, W, 2)."""
        return self._layout.shape

    @property
    def dtype(self) -> np.dtype:
        return decoded_dtype(self._layout.dtype, True, self._metadata.extra)

    @property
    def metadata(self) -> Metadata:
        return self._metadata

    @property
    def timestamps(self) -> np.ndarray | None:
        """Each frame's time in seconds, or None if the input has neither times nor a frame rate."""
        return self._listed()[0]

    @property
    def names(self) -> tuple[str, ...] | None:
        """Each frame's name, if it has a file to itself."""
        return self._listed()[1]

    def __len__(self) -> int:
        return self._listed()[2]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[np.ndarray]:
        from mscvideo._inputs.opening import open_frames

        with self._take_stream() or open_frames(self._words, self._options) as source:
            if (source.layout, _with_hole(source)) != (self._layout, self._metadata):
                raise InputError(f"{self._words[0]}: it has changed since it was opened")
            yield from (samples.astype(self.dtype, copy=False) for samples, _, _ in self._frames(source))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(np.fromiter(iter(self), np.dtype((self.dtype, self.shape))), dtype)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if unread := self._unread:
            self._unread = None
            unread.rest.close()

    def __getstate__(self) -> dict[str, Any]:
        if self._is_stream:
            raise InputError("frames from a pipe or a file object cannot be pickled")
        return self.__dict__

    @contextlib.contextmanager
    def _for_encoding(self, options: Mapping[str, Any]) -> Iterator[Described]:
        from mscvideo._inputs.opening import open_input

        with self._take_stream() or open_input(
            self._words, self._options.to_encode(options), takes_mscv=True
        ) as source:
            yield Described(self._frames(source), source.metadata, source.invalid)

    def _take_stream(self) -> "Source | None":
        """The open input, if it cannot be opened again."""
        source, self._unread = self._unread, None
        if source is None and self._is_stream:
            raise InputError("a pipe or a file object can be read only once")
        return source

    def _frames(self, source: "Source") -> Iterator[tuple[np.ndarray, float | None, str | None]]:
        labels = []
        for number, frame in enumerate(source):
            self._log_notes(source)
            labels.append((number / source.rate if frame.time is None and source.rate else frame.time, frame.name))
            yield frame.samples, None if frame.time is None else float(frame.time), frame.name
        self._labels = self._labels or _columns(labels)

    def _listed(self) -> tuple[np.ndarray | None, tuple[str, ...] | None, int]:
        from mscvideo._inputs.opening import list_frames

        if self._labels is None:
            if self._is_stream:
                raise NotSeekableError("a pipe or a file object has no length, times or names until it is read")
            self._labels = _columns(list_frames(self._words, self._options))
        return self._labels

    def _log_notes(self, source: "Source") -> None:
        for note in source.notes:
            if note not in self._logged:
                self._logged.add(note)
                _log.warning("%s", note)


def _words_and_stream(source: Any) -> tuple[list[str], BinaryIO | None]:
    from mscvideo._formats.reading import Replay

    if hasattr(source, "read") and not isinstance(source, io.TextIOBase):
        if getattr(source, "closed", False):
            raise InputError("cannot read the stream: the file object is closed")
        return ["-"], cast(BinaryIO, io.BufferedReader(Replay(b"", source)))
    names = list(source) if isinstance(source, Iterator | list | tuple) else [source]
    if not names:
        raise InputError("the list of files is empty")
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise OptionError(f"the source must be a path, paths or a binary file object, not {type(name).__name__}")
    return list(map(os.fsdecode, names)), None


def _with_hole(source: "Source") -> Metadata:
    """The metadata, with the hole value if the format implies one."""
    return source.metadata if isinstance(source.invalid, str) else replace(source.metadata, invalid=source.invalid)


def _columns(labels: list[tuple[Fraction | None, str | None]]) -> tuple[np.ndarray | None, tuple[str, ...] | None, int]:
    times, names = zip(*labels, strict=True)
    stamps = None
    if None not in times:
        stamps = np.array(times, np.float64)
        stamps.flags.writeable = False
    return stamps, None if None in names else names, len(labels)
