"""The flags for reading and writing other formats, and for the metadata."""

import argparse
import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError
from mscvideo._formats.frames import Source
from mscvideo._formats.outputs import DTYPES, FORMATS
from mscvideo._formats.packing import PACKINGS
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sinks import Sink, WriteOptions, open_sink
from mscvideo._inputs import flag_values, opening
from mscvideo._inputs.options import FLAGS, METADATA_FLAGS, READING_FLAGS, InputOptions
from mscvideo._metadata import KINDS, Metadata

from .terminal import say

T = TypeVar("T")


def _argument_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """argparse shows the message of an ArgumentTypeError, and of no other."""

    def checked(text: str) -> T:
        try:
            return parse(text)
        except OptionError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return checked


size = _argument_type(flag_values.size)
positive_ratio = _argument_type(flag_values.positive_ratio)
unit = _argument_type(flag_values.unit)
intrinsics = _argument_type(flag_values.intrinsics)
frames = _argument_type(flag_values.frames)
crop = _argument_type(flag_values.crop)


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help="files, a folder or a glob; - for stdin")
    add = add_reading_flags(parser).add_argument
    add("--rate", type=positive_ratio, metavar="FPS", help="frames a second, in place of the input's times")
    add("--timestamps", metavar="FILE", help="each frame's time in seconds, one a line")
    add("--frames", type=frames, metavar="A:B", help="frames A to B-1, from 0; A:B:N for every Nth; or one frame")
    add("--crop", type=crop, metavar="WxH+X+Y", help="keep W by H pixels, from column X and row Y")
    add_camera_flags(parser)


def add_camera_flags(parser: argparse.ArgumentParser) -> None:
    """The metadata flags, and those that take metadata from a camera file."""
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


def input_options(arguments: argparse.Namespace) -> InputOptions:
    return _options(arguments, FLAGS)


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    """For the commands that have the reading flags alone, and a --frames of their own."""
    return _options(arguments, [*READING_FLAGS, "kind"]).reading


def _options(arguments: argparse.Namespace, names: Iterable[str]) -> InputOptions:
    given = vars(arguments)
    options = InputOptions.from_flags({name: given.get(name) for name in names if name in FLAGS})
    return options.to_encode(given)


def metadata_fields(arguments: argparse.Namespace) -> dict[str, Any]:
    """The fields of Metadata that the user gave."""
    return {name: value for name in METADATA_FLAGS if (value := getattr(arguments, name)) is not None}


def open_input(arguments: argparse.Namespace) -> Source:
    return opening.open_input(arguments.inputs, input_options(arguments))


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
