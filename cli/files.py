"""The flags for reading and writing other formats, and for the metadata."""

import argparse
import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError
from mscvideo._formats.frames import Source
from mscvideo._formats.outputs import DTYPES, FORMATS
from mscvideo._formats.packing import PACKINGS
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sinks import Sink, WriteOptions, open_sink
from mscvideo._formats.sources import open_source
from mscvideo._metadata import KINDS, Metadata
from mscvideo._views import pinhole
from mscvideo._views.cameras import apply_cameras

from .terminal import say

_UNITS = {"m": 1.0, "cm": 0.01, "mm": 0.001, "um": 1e-6}
_METADATA_FIELDS = ("kind", "unit", "near", "far", "baseline", "intrinsics")


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, a folder or a glob; - for stdin")
    add = add_reading_flags(parser).add_argument
    add("--rate", type=positive_ratio, metavar="FPS", help="frames a second, in place of the input's times")
    add("--timestamps", metavar="FILE", help="each frame's time in seconds, one a line")
    add = add_metadata_flags(parser).add_argument
    add("--cameras", metavar="JSON", help="a camera file of TMIV or RVS, nerfstudio, or Open3D")
    add("--camera", metavar="NAME", help="which of a TMIV file's cameras")


def add_reading_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("reading")
    add = group.add_argument
    add("--channel", metavar="NAME", help="the track, layer, key or kind of file to read")
    add("--flow", action="store_true", help="read the first two planes as flow, or pairs of x and y files")
    add("--packing", choices=PACKINGS, metavar="P", help=f"how pictures hold the values: {', '.join(PACKINGS)}")
    add("--size", type=size, metavar="WxH", help="the size of raw frames")
    add("--pix-fmt", metavar="F", help="their format, such as gray16le or yuv420p10le")
    add("--dtype", choices=DTYPES, metavar="T", help="store the values, unchanged, as this type")
    add("--expand-range", action="store_true", help="stretch limited-range video to the full range")
    return group


def add_metadata_flags(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("what the numbers mean")
    add = group.add_argument
    add("--kind", choices=KINDS, metavar="K", help=", ".join(KINDS))
    add("--unit", type=unit, metavar="U", help="what 1 stands for: m, mm, or metres such as 1/5000")
    add("--near", type=float, metavar="M", help="the nearest depth, in metres")
    add("--far", type=float, metavar="M", help="the farthest")
    add("--baseline", type=float, metavar="M", help="metres between the cameras of a disparity map")
    add("--intrinsics", type=intrinsics, metavar="FX,FY,CX,CY", help="the pinhole camera, in pixels")
    return group


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    kind = getattr(arguments, "kind", None)
    if arguments.flow and kind not in (None, "flow"):
        raise OptionError(f"--flow is at odds with --kind {kind}")
    return ReadOptions(
        channel=arguments.channel,
        size=arguments.size,
        pix_fmt=arguments.pix_fmt,
        flow=arguments.flow or (None if kind is None else kind == "flow"),
        dtype=arguments.dtype,
        expand_range=arguments.expand_range,
        rate=getattr(arguments, "rate", None),
        timestamps=getattr(arguments, "timestamps", None),
        packing=arguments.packing,
        lossless=bool(getattr(arguments, "lossless", False)) or getattr(arguments, "max_error", None) == 0,
    )


def metadata_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of Metadata that the user gave."""
    return {name: value for name in _METADATA_FIELDS if (value := getattr(arguments, name)) is not None}


def open_input(arguments: argparse.Namespace) -> Source:
    if arguments.camera is not None and arguments.cameras is None:
        raise OptionError("--camera picks from the file that --cameras names")
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(open_source(arguments.inputs, read_options(arguments)))
        if arguments.cameras is not None:
            apply_cameras(source, arguments.cameras, arguments.camera)
        source.metadata = replace(source.metadata, **metadata_fields(arguments))
        stack.pop_all()
    return source


def add_output_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("writing (-o DIR/ gives a file for each frame)").add_argument
    add("--format", choices=FORMATS, metavar="F", help=", ".join(FORMATS))
    add("--pix-fmt", metavar="F", help="for mkv, y4m, yuv and raw, such as gray12le")
    add("--dtype", choices=DTYPES, metavar="T", help="write the values as this type")
    add("--to-unit", type=unit, metavar="U", help="convert to depth in m, mm, or metres such as 1/5000")
    add("--allow-loss", action="store_true", help="round and clip values that the format cannot hold")
    add("--timestamps", metavar="FILE", help="also write each frame's time to a text file")


@contextlib.contextmanager
def open_output(
    arguments: argparse.Namespace, path: str, layout: Layout, metadata: Metadata, first: int, lossy: bool
) -> Iterator[Sink]:
    names = ("format", "dtype", "pix_fmt", "allow_loss", "timestamps", "force")
    options = WriteOptions(unit=arguments.to_unit, lossy=lossy, **{name: getattr(arguments, name) for name in names})
    with open_sink(path, layout, metadata, options, first) as sink:
        yield sink
    print_notes(sink.notes, arguments)


def print_notes(notes: list[str], arguments: argparse.Namespace) -> None:
    for note in () if getattr(arguments, "quiet", False) else notes:
        say(f"mscvideo: {note}")


def size(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"([0-9]{1,9})[x×]([0-9]{1,9})", text.lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size like 640x480")
    return int(match[1]), int(match[2])


def positive_ratio(text: str) -> Fraction:
    with contextlib.suppress(ValueError, ZeroDivisionError):
        if all(0 < float(part) < math.inf for part in text.split("/")):
            numerator, _, denominator = text.partition("/")
            if 1e-30 < (ratio := Fraction(numerator) / Fraction(denominator or 1)) < 1e30:
                return ratio
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number like 0.5 or 1/2")


def unit(text: str) -> float:
    try:
        return _UNITS.get(text) or float(positive_ratio(text))
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not {', '.join(_UNITS)}, or metres like 1/5000") from None


def intrinsics(text: str) -> Any:
    try:
        fx, fy, cx, cy = map(float, text.split(","))
        return pinhole.matrix(fx, fy, cx, cy)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not FX,FY,CX,CY with positive focal lengths") from None
