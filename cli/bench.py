"""mscvideo bench: compare size, quality and speed with other codecs."""

import argparse
import contextlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from mscvideo._api.frames import describe
from mscvideo._errors import OptionError, OutputError
from mscvideo._formats.frames import layout_of
from mscvideo._formats.staging import staged_file
from mscvideo._settings import OPERATORS, PRESETS
from mscvideo._tools import plot

from .clips import add_clip_flags, open_frames
from .options import frame_range
from .terminal import counted, printable, say

_COLUMNS = {  # the key in a row: its heading, width and format
    "bytes": ("bytes", 10, "d"),
    "bpp": ("bpp", 9, ".4f"),
    "rmse": ("RMSE", 10, ".4g"),
    "psnr": ("PSNR", 7, ".2f"),
    "worst_error": ("worst", 10, ".4g"),
    "hole_mismatches": ("bad holes", 11, "d"),
    "encode_fps": ("enc fps", 9, ".1f"),
    "decode_fps": ("dec fps", 9, ".1f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "mscvideo bench INPUT... [options]"
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="anything that encode reads")
    add("-o", "--output", metavar="PATH", help="the plot: .png, .svg or .pdf (NAME-bench.png)")
    add("-f", "--force", action="store_true", help="replace the plot if it exists")
    add("--no-plot", action="store_true", help="print the figures only")
    add("--json", action="store_true", help="print them as JSON")
    add("--frames", type=frame_range, default=slice(32), metavar="A:B", help="the frames to use (0:32)")
    add("--preset", choices=PRESETS, default="medium", metavar="P", help="fast, medium (default) or best")
    add("--operators", type=_operators, default="multiscale", metavar="A,B", help="compare these operators, or all")
    add_clip_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from mscvideo._tools.bench import bench

    name = Path(os.path.abspath(arguments.inputs[0])).stem.strip("*-") or "clip"
    output = _plot_path(arguments, name)
    with staged_file(output, arguments.force) if output else contextlib.nullcontext() as file:
        with open_frames(arguments.inputs, arguments, arguments.frames) as clip:
            frames = np.array([samples for samples, _ in clip.frames])
        if not len(frames):
            raise OptionError("the range of --frames holds no frame")
        title = printable(f"{name}: {counted(len(frames), 'frame')} of {describe(layout_of(frames[0]))}")
        if not arguments.json:
            print(title)
            print(f"{'codec':11}{'setting':14}" + "".join(f"{head:>{width}}" for head, width, _ in _COLUMNS.values()))
        rows = []
        for row in bench(frames, clip.metadata.invalid, arguments.preset, arguments.operators):
            rows.append(row)
            if not arguments.json:
                print(_line(row), flush=True)
        if file and output:
            plot.write_plot(file, Path(output).suffix[1:].lower(), rows, title)
    if arguments.json:
        print(json.dumps(rows))
    if output:
        say(f"{output}: the rate-distortion plot")


def _plot_path(arguments: argparse.Namespace, name: str) -> str | None:
    if arguments.no_plot:
        return None
    output = arguments.output or f"{name}-bench.png"
    if Path(output).suffix[1:].lower() not in plot.KINDS:
        raise OptionError(f"{output}: the plot is a .png, .svg or .pdf file")
    if any(os.path.realpath(output) == os.path.realpath(path) for path in arguments.inputs):
        raise OptionError(f"{output} is also the input")
    try:
        plot.figure_class()
    except OutputError as error:
        if arguments.output:
            raise
        say(f"mscvideo: {error}")
        return None
    return output


def _line(row: dict[str, Any]) -> str:
    cells = (
        ("-" if row[key] is None else format(row[key], spec)).rjust(width) for key, (_, width, spec) in _COLUMNS.items()
    )
    return f"{row['codec']:11}{row['setting']:14}{''.join(cells)}"


def _operators(text: str) -> list[str]:
    names = list(OPERATORS) if text == "all" else list(dict.fromkeys(text.split(",")))
    if not set(names) <= set(OPERATORS):
        raise argparse.ArgumentTypeError(f"{text!r} is not all, or a list from {','.join(OPERATORS)}")
    return names
