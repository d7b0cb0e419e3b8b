"""Picks the command, and turns every expected failure into one line and an exit status."""

import argparse
import contextlib
import gc
import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import mscvideo
from mscvideo._stopping import Stopped

from .signals import stop_on_signals
from .terminal import announce_compiling, say

# Each is a module here, with `add_arguments(parser)` and `run(arguments)`. Only the chosen one is imported.
COMMANDS = {
    "encode": "compress depth or flow to a .mscv file",
    "decode": "write a .mscv file's frames in another format",
    "info": "describe a .mscv file",
    "verify": "check that a .mscv file is whole",
    "compare": "measure the error against the original",
    "preview": "draw a picture or video to look at",
    "view": "look at a clip in 3D, in the browser",
    "bench": "compare with x265, FFV1 and PNG on your own clip",
    "export": "write files for view-synthesis and 3D tools",
    "compile": "fill the compile cache ahead of time",
}
_CLOSED_PIPE = 141  # what a shell reports for a program that SIGPIPE ended


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        say(f"mscvideo: error: {message} (see {self.prog} --help)")
        raise SystemExit(2)


def build_parser(command: str | None) -> argparse.ArgumentParser:
    """A parser that knows the arguments of `command`, and only the names of the others."""
    parser = _Parser(prog="mscvideo", description=mscvideo.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"mscvideo {mscvideo.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        own = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        if name == command:
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(own)
            own.set_defaults(run=module.run)
    return parser


def main(words: Sequence[str]) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # names may hold letters that its encoding lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with stop_on_signals():
            arguments = build_parser(words[0] if words else None).parse_args(words or ["--help"])
            with announce_compiling(getattr(arguments, "quiet", False)):
                status = arguments.run(arguments) or 0
            if sys.stdout:
                sys.stdout.flush()
            return status
    except Stopped as stop:
        return 128 + stop.number
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (mscvideo.Error, OSError, MemoryError, ImportError) as error:
        if isinstance(error, ImportError) and not _unmapped_library(error):
            raise
        if isinstance(error, BrokenPipeError) or isinstance(error.__cause__, BrokenPipeError):
            return _CLOSED_PIPE
        say(f"mscvideo: error: {'; '.join([_cause(error), *getattr(error, '__notes__', [])])}")
        return 2 if isinstance(error, mscvideo.OptionError) else 1


def run() -> NoReturn:
    status = main(sys.argv[1:])
    if status and sys.stdout:
        with contextlib.suppress(OSError):
            if status < 128:  # after a signal, a full pipe must not hold up the exit
                sys.stdout.flush()
        with contextlib.suppress(OSError):  # Python flushes again at exit, and would print any error
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    gc.freeze()  # a last collection over numba's objects would take longer than coding a small clip
    sys.exit(status)


def _unmapped_library(error: BaseException | None) -> str | None:
    """The loader's message, if the error arose because a library did not fit. Importers reword it as "not found"."""
    while error is not None:
        if "failed to map segment" in str(error):
            return str(error)
        error = error.__context__
    return None


def _cause(error: BaseException) -> str:
    if library := _unmapped_library(error):
        return f"probably out of memory: {library}"
    if isinstance(error, MemoryError) and not isinstance(error, mscvideo.Error):
        return "out of memory"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
