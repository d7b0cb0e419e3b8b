"""mscvideo compile: fill the compile cache ahead of time."""

import argparse

from mscvideo._errors import Error
from mscvideo._settings import choice, thread_count
from mscvideo._workers import usable_cores

from .terminal import counted, say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--decode-only", action="store_true", help="leave out what only encoding needs")
    parser.add_argument(
        "--cpu",
        metavar="LEVEL",
        help="build for every CPU of this level: generic, x86-64-v2, x86-64-v3 or x86-64-v4; default: this CPU alone",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    parser.add_argument("-q", "--quiet", action="store_true", help="print errors only")


def run(arguments: argparse.Namespace) -> int:
    cores = thread_count(arguments.threads) or usable_cores()
    from mscvideo._jit import kernel  # it brings numba, which is slow to import

    if not kernel.USES_INTERNALS:
        raise Error(f"this release of numba has no compile cache; install numba {max(kernel.TESTED_RELEASES)}")
    from mscvideo._jit import ahead, cpus

    level = None if arguments.cpu is None else choice("--cpu", arguments.cpu, tuple(cpus.LEVELS))
    try:
        filled = ahead.fill_cache(arguments.decode_only, level, cores)
    except ahead.CompileError as error:
        raise Error(str(error)) from error
    if not arguments.quiet:
        kernels = f"{counted(filled.kernels, 'kernel')} for {level or 'this CPU'}"
        say(f"{filled.folder}: {kernels}, of which {filled.compiled} had to be compiled")
    return 0
