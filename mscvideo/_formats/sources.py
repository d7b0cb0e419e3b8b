"""Reads paths, folders, globs or stdin as one validated stream of frames."""

import sys
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from mscvideo._errors import OptionError
from mscvideo._formats import listing, packing
from mscvideo._formats.frames import Source
from mscvideo._formats.names import stem_of
from mscvideo._formats.reading import ReadOptions
from mscvideo._formats.sequence import open_files

_STDIN = Path("stdin")


def open_source(words: Sequence[str], options: ReadOptions | None = None, stdin: BinaryIO | None = None) -> Source:
    """Reads the first frame. A later fault in the input is raised when the iteration reaches it."""
    options = options or ReadOptions()
    if options.packing is not None:
        flow = options.packing in packing.FLOW_PACKINGS
        if options.flow not in (None, flow):
            raise OptionError(f"--packing {options.packing} holds {'flow, not depth' if flow else 'depth, not flow'}")
        options = replace(options, flow=flow or options.flow)
    if "-" in words:
        if len(words) > 1:
            raise OptionError("stdin (-) cannot be combined with other inputs")
        pipe = stdin or _piped_stdin()
        return open_files([_STDIN], options, False, lambda _: nullcontext(pipe))
    found = [listing.find_files(word, options.channel, options.flow) for word in words]
    if any(used_channel for _, used_channel in found):
        options = replace(options, channel=None)
    files = [file for files, _ in found for file in files]
    sequence = files != [Path(words[0])]
    source = open_files(files, options, sequence)
    source.default_output = _default_output(source.paths[0], sequence)
    return source


def _piped_stdin() -> BinaryIO:
    if not sys.stdin or sys.stdin.isatty():
        raise OptionError("the input is -, but nothing is piped in")
    return sys.stdin.buffer


def _default_output(first: Path, sequence: bool) -> Path | None:
    if not sequence:
        return first.with_name(f"{stem_of(first.name)}.mscv") if first.is_file() else None
    folder = first.parent
    if folder.name in ("", ".."):
        return Path(f"{folder.resolve().name or 'frames'}.mscv")
    return folder.with_name(f"{folder.name}.mscv")
