"""--frames: keeps some of a source's frames, each with its own time, name and camera."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import chain

from mscvideo._errors import OptionError
from mscvideo._formats.frames import Frame, Source
from mscvideo._metadata import select

_SLOWEST_RATE = Fraction(1, 10**6)  # that metadata can hold


def select_frames(source: Source, numbers: range) -> None:
    """Reads up to the first of these frames. Nothing is read after the last."""
    rate, span = source.rate, slice(numbers.start, numbers.stop, numbers.step)
    source.rest = _selected(source.first, source.rest, numbers, rate)
    source.first = next(source.rest)
    source.count = source.count and len(range(source.count)[span]) or None
    source.metadata = replace(
        select(source.metadata, span), frame_rate=rate and max(rate / numbers.step, _SLOWEST_RATE)
    )


def _selected(
    first: Frame, rest: Generator[Frame, None, None], numbers: range, rate: Fraction | None
) -> Generator[Frame, None, None]:
    with closing(rest):
        for number, frame in enumerate(chain([first], rest)):
            if number in numbers:
                yield frame._replace(time=number / rate) if frame.time is None and rate else frame
            if number == numbers[-1]:
                return
    if number < numbers.start:
        raise OptionError(f"there is no frame {numbers.start} in a clip of {number + 1}")
