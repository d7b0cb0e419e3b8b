"""Frames by number, in bounded memory, from inputs that are read in order."""

from collections import OrderedDict
from collections.abc import Callable, Generator
from dataclasses import replace

from mscvideo._errors import InputError
from mscvideo._formats.frames import Frame
from mscvideo._inputs.opening import open_frames
from mscvideo._inputs.options import InputOptions

_READ_ON = 32  # frames; up to this far ahead, reading on is quicker than opening the input again
_READ_BACK = 16  # frames that are kept from before a step back, since another usually follows

FramesFrom = Callable[[int], Generator[Frame, None, None]]


class Track:
    """Keeps the frames that were used last, up to `budget` bytes."""

    def __init__(self, frames_from: FramesFrom, budget: int) -> None:
        self._frames_from, self._budget = frames_from, budget
        self._kept: OrderedDict[int, Frame] = OrderedDict()
        self._frames: Generator[Frame, None, None] | None = None
        self._next = 0

    def __getitem__(self, number: int) -> Frame:
        if number not in self._kept:
            try:
                self._read_up_to(number)
            except BaseException:
                self.close()
                raise
        self._kept.move_to_end(number)
        return self._kept[number]

    def close(self) -> None:
        if self._frames is not None:
            self._frames.close()
        self._frames = None

    def _read_up_to(self, number: int) -> None:
        if self._frames is None or not 0 <= number - self._next <= _READ_ON:
            self.close()
            self._next = max(number - _READ_BACK, 0) if number + 1 in self._kept else number
            self._frames = self._frames_from(self._next)
        while self._next <= number:
            if (frame := next(self._frames, None)) is None:
                raise InputError(f"there is no frame {number} in a clip of {self._next}")
            self._kept[self._next] = frame
            self._kept.move_to_end(self._next)
            self._next += 1
            while len(self._kept) > max(self._budget // frame.samples.nbytes, 1):
                self._kept.popitem(last=False)


def input_frames(words: list[str], options: InputOptions) -> FramesFrom:
    def frames_from(start: int) -> Generator[Frame, None, None]:
        with open_frames(words, replace(options, frames=slice(start or None, None))) as source:
            yield from source

    return frames_from
