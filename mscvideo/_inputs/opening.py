"""Opens an input as a stream of frames, with the cameras, metadata, range and crop that the flags give."""

import contextlib
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import BinaryIO

from mscvideo._errors import OptionError
from mscvideo._formats import values
from mscvideo._formats.frames import Source
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sources import open_source
from mscvideo._inputs import coded
from mscvideo._inputs.cropping import crop_source
from mscvideo._inputs.options import InputOptions
from mscvideo._inputs.selection import select_frames
from mscvideo._views.cameras import apply_cameras

_EVERY_FRAME, _NO_FRAME = range(sys.maxsize), range(0)


def open_input(words: Sequence[str], options: InputOptions, *, takes_mscv: bool = False) -> Source:
    """The frames to encode. Cameras, times and intrinsics in `options` describe the whole input.

    A .mscv file is refused, unless `takes_mscv` is set or only a part of it is wanted.
    """
    return values.narrowed(lambda: open_frames(words, options, takes_mscv=takes_mscv))


def open_frames(
    words: Sequence[str], options: InputOptions, stdin: BinaryIO | None = None, *, takes_mscv: bool = True
) -> Source:
    """As `open_input`, without its search for a narrower type. It reads up to the first wanted frame."""
    numbers = _numbers(words, options)
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(_open(words, options.reading, numbers, stdin, takes_mscv or options.takes_part))
        _describe(source, options)
        if numbers != _EVERY_FRAME:
            select_frames(source, numbers)
        if options.crop is not None:
            crop_source(source, options.crop)
        stack.pop_all()
    return source


def list_frames(words: Sequence[str], options: InputOptions) -> list[tuple[Fraction | None, str | None]]:
    """The time and name of each frame that `open_input` gives. Where the format allows, no samples are read."""
    numbers = _numbers(words, options)
    with _open(words, options.reading, _NO_FRAME) as source:
        _describe(source, options)
        select_frames(source, numbers)
        return [(frame.time, frame.name) for frame in source]


def is_stream(words: Sequence[str]) -> bool:
    """Whether the input is stdin, a pipe or a device, which cannot be read twice."""
    return any(
        word == "-" or (os.path.exists(word) and not os.path.isfile(word) and not os.path.isdir(word)) for word in words
    )


def _open(
    words: Sequence[str], reading: ReadOptions, wanted: range, stdin: BinaryIO | None = None, takes_mscv: bool = True
) -> Source:
    """All frames. Those whose numbers are not `wanted` may lack their samples."""
    if takes_mscv and len(words) == 1 and coded.is_coded(words[0], stdin):
        return coded.open_coded(words[0], reading, wanted, stdin)
    return open_source(words, reading if wanted == _EVERY_FRAME else replace(reading, wanted=wanted), stdin)


def _describe(source: Source, options: InputOptions) -> None:
    if options.cameras is not None:
        apply_cameras(source, options.cameras, options.camera)
    source.metadata = replace(source.metadata, **options.metadata)


def _numbers(words: Sequence[str], options: InputOptions) -> range:
    frames = options.frames
    if min(frames.start or 0, frames.stop or 0) >= 0:
        numbers, note = _EVERY_FRAME[frames], ""
    elif is_stream(words):
        raise OptionError("--frames cannot count from the end of a pipe")
    else:
        with _open(words, options.reading, _NO_FRAME) as source:  # a video's header may be wrong about its length
            count = sum(1 for _ in source)
        numbers, note = range(count)[frames], f" in a clip of {count}"
    if not numbers:
        raise OptionError(f"the range of --frames is empty{note}")
    return numbers
