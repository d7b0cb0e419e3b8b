"""mscvideo encode"""

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import IO

from mscvideo._api.cluster import dask_executor
from mscvideo._api.writer import Writer
from mscvideo._errors import Error, InputError, OptionError, OutputError
from mscvideo._formats.frames import Frame, Source

from .files import add_input_flags, open_input
from .options import add_coding_options, coding_options
from .signals import finish_on_signals
from .terminal import counted, progress, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "mscvideo encode INPUT... [-o OUTPUT] [options]"
    parser.add_argument("-o", "--output", metavar="PATH", help="default: the input's name with .mscv; - for stdout")
    parser.add_argument("-f", "--force", action="store_true", help="replace the output if it exists")
    parser.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="code the groups on this Dask cluster")
    add_coding_options(parser)
    add_input_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    options = coding_options(arguments)
    from_stdin = "-" in arguments.inputs
    output = arguments.output or ("-" if from_stdin else None)
    if output:
        _check_output(output, arguments.force, [])  # before a live source is started for nothing
    with contextlib.ExitStack() as stack:
        if arguments.scheduler:
            options["executor"] = stack.enter_context(dask_executor(arguments.scheduler))
        signals = stack.enter_context(finish_on_signals(from_stdin)) if from_stdin else None
        source = stack.enter_context(open_input(arguments))
        output = output or str(source.default_output or "-")
        _check_output(output, arguments.force, source.paths)
        for note in () if arguments.quiet else source.notes:
            say(f"mscvideo: {note}")
        options.setdefault("invalid", source.invalid)
        options["metadata"] = replace(source.metadata, frame_rate=source.metadata.frame_rate or source.rate)
        if signals is None:
            signals = stack.enter_context(finish_on_signals(from_stdin))
        file: IO[bytes] | str = sys.stdout.buffer if output == "-" else output
        writer = Writer(file, arguments.force, options)
        _encode(source, writer, signals, from_stdin, arguments.quiet)
    if signals:
        say("mscvideo: stopped by a signal; the frames read so far were finished")
    if not arguments.quiet:
        say(_summary("stdout" if output == "-" else output, writer))
    return 128 + signals[0] if signals else 0


def _check_output(output: str, force: bool, inputs: Iterable[Path]) -> None:
    if output == "-":
        if not sys.stdout or sys.stdout.isatty():
            raise OutputError("will not write binary data to a terminal; name a file with -o, or redirect the output")
    elif os.path.isdir(output) or output.endswith(os.sep):
        raise OutputError(f"{output} is a folder; -o names the .mscv file")
    elif os.path.isfile(output):
        if any(path.exists() and path.samefile(output) for path in inputs):
            raise OptionError(f"{output} is also the input")
        if not force:
            raise OutputError(f"{output} already exists; give --force to replace it")


def _encode(source: Source, writer: Writer, signals: list[int], from_stdin: bool, quiet: bool) -> None:
    try:
        with writer:
            _copy(progress(source, source.count, quiet), writer, signals, from_stdin)
    except (Error, OSError, MemoryError) as error:
        if (partial := writer._target.partial) and partial.exists():
            if (
                isinstance(error, InputError)
                and source.paths
                and all(path.is_file() or path.is_dir() for path in source.paths)
            ):
                partial.unlink()  # the input is still there
            else:
                error.add_note(f"what was coded is in {partial}, which decode --salvage reads")
        raise


def _copy(frames: Iterable[Frame], writer: Writer, signals: list[int], from_stdin: bool) -> None:
    try:
        for frame in frames:
            writer.write(frame.samples, timestamp=None if frame.time is None else float(frame.time), name=frame.name)
            if signals and not from_stdin:  # stdin now ends by itself, after the frames that were read ahead
                return
    except InputError:
        if not signals:  # else the signal cut the input in mid-frame
            raise


def _summary(name: str, writer: Writer) -> str:
    stream = writer._stream
    assert stream is not None
    layout, size, loss = stream.layout, stream.muxer.size, stream.loss
    ratio = stream.count * math.prod(layout.shape) * layout.dtype.itemsize / size
    bpp = 8 * size / (stream.count * layout.height * layout.width)
    return (
        f"{name}: {counted(stream.count, 'frame')}, {size} bytes, ratio {ratio:.1f}, {bpp:.4g} bpp, "
        f"RMSE {loss.rmse:.4g}, worst error {loss.worst:.4g}"
    )
