"""Three tiny kernels. Each notes in the file `compiled` which process compiled it, and may be held up meanwhile."""

import json
import os
import time
from pathlib import Path

from numba import types

from mscvideo._jit import catalogue
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import intrinsic

# `first` and `second` are used together, and `third` only by other jobs, which do not decode.
ROWS = [("first", True, "0f"), ("second", True, "0f"), ("third", False, "10")]


def write_catalogue(path, rows=ROWS):
    kernels = [["toy_kernels", name, ["number"], 100, decodes, jobs] for name, decodes, jobs in rows]
    path.write_text(json.dumps({"typical jobs": "1f", "types": {"number": "int64"}, "kernels": kernels}))


def use_catalogue():
    catalogue.PATH = Path("catalogue.json")


def compiled(folder=Path()):
    """The name and the process of each compilation so far."""
    log = folder / "compiled"
    return [(name, int(process)) for name, process in map(str.split, log.read_text().splitlines())]


def wait_until(condition):
    deadline = time.monotonic() + 120  # ends a test that hangs
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def noting(name):
    def emit(context, builder, signature, values):
        with open("compiled", "a") as log:
            log.write(f"{name} {os.getpid()}\n")
        if name == "first" and "FIRST_AWAITS_SECOND" in os.environ:
            wait_until(lambda: "second" in dict(compiled()))
        if name == "second" and "SECOND_HANGS" in os.environ:
            with open("pipe", "w"):
                wait_until(lambda: False)
        return values[0]

    return intrinsic(lambda _, value: (types.int64(types.int64), emit))


note_first, note_second, note_third = map(noting, ("first", "second", "third"))


@kernel
def first(value):
    return note_first(value) + 1


@kernel
def second(value):
    return note_second(value) + 2


@kernel
def third(value):
    return note_third(value) + 3
