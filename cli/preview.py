"""mscvideo preview: draw a clip as a picture or a video."""

import argparse
import contextlib
import math
import os
from pathlib import Path

from mscvideo._errors import OptionError
from mscvideo._formats.staging import staged_file

from .clips import add_clip_flags, bounds, open_frames
from .options import frame_range
from .terminal import progress, say

_MUXERS = {".mp4": "mp4", ".mkv": "matroska"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "mscvideo preview INPUT [--original PATH] [-o OUTPUT] [options]"
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="a .mscv file, or anything that encode reads")
    add("-o", "--output", metavar="PATH", help=".png for a frame, .mp4 or .mkv for video (NAME-preview.png)")
    add("-f", "--force", action="store_true", help="replace the output if it exists")
    add("-q", "--quiet", action="store_true", help="print errors only")
    add("--original", nargs="+", metavar="PATH", help="also draw the error against this")
    add("--frames", type=frame_range, default=slice(None), metavar="A:B", help="frames A to B-1; or one frame")
    add("--range", type=_range, metavar="LO:HI", help="the values at the ends of the colours")
    add_clip_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from mscvideo._formats import png
    from mscvideo._tools.compare import zip_frames
    from mscvideo._tools.preview import Preview, PreviewFrame, segmented_frames, write_video

    output = arguments.output or f"{Path(os.path.abspath(arguments.inputs[0])).stem.strip('*-') or 'clip'}-preview.png"
    suffix = ".png" if output == "-" else Path(output).suffix.lower()
    if suffix not in (".png", *_MUXERS):
        raise OptionError(f"{output}: a preview is a .png, .mp4 or .mkv file")
    for name in (*arguments.inputs, *(arguments.original or ())):
        if os.path.exists(name) and os.path.exists(output) and os.path.samefile(name, output):
            raise OptionError(f"{output} is also the input")
    start, stop = bounds(arguments.frames)
    span = slice(start, start + 1 if suffix == ".png" else stop)
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(staged_file(output, arguments.force, seeks=suffix != ".png"))
        clip = stack.enter_context(open_frames(arguments.inputs, arguments, span, flags=not arguments.original))
        frames = (
            segmented_frames(clip.reader, *bounds(span)) if clip.reader else (PreviewFrame(*one) for one in clip.frames)
        )
        stack.callback(frames.close)
        if arguments.original:
            original = stack.enter_context(open_frames(arguments.original, arguments, span))
            frames = (shown._replace(original=before) for (before, _), shown in zip_frames(original.frames, frames))
        preview = Preview(frames, clip.metadata.invalid, arguments.range)
        if suffix == ".png":
            file.write(png.encode(next(iter(preview))[0]))
        else:
            pictures = progress(preview, clip.count, arguments.quiet)
            write_video(file, _MUXERS[suffix], pictures, clip.metadata.frame_rate)
    if not arguments.quiet:
        say(f"{output}: {preview.legend()}")


def _range(text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        low, high = map(float, text.split(":"))
        if low < high != 0 and math.isfinite(high - low):
            return low, high
    raise argparse.ArgumentTypeError(f"{text!r} is not LO:HI with LO below HI")
