"""One clip of the view, with its original and its colour frames: each frame as coloured points."""

import math
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mscvideo._api.frames import hole_value
from mscvideo._errors import Error, InputError
from mscvideo._formats.convert import valid_pixels
from mscvideo._formats.frames import Frame
from mscvideo._inputs.coded import is_coded
from mscvideo._inputs.opening import list_frames, open_frames
from mscvideo._inputs.options import InputOptions
from mscvideo._tools import colours
from mscvideo._tools.colours import Scale
from mscvideo._tools.compare import difference
from mscvideo._tools.viewer.geometry import Geometry
from mscvideo._tools.viewer.pictures import Pictures
from mscvideo._tools.viewer.track import Track, input_frames

VALUE, PICTURE, ERROR = "Value", "Picture", "Error"  # what the points' colours show
_MAX_POINTS = 640 * 512  # of all cameras together; a browser plays no more smoothly
_CACHE_BYTES = 128 << 20  # likewise, for each of the clip, the original and the colour
_BLANK_START = 60  # frames that are tried for one with measurements


@dataclass(frozen=True)
class Inputs:
    """Each list is the words that name one input."""

    clip: list[str]
    options: InputOptions = InputOptions()
    invalid: float | str | None = "auto"
    original: list[str] | None = None
    original_options: InputOptions = InputOptions()
    colour: list[str] | None = None


class Cloud(NamedTuple):
    points: np.ndarray  # (N, 3), in the camera's axes
    colours: np.ndarray  # uint8 (N, 3)
    facts: list[str]  # about the frame


class Camera:
    """`among` is the number of cameras that share the view."""

    def __init__(self, inputs: Inputs, among: int, stack: ExitStack) -> None:
        self.name, budget = inputs.clip[0], _CACHE_BYTES // among
        with open_frames(inputs.clip, inputs.options) as source:
            layout, self.notes = source.layout, source.notes
            invalid = hole_value(source.invalid if inputs.invalid == "auto" else inputs.invalid, layout.dtype)
            self.metadata = replace(source.metadata, invalid=invalid)
            count = source.count if is_coded(self.name, None) else None  # other headers can be wrong about it
        if layout.channels == 2:
            raise InputError(
                f"{self.name} holds flow, which has no points in space; "
                "mscvideo preview with -o flow.mp4 draws it in colour, and with --original its error"
            )
        self.count = count or len(list_frames(inputs.clip, inputs.options))
        self.step = math.ceil(math.sqrt(among * layout.height * layout.width / _MAX_POINTS))
        size = -(-layout.width // self.step), -(-layout.height // self.step)
        self._clip = stack.enter_context(closing(Track(input_frames(inputs.clip, inputs.options), budget)))
        self._original: Track | None = None
        self._pictures: Pictures | None = None
        if inputs.original:
            frames = input_frames(inputs.original, inputs.original_options)
            self._original = stack.enter_context(closing(Track(frames, budget)))
        if inputs.colour:
            self._pictures = stack.enter_context(closing(Pictures(inputs.colour, size, budget)))
        self.has_original, self.has_pictures = bool(self._original), bool(self._pictures)
        if self._pictures and self._pictures.count != self.count and not self._pictures.times:
            self.notes.append(
                f"the clip has {self.count} frames and its colour {self._pictures.count}; both start at 0"
            )

        numbers = range(min(self.count, _BLANK_START))
        self._sample = next((number for number in numbers if self.values(number).size), 0)
        self.geometry = Geometry(self.metadata, self._clip[self._sample].samples, self._sample)
        self.notes += self.geometry.guesses

    def invert(self, inverse: bool) -> None:
        """Take values of an unknown kind as disparity, or as depth."""
        self.geometry = Geometry(self.metadata, self._clip[self._sample].samples, self._sample, inverse)

    def values(self, number: int) -> np.ndarray:
        """Some of a frame's measurements."""
        samples = self._clip[number].samples[:: self.step, :: self.step]
        return samples[valid_pixels(samples, self.metadata)]

    def error(self, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `difference` gives it."""
        return difference(self._original_frame(number).samples, self._clip[number].samples, self.metadata.invalid)

    def cloud(self, number: int, of_original: bool, colouring: str, scale: Scale, error_limit: float) -> Cloud:
        frame, thinned = self._clip[number], (slice(None, None, self.step),) * 2
        facts = [frame.name] if frame.name else []
        facts += [] if frame.time is None else [f"{float(frame.time):.3f} s"]
        facts += ["no pose; drawn at the nearest known one"] * self.geometry.lacks_pose(number)
        if of_original or colouring == ERROR:
            error, valid, mismatch = self.error(number)
            rmse = math.sqrt(float(np.square(error).sum()) / max(int(valid.sum()), 1))
            facts.append(f"RMSE {rmse:.3g}, worst error {np.abs(error).max():.3g}")
            facts += [f"{mismatch.sum()} holes differ (green)"] * bool(mismatch.any())
        samples = self._original_frame(number).samples if of_original else frame.samples
        shown, points = self.geometry.points(samples, number, self.step)
        if colouring == ERROR:
            picture = colours.draw_error(error[thinned], shown, mismatch[thinned], error_limit)
        elif colouring == PICTURE and self._pictures:
            picture = self._pictures.of_frame(number, frame.time)
        else:
            picture = colours.draw_depth(samples[thinned], shown, scale)
        return Cloud(points, picture[shown], facts + ["no points"] * (not len(points)))

    def _original_frame(self, number: int) -> Frame:
        assert self._original
        try:
            return self._original[number]
        except Error as error:
            raise InputError(f"--original: {error}") from None
