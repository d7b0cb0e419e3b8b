"""Flags that several commands share."""

import argparse
import sys
from dataclasses import fields
from typing import Any

from mscvideo._api.reader import Reader
from mscvideo._errors import OptionError
from mscvideo._settings import BACKENDS, OPERATORS, PRESETS, Settings


def add_coding_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("quality (with none, a rule picks one that suits the data)").add_argument
    add("--rmse", type=float, metavar="E", help="root mean squared error, in the data's units")
    add("--psnr", type=float, metavar="DB", help="the same target as a PSNR")
    add("--peak", type=float, metavar="V", help="the PSNR's peak (255 for uint8, else the range)")
    add("--bpp", type=float, metavar="B", help="bits a pixel")
    add("--max-error", type=float, metavar="E", help="no sample is further off than this")
    add("--lossless", action="store_true", default=None, help="keep every bit")
    add("--inverse", action=argparse.BooleanOptionalAction, help="code 1/depth; errors then read in inverse units")
    add("--relative", action=argparse.BooleanOptionalAction, help="errors read as fractions of each value")
    add("--invalid", type=hole, default="auto", metavar="V", help="the value of a hole, or none (uint16: 0)")
    add("--verify", action="store_true", default=None, help="decode what is written, and check it against the input")

    add = parser.add_argument_group("method").add_argument
    add("--preset", choices=PRESETS, metavar="P", help="fast, medium (default) or best")
    add("--keyint", type=int, metavar="N", help="frames in a self-contained group (32)")
    add("--low-latency", action="store_true", default=None, help="write each frame before reading the next")
    add("--operator", choices=OPERATORS, metavar="O", help=", ".join(OPERATORS))
    add("--entropy", choices=BACKENDS, metavar="B", help=", ".join(BACKENDS))
    add("--lambda", type=float, dest="lambda_", metavar="L", help="the weight of size against error")
    add("--density", type=float, metavar="D", help="the share of pixels in the mask")
    add("--levels", type=int, metavar="N", help="quantisation levels of mask values")
    add("--threads", type=int, metavar="N", help="default: all cores")


def coding_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `mscvideo.encode` that the user gave, checked."""
    given = {entry.name: getattr(arguments, entry.name) for entry in fields(Settings) if entry.name != "invalid"}
    options = {name: value for name, value in given.items() if value is not None}
    if arguments.invalid != "auto":
        options["invalid"] = arguments.invalid
    Settings.from_options(options)
    return options if arguments.threads is None else {**options, "threads": arguments.threads}


def hole(text: str) -> float | str | None:
    return {"auto": "auto", "none": None}[text.lower()] if text.lower() in ("auto", "none") else float(text)


def frame_range(text: str) -> slice:
    """N, or START:STOP as in Python."""
    try:
        if ":" not in text:
            return slice(int(text), int(text) + 1 or None)
        start, stop = (int(end) if end else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a frame number nor START:STOP") from None
    return slice(start, stop)


def open_clip(path: str, threads: int | None = None, salvage: bool = False) -> Reader:
    """A .mscv file, or stdin for "-"."""
    if path == "-" and (not sys.stdin or sys.stdin.isatty()):
        raise OptionError("the input is -, but nothing is piped in")
    return Reader(sys.stdin.buffer if path == "-" else path, threads, salvage)
