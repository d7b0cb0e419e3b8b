"""Input for the commands that look at a clip, whether it is a .mscv file or anything that encode reads."""

import argparse
import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mscvideo._api.frames import hole_value
from mscvideo._api.reader import Reader
from mscvideo._errors import OptionError
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sources import open_source
from mscvideo._inputs.coded import is_coded
from mscvideo._metadata import Metadata

from .files import add_reading_flags, print_notes, read_options
from .options import hole, open_clip


@dataclass
class Clip:
    frames: Iterator[tuple[np.ndarray, float | None]]  # with their times
    metadata: Metadata
    count: int | None
    reader: Reader | None = None


def add_clip_flags(parser: argparse.ArgumentParser) -> None:
    add = add_reading_flags(parser).add_argument
    add("--invalid", type=hole, default="auto", metavar="V", help="the value of a hole, or none")


@contextlib.contextmanager
def open_frames(
    words: Sequence[str], arguments: argparse.Namespace, span: slice = slice(None), *, flags: bool = True
) -> Iterator[Clip]:
    """The frames in `span`. The reading flags apply if `flags` is set."""
    start, stop = bounds(span)
    if len(words) == 1 and _is_mscv(words[0], flags):
        with open_clip(words[0]) as reader:
            metadata = _with_invalid(reader.metadata, arguments.invalid, reader.metadata.invalid, reader.dtype)
            yield Clip(
                ((frame.samples, frame.timestamp) for frame in reader._frames(start, stop)), metadata, None, reader
            )
        return
    with open_source(words, read_options(arguments) if flags else ReadOptions()) as source:
        print_notes(source.notes, arguments)
        frames = ((one.samples, None if one.time is None else float(one.time)) for one in islice(source, start, stop))
        metadata = _with_invalid(source.metadata, arguments.invalid, source.invalid, source.layout.dtype)
        yield Clip(frames, metadata, source.count and len(range(source.count)[span]))


def _is_mscv(word: str, flags: bool) -> bool:
    """A pipe cannot be looked into, so it goes by its name, and stdin by whether the reading flags apply to it."""
    return not flags if word == "-" else word.lower().endswith(".mscv") or is_coded(word, None)


def bounds(span: slice) -> tuple[int, int | None]:
    start, stop = span.start or 0, span.stop
    if start < 0 or (stop is not None and stop <= start):
        raise OptionError("--frames takes N, or A:B with 0 <= A < B")
    return start, stop


def _with_invalid(metadata: Metadata, given: float | str | None, own: float | str | None, dtype: np.dtype) -> Metadata:
    return replace(metadata, invalid=hole_value(own if given == "auto" else given, dtype))
