"""mscvideo verify: check that .mscv files are intact."""

import argparse

from mscvideo._container.damage import Damage
from mscvideo._errors import Error, OptionError

from .options import open_clip
from .terminal import counted, printable, progress, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=".mscv files, or - for stdin")
    parser.add_argument("-q", "--quiet", action="store_true", help="print faults only")
    parser.add_argument("--threads", type=int, metavar="N", help="default: all cores")


def run(arguments: argparse.Namespace) -> int:
    return int(not all([_verify(path, arguments.threads, arguments.quiet) for path in arguments.inputs]))


def _verify(path: str, threads: int | None, quiet: bool) -> bool:
    """Decodes every frame, since a packet with a valid checksum can still hold an invalid payload."""
    faults: list[Damage | Error] = []
    try:
        with open_clip(path, threads, salvage=True) as clip:
            faults += clip._demuxer.faults
            count = sum(1 for _ in progress(clip._frames(on_damage=faults.append), quiet=quiet))
            faults += clip._demuxer.check_index() if not faults else []
    except OptionError:
        raise
    except MemoryError as error:
        faults.append(Error(f"the check was not finished: {error if isinstance(error, Error) else 'out of memory'}"))
    except Error as error:
        faults.append(error)
    for fault in faults:
        say(f"mscvideo: error: {path}: {fault}")
    if not faults and not quiet:
        print(printable(f"{path}: ok, {counted(count, 'frame')}"))
    return not faults
