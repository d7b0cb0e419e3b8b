"""mscvideo view: show a clip as a point cloud in the browser."""

import argparse
import contextlib
import os
import sys
import threading
import webbrowser
from dataclasses import replace

from mscvideo._errors import OptionError
from mscvideo._formats.reading import ReadOptions
from mscvideo._inputs.coded import is_coded
from mscvideo._inputs.opening import is_stream
from mscvideo._inputs.options import InputOptions

from .clips import add_clip_flags
from .files import add_camera_flags, input_options, print_notes
from .terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "mscvideo view INPUT... [--original PATH] [--colour PATH] [options]"
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a .mscv file for each camera, or anything that encode reads")
    add("--original", nargs="+", metavar="PATH", help="switch to this, and draw the error against it")
    add("--colour", "--color", nargs="+", metavar="PATH", help="colour frames: a video, pictures or a .npy")
    add("--host", default="127.0.0.1", metavar="ADDRESS", help="listen here, not on this machine alone")
    add("--port", type=_port, metavar="N", help="default: 8080 if it is free; 0 for any")
    add("--no-browser", action="store_true", help="only print the address")
    add("-q", "--quiet", action="store_true", help="print the address and errors only")
    add_clip_flags(parser)
    add_camera_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from mscvideo._tools.viewer import server as serving
    from mscvideo._tools.viewer.camera import Camera, Inputs
    from mscvideo._tools.viewer.player import Player

    if is_stream([*arguments.inputs, *(arguments.original or ()), *(arguments.colour or ())]):
        raise OptionError("view moves back and forth in a clip, so it cannot read a pipe; save it to a file first")
    serving.import_viser()
    options, clips = input_options(arguments), _clips(arguments.inputs)
    originals, colours = (_for_each(clips, flag, getattr(arguments, flag)) for flag in ("original", "colour"))
    for_original = InputOptions(options.reading)  # the reading flags are the original's, if there is one
    options = replace(options, reading=ReadOptions()) if arguments.original else options
    with contextlib.ExitStack() as stack:
        cameras = [
            Camera(Inputs(clip, options, arguments.invalid, original, for_original, colour), len(clips), stack)
            for clip, original, colour in zip(clips, originals, colours, strict=True)
        ]
        server = stack.enter_context(serving.serving(arguments.host, arguments.port))
        player = Player(server, cameras)
        print_notes(list(dict.fromkeys(note for camera in cameras for note in camera.notes)), arguments)
        if not serving.is_loopback(server.get_host()):
            say(f"mscvideo: anyone who can reach this machine's port {server.get_port()} can see the clip")
        print(serving.url(server), flush=True)
        print_notes(["open that address in a browser; Ctrl-C ends the view"], arguments)
        if not arguments.no_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[serving.url(server)], daemon=True).start()
        player.run()


def _clips(words: list[str]) -> list[list[str]]:
    """Each .mscv file is a clip. Other files together are the frames of one."""
    return [[word] for word in words] if all(is_coded(word, None) for word in words) else [words]


def _for_each(clips: list[list[str]], flag: str, words: list[str] | None) -> list[list[str] | None]:
    if words is None or len(clips) == 1:
        return [words] * len(clips)
    if len(words) != len(clips):
        raise OptionError(f"--{flag} needs a path for each of the {len(clips)} clips, and has {len(words)}")
    return [[word] for word in words]


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal. BROWSER is set by editors that work remotely."""
    return sys.platform in ("darwin", "win32") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))


def _port(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 6 and int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to 65535")
    return int(text)
