"""A .mscv file as an input."""

import contextlib
import os
from collections.abc import Generator, Iterable
from dataclasses import fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mscvideo._api.frames import describe
from mscvideo._api.reader import Reader
from mscvideo._api.remote import is_url
from mscvideo._container.header import MAGIC
from mscvideo._errors import FormatError, InputError, OptionError
from mscvideo._formats.frames import Frame, Source
from mscvideo._formats.reading import ReadOptions
from mscvideo._integers import INTEGER_DTYPES, Storage

_SEEK_FROM = 32  # frames: a shorter step is likely to land in every group


def is_coded(word: str, stdin: BinaryIO | None) -> bool:
    """Whether the input is a .mscv stream, by its name or its first bytes. No other format is read from a URL."""
    if word == "-":
        return hasattr(stdin, "peek") and stdin.peek(len(MAGIC)).startswith(MAGIC)  # type: ignore[union-attr]
    if os.path.isfile(word):
        with contextlib.suppress(OSError), open(word, "rb") as file:
            return word.lower().endswith(".mscv") or file.read(len(MAGIC)) == MAGIC
    return is_url(word)


def open_coded(word: str, reading: ReadOptions, wanted: range, stdin: BinaryIO | None) -> Source:
    """Frames that are not `wanted` may be blank."""
    for entry in fields(reading):
        if entry.name not in ("flow", "lossless") and getattr(reading, entry.name) != entry.default:
            raise OptionError(f"--{entry.name.replace('_', '-')} is for other formats; a .mscv file describes itself")
    with contextlib.ExitStack() as stack:
        reader = stack.enter_context(Reader(stdin if word == "-" else word))
        if reading.flow not in (None, flow := reader._layout.channels == 2):
            raise InputError(f"{word}: it holds {describe(reader._layout)}, not {'depth' if flow else 'flow'}")
        count = _count(reader)
        frames = _frames(reader, wanted, count)
        first = next(frames)
        stack.pop_all()
    paths = [] if word == "-" or is_url(word) else [Path(word)]
    output = paths[0].with_name(f"{paths[0].stem}-part.mscv") if paths else None
    storage = Storage(reader._layout.dtype, reader.dtype if reader.dtype.name in INTEGER_DTYPES else None)
    metadata = replace(reader.metadata, extra=storage.recorded_in(reader._binding_metadata.extra))
    return Source(first, frames, count, metadata, metadata.invalid, paths, output, [])


def _count(reader: Reader) -> int | None:
    try:
        return len(reader)
    except (TypeError, FormatError):  # a pipe, or a file without its end
        return None


def _frames(reader: Reader, wanted: range, count: int | None) -> Generator[Frame, None, None]:
    blank = np.broadcast_to(reader._layout.dtype.type(0), reader.shape)
    with reader:
        if not wanted:
            for piece in reader._packets(wanted):
                absent: list[Any] = [None] * (piece.stop - piece.first)
                for time, name in zip(piece.body.times or absent, piece.body.names or absent, strict=True):
                    yield Frame(blank, _exact(time), name)
            return
        done = 0
        for run in _runs(wanted, count):
            yield from (Frame(blank) for _ in range(done, run.start))
            done = run.start
            for frame in reader._frames(run.start, run.stop, step=run.step):
                yield from (Frame(blank) for _ in range(done, frame.number))
                yield Frame(frame.samples, _exact(frame.timestamp), frame.name)
                done = frame.number + 1


def _runs(wanted: range, count: int | None) -> Iterable[range]:
    """The stretches to decode."""
    if count is None:
        return [range(wanted.stop)]
    if wanted.step < _SEEK_FROM or wanted.start >= count:
        return [range(min(wanted.start, count), wanted.stop, wanted.step)]
    return (range(number, number + 1) for number in range(wanted.start, min(wanted.stop, count), wanted.step))


def _exact(seconds: float | None) -> Fraction | None:
    return None if seconds is None else Fraction(seconds)
