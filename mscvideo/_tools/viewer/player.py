"""The view's controls, and the loop that draws what they ask for."""

import html
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from mscvideo._errors import Error
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._stopping import check_stop
from mscvideo._tools import colours
from mscvideo._tools.colours import Scale
from mscvideo._tools.viewer.camera import ERROR, PICTURE, VALUE, Camera, Cloud
from mscvideo._tools.viewer.scene import Scene

_IDLE = 0.2  # seconds between looks for a signal
_RATES = 0.1, 240.0
_NO_CLOUD = Cloud(np.zeros((0, 3)), np.zeros((0, 3), np.uint8), [])


class Player:
    """All reading and drawing happens in the thread that calls `run`. The controls only wake it."""

    def __init__(self, server: Any, cameras: Sequence[Camera]) -> None:
        self._server, self._cameras, self._scene = server, cameras, Scene(server, cameras)
        self._count = max(camera.count for camera in cameras)
        self._changed = threading.Event()
        self._scale: Scale | None = None  # None until there are values to fit it to
        self._error_limit = 0.0
        self._refit = self._ended = False
        self._add_controls()
        self._draw(fit_errors=cameras[0].has_original)  # an input that does not fit the clip is an error now

    def run(self) -> None:
        """Until `stop` is called, or a signal comes."""
        due = time.monotonic()
        while not self._ended:
            check_stop()
            playing = self._play.value and bool(self._server.get_clients())
            if not self._changed.wait(min(max(due - time.monotonic(), 0), _IDLE) if playing else _IDLE):
                if not playing or time.monotonic() < due:
                    continue
                due = max(due + 1 / np.clip(self._rate.value, *_RATES), time.monotonic())
                self._frame.value = (self._number() + 1) % self._count
            self._changed.clear()
            try:
                self._draw()
            except (Error, OSError) as error:
                self._scene.show(self._number(), [_NO_CLOUD] * len(self._cameras), 1, self._frustums.value, False)
                self._play.value, self._text.content = False, _paragraph(str(error), "color: #ff8787")

    def stop(self) -> None:
        self._ended = True

    def _add_controls(self) -> None:
        gui, first, moves = self._server.gui, self._cameras[0], self._count > 1
        rate = round(float(np.clip(float(first.metadata.frame_rate or DEFAULT_RATE), *_RATES)), 1)
        colourings = [PICTURE] * first.has_pictures + [VALUE] + [ERROR] * first.has_original
        self._frame = gui.add_slider("Frame", 0, max(self._count - 1, 1), 1, 0, visible=moves)
        self._play = gui.add_checkbox("Play", False, visible=moves)
        self._rate = gui.add_number("Frames a second", rate, min=_RATES[0], max=_RATES[1], step=0.1, visible=moves)
        self._original = gui.add_checkbox("Original", False, visible=first.has_original)
        self._colouring = gui.add_dropdown("Colour", colourings, visible=len(colourings) > 1)
        self._inverse = gui.add_checkbox("High is near", first.geometry.inverse, visible=first.geometry.can_be_inverted)
        self._size = gui.add_slider("Point size", 0.2, 4.0, 0.1, 1.0)
        self._frustums = gui.add_checkbox("Cameras", True)
        self._follow = gui.add_checkbox("Follow the camera", self._scene.travels, visible=len(first.geometry.poses) > 1)
        gui.add_button("Fit the colours to this frame", visible=moves).on_click(self._ask_to_refit)
        self._text = gui.add_html("")
        controls = self._frame, self._play, self._original, self._colouring, self._inverse, self._size, self._frustums
        for control in (*controls, self._follow):
            control.on_update(self._wake)

    def _wake(self, event: Any) -> None:
        if event.client_id is not None:  # not for the changes that `run` makes
            self._changed.set()

    def _ask_to_refit(self, _: Any) -> None:
        self._refit = True
        self._changed.set()

    def _number(self) -> int:
        return min(max(int(self._frame.value), 0), self._count - 1)

    def _draw(self, fit_errors: bool = False) -> None:
        number, colouring = self._number(), self._colouring.value
        if self._inverse.value != self._cameras[0].geometry.inverse and self._inverse.visible:
            for camera in self._cameras:
                camera.invert(self._inverse.value)
            self._scene = Scene(self._server, self._cameras)
        present = [camera for camera in self._cameras if number < camera.count]
        self._fit_colours(present, number, fit_errors or colouring == ERROR)
        scale, limit = self._scale or Scale(0, 1), self._error_limit or 1
        clouds = [
            camera.cloud(number, self._original.value, colouring, scale, limit) if camera in present else _NO_CLOUD
            for camera in self._cameras
        ]
        with self._server.atomic():
            self._scene.show(number, clouds, self._size.value, self._frustums.value, self._follow.value)
            self._text.content = _legend(colouring, scale, limit) + self._description(clouds)
        self._server.flush()

    def _fit_colours(self, cameras: Sequence[Camera], number: int, errors: bool) -> None:
        """The scales stay as they are from frame to frame, so that a colour keeps its meaning."""
        if self._refit:
            self._refit, self._scale, self._error_limit = False, None, 0.0
        if self._scale is None and (values := np.concatenate([one.values(number) for one in cameras])).size:
            self._scale = Scale.fitting(values)
        if errors and not self._error_limit:
            self._error_limit = colours.error_limit([camera.error(number)[0] for camera in cameras])

    def _description(self, clouds: Sequence[Cloud]) -> str:
        named = zip(self._cameras, clouds, strict=True)
        facts = [_paragraph(", ".join([camera.name, *cloud.facts])) for camera, cloud in named]
        notes = [guess for camera in self._cameras for guess in camera.geometry.guesses]
        notes += [f"one pixel in {camera.step**2} is drawn" for camera in self._cameras if camera.step > 1]
        return "".join([*facts, *(_paragraph(note, "opacity: 0.6") for note in dict.fromkeys(notes))])


def _legend(colouring: str, scale: Scale, error_limit: float) -> str:
    if colouring == PICTURE:
        return ""
    if colouring == ERROR:
        stops, labels = colours.ERROR_STOPS, (f"{-error_limit:.3g}", "decoded - original", f"{error_limit:.3g}")
    else:
        stops, labels = (
            colours.DEPTH_STOPS,
            (f"{scale.low:.5g}", "logarithmic" * scale.logarithmic, f"{scale.high:.5g}"),
        )
    gradient = ", ".join(f"rgb{stop}" for stop in stops)
    return (
        f'<div style="margin: 0.3em 0.8em; height: 0.7em; background: linear-gradient(to right, {gradient})"></div>'
        '<div style="margin: 0 1em; font-size: 0.8em; display: flex; justify-content: space-between">'
        f"{''.join(f'<span>{label}</span>' for label in labels)}</div>"
    )


def _paragraph(text: str, style: str = "") -> str:
    """The text may come from a file, so it is escaped. A name can also hold bytes that are not UTF-8."""
    safe = html.escape(text.encode(errors="backslashreplace").decode())
    return f'<p style="margin: 0.5em 1em; font-size: 0.8em; overflow-wrap: anywhere; {style}">{safe}</p>'
