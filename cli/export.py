"""mscvideo export: write files for view-synthesis and 3D tools."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mscvideo._errors import OptionError
from mscvideo._formats.frames import Frame
from mscvideo._views.export import MILLIMETRE, TARGETS, Export

from .clips import bounds
from .files import add_metadata_flags, metadata_fields, print_notes, unit
from .options import frame_range, open_clip
from .terminal import progress, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "mscvideo export INPUT --to TOOL [-o OUTPUT] [options]"
    add = parser.add_argument
    add("input", metavar="INPUT", help="a .mscv file")
    add("--to", choices=TARGETS, metavar="TOOL", help="tmiv, rvs, nerfstudio, open3d or ply")
    add("-o", "--output", metavar="PATH", help="a folder (NAME-TOOL), or one .ply file for all frames")
    add("-f", "--force", action="store_true", help="replace files that exist")
    add("-q", "--quiet", action="store_true", help="print errors only")
    add("--frames", type=frame_range, default=slice(None), metavar="A:B", help="frames A to B-1; or one frame")
    add("--to-unit", type=unit, default=MILLIMETRE, metavar="U", help="the unit of the PNG files (mm)")
    add("--camera", metavar="NAME", help="the view's name for TMIV and RVS (v0)")
    add("--allow-loss", action="store_true", help="go on if depths are out of the output's range")
    add_metadata_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    target = arguments.to or ("ply" if (arguments.output or "").lower().endswith(".ply") else None)
    if target is None:
        raise OptionError(f"say which tool with --to: {', '.join(TARGETS)}")
    output = arguments.output or f"{Path(arguments.input).stem.strip('-') or 'clip'}-{target}"
    start, stop = bounds(arguments.frames)
    with open_clip(arguments.input) as clip:

        def frames() -> Iterator[tuple[int, Frame]]:
            frame = None
            for frame in progress(clip._frames(start, stop), None, arguments.quiet):
                yield frame.number, Frame(frame.samples, name=frame.name)
            if frame is None:
                raise OptionError(f"there is no frame {start}")

        metadata = replace(clip.metadata, **metadata_fields(arguments))
        choices = (arguments.force, arguments.allow_loss, arguments.to_unit, arguments.camera)
        export = Export(frames, clip._layout, metadata, output, *choices, clip._demuxer.header.lossless)
        export.run(target)
    print_notes(export.notes, arguments)
    if not arguments.quiet:
        say(f"{'stdout' if output == '-' else output}: written for {target}")
