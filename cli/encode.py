"""mscvideo encode: compress depth or flow to a .mscv file."""

import argparse
import contextlib
import functools
import math
import os
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from mscvideo._api.cluster import dask_executor
from mscvideo._api.writer import Progress, Writer, abandon, progress_of
from mscvideo._errors import Error, InputError, OptionError, OutputError
from mscvideo._formats.frames import Frame
from mscvideo._stopping import Stopped

from .data_sets import add_tree_flags, check_tree_flags, run_on_tree
from .files import add_input_flags, input_options, open_input, print_notes
from .options import add_coding_options, coding_options
from .signals import Recording, exit_on_signals, finish_on_signals, input_status, live_input
from .terminal import counted, progress, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "mscvideo encode INPUT... [-o OUTPUT] [options]\n       mscvideo encode ROOT --recursive -o DEST [options]"
    )
    parser.add_argument("-o", "--output", metavar="PATH", help="default: the input's name with .mscv; - for stdout")
    parser.add_argument("-f", "--force", action="store_true", help="replace the output if it exists")
    parser.add_argument("-q", "--quiet", action="store_true", help="print errors only")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="encode on this Dask cluster")
    add_tree_flags(parser, "encode each depth or flow sequence below ROOT, to a mirror of the tree")
    add_coding_options(parser)
    add_input_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    check_tree_flags(arguments, [], ["timestamps", "cameras", "camera"])
    return _encode_tree(arguments) if arguments.recursive else _encode_clip(arguments)


def _encode_tree(arguments: argparse.Namespace) -> int:
    from mscvideo._data_sets.mirroring import encode_tree

    if len(arguments.inputs) > 1:
        raise OptionError("--recursive takes one folder; --include picks among what is below it")
    root, coding = arguments.inputs[0], coding_options(arguments)
    coding.pop("threads", None)
    work = functools.partial(encode_tree, root, arguments.output, input_options(arguments), coding)
    return run_on_tree(arguments, work, f"{root}: found no depth or flow to encode")


def _encode_clip(arguments: argparse.Namespace) -> int:
    options = coding_options(arguments)
    live, recording = live_input(arguments.inputs), Recording()
    output = "-" if arguments.output is None and "-" in arguments.inputs else arguments.output
    if output is not None:
        _check_output(output, arguments.force, [])  # before waiting for a live source
    with contextlib.ExitStack() as stack:
        if arguments.scheduler:
            options["executor"] = stack.enter_context(dask_executor(arguments.scheduler, recording.stopped))
        if live:
            stack.enter_context(finish_on_signals(live, recording))
        source = stack.enter_context(open_input(arguments))
        recording.begun = True
        output = output or str(source.default_output or "-")
        _check_output(output, arguments.force, source.paths)
        options = {"invalid": source.invalid, "metadata": source.metadata, **options}
        writer = Writer(sys.stdout.buffer if output == "-" else output, arguments.force, options, recording.stopped)
        if not live and not progress_of(writer).placement.partial:
            stack.enter_context(exit_on_signals())
        with _handle_partial_file(writer, output, _can_read_again(source.paths)), writer:
            _copy(progress(source, source.count, arguments.quiet), writer, recording)
    print_notes(source.notes, arguments)
    if recording.stopped():
        earlier = (
            f", and the one that it replaces is now {path}" if (path := progress_of(writer).placement.earlier) else ""
        )
        say(f"mscvideo: stopped by a signal; the file holds the frames read until then{earlier}")
    if not arguments.quiet:
        say(_summary("stdout" if output == "-" else output, progress_of(writer)))
    return 128 + recording.signal if recording.stopped() else 0


def _check_output(output: str, force: bool, inputs: Iterable[Path]) -> None:
    if output == "-":
        if not sys.stdout or sys.stdout.isatty():
            raise OutputError("will not write binary data to a terminal; name a file with -o, or redirect the output")
    elif not output:
        raise OptionError("the output's name is empty")
    elif os.path.isdir(output) or output.endswith(os.sep):
        raise OutputError(f"{output} is a folder; -o names the .mscv file, unless --recursive is given")
    elif os.path.isfile(output):
        if any(path.exists() and path.samefile(output) for path in inputs):
            raise OptionError(f"{output} is also the input")
        if not force:
            raise OutputError(f"{output} already exists; give --force to replace it")


def _can_read_again(paths: list[Path]) -> bool:
    statuses = map(input_status, list(map(str, paths)) or ["-"])
    return all(status and stat.S_ISREG(status.st_mode) for status in statuses)


@contextlib.contextmanager
def _handle_partial_file(writer: Writer, output: str, can_read_again: bool) -> Iterator[None]:
    """Tell the user about the .partial file. Remove it after a signal or faulty input, if the input is still there."""
    try:
        yield
    except (Error, OSError, MemoryError, Stopped) as error:
        notes, placement = [], progress_of(writer).placement
        if (partial := placement.partial) and partial.exists():
            if isinstance(error, InputError | OptionError | Stopped) and can_read_again:
                partial.unlink()
            else:
                notes.append(f"what was coded is in {partial}, which decode --salvage reads")
                error.add_note(notes[0])
        if isinstance(error, Stopped) and partial and not placement.committed:
            say("; ".join([f"mscvideo: stopped by a signal; {output} was not written", *notes]))
        raise


def _copy(frames: Iterable[Frame], writer: Writer, recording: Recording) -> None:
    try:
        for frame in frames:
            writer.write(frame.samples, timestamp=None if frame.time is None else float(frame.time), name=frame.name)
    except InputError:
        if not recording.stopped():  # a signal may cut a live input in mid-frame, which is no error
            raise
    except Stopped:
        abandon(writer)  # or the writer would finish a short file, as it does on Ctrl-C in a program
        raise


def _summary(name: str, done: Progress) -> str:
    layout, size, loss = done.layout, done.size, done.loss
    assert layout is not None
    ratio = done.frames * math.prod(layout.shape) * layout.dtype.itemsize / size
    bpp = 8 * size / (done.frames * layout.height * layout.width)
    parts = [f"{name}: {counted(done.frames, 'frame')}", f"{size} bytes", f"ratio {ratio:.1f}", f"{bpp:.4g} bpp"]
    parts += [f"RMSE {loss.rmse:.4g}", f"worst error {loss.worst:.4g}"]
    notes = []
    if done.target and done.target.rule:
        notes.append(f"default rule for {done.target.rule}")
    if done.target and done.target.is_relative:
        notes.append(f"relative error {100 * loss.relative_rmse:.3g}% RMS, {100 * loss.relative_worst:.3g}% at worst")
    return "; ".join([", ".join(parts), *notes, *["verified"] * done.verified])
