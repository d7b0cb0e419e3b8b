"""mscvideo decode: write a .mscv file's frames in another format."""

import argparse
import functools
import itertools
import os
from pathlib import Path
from urllib.parse import urlsplit

from mscvideo._api.reader import Reader
from mscvideo._api.remote import is_url
from mscvideo._container.damage import Damage, DamageError
from mscvideo._data_sets.times import simple_fraction
from mscvideo._errors import FormatError, InputError, OptionError
from mscvideo._formats.frames import Frame
from mscvideo._formats.sinks import WriteOptions, default_output

from .data_sets import add_tree_flags, check_tree_flags, run_on_tree
from .files import add_output_flags, open_output
from .options import frame_range, open_clip
from .terminal import counted, progress, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "mscvideo decode INPUT [-o OUTPUT] [options]\n       mscvideo decode DEST --recursive -o BACK [options]"
    )
    parser.add_argument("input", metavar="INPUT", help="a .mscv file, its URL, or - for stdin")
    parser.add_argument("-o", "--output", metavar="PATH", help="the extension picks the format; - for stdout")
    parser.add_argument("-f", "--force", action="store_true", help="replace the output if it exists")
    parser.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    parser.add_argument(
        "--frames", type=frame_range, default=slice(None), metavar="A:B", help="frames A to B-1, from 0; or one frame"
    )
    parser.add_argument("--salvage", action="store_true", help="skip damaged groups, and list the missing frames")
    parser.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    add_output_flags(parser)
    group = add_tree_flags(parser, "decode each .mscv file below DEST, to its source's names and format")
    group.add_argument("--scheduler", metavar="ADDRESS", help="decode on this Dask cluster")


def run(arguments: argparse.Namespace) -> int:
    check_tree_flags(arguments, ["scheduler"], ["frames", "timestamps"])
    if arguments.recursive:
        return _decode_tree(arguments)
    if os.path.isdir(arguments.input):
        raise InputError(f"{arguments.input} is a folder; --recursive decodes the .mscv files below it")
    try:
        with open_clip(arguments.input, arguments.threads, arguments.salvage) as clip:
            _decode(clip, arguments)
    except DamageError as error:
        if not arguments.salvage:
            error.add_note("--salvage decodes what is undamaged")
        raise
    return 0


def _decode_tree(arguments: argparse.Namespace) -> int:
    from mscvideo._data_sets.restoring import decode_tree

    given = {name: getattr(arguments, name) for name in ("format", "dtype", "pix_fmt", "allow_loss")}
    options = WriteOptions(unit=arguments.to_unit, **given)
    work = functools.partial(decode_tree, arguments.input, arguments.output, options, arguments.salvage)
    return run_on_tree(arguments, work, f"{arguments.input}: found no .mscv files to decode")


def _decode(clip: Reader, arguments: argparse.Namespace) -> None:
    def report(damage: Damage) -> None:
        say(f"mscvideo: {damage}")

    for damage in clip._demuxer.faults:
        report(damage)
    start, stop, total = _span(clip, arguments.frames)
    frames = clip._frames(start, stop, report if arguments.salvage else None)
    if (first := next(frames, None)) is None:
        raise FormatError("no frame is left") if arguments.salvage else OptionError(f"there is no frame {start}")
    output, count = _output(arguments, clip, named=first.name is not None), 0
    lossy = not clip._demuxer.header.lossless
    with open_output(arguments, output, clip._layout, clip._binding_metadata, first.number, lossy) as sink:
        for frame in progress(itertools.chain([first], frames), total, arguments.quiet):
            sink.write(Frame(frame.samples, simple_fraction(frame.timestamp), frame.name), frame.number)
            count += 1
    if not arguments.quiet:
        say(f"{'stdout' if output == '-' else output}: {counted(count, 'frame')}")


def _span(clip: Reader, wanted: slice) -> tuple[int, int | None, int | None]:
    """The range's start, stop and number of frames. The last two may be unknown."""
    start, stop = wanted.start or 0, wanted.stop
    if start < 0 or (stop or 0) < 0:
        start, stop, _ = wanted.indices(len(clip))
    if stop is not None and stop <= start:
        raise OptionError("the range of --frames is empty")
    try:
        length = len(clip)
    except (TypeError, FormatError):  # a pipe, or a file without its end
        return start, stop, None
    if start >= length:
        raise OptionError(f"there is no frame {start} in a clip of {length}")
    return start, stop, min(stop or length, length) - start


def _output(arguments: argparse.Namespace, clip: Reader, named: bool) -> str:
    if is_url(arguments.input) and (name := Path(urlsplit(arguments.input).path).name):
        return arguments.output or default_output(Path(name), clip._layout, named, arguments.format)
    if arguments.input == "-" or not os.path.isfile(arguments.input):
        return arguments.output or "-"
    output = arguments.output or default_output(Path(arguments.input), clip._layout, named, arguments.format)
    if os.path.exists(output) and os.path.samefile(output, arguments.input):
        raise OptionError(f"{output} is also the input")
    return output
