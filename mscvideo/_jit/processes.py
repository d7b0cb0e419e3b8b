"""Starts the worker processes that compile beside this one, and tells them what to compile.

They are new interpreters that run `worker.py`, so they work from a daemonic process too, and never import the user's
script. Each reads plans from a pipe, and ends when that closes, as it does however this process ends.
"""

import atexit
import contextlib
import os
import platform
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numba

from mscvideo._jit import cache, catalogue, cpus, locks

_PROGRAM = "import sys; sys.path[:] = sys.argv[3:]; from mscvideo._jit.worker import main; main(*sys.argv[1:3])"
_IDLE_SECONDS = 10  # after so long without a plan, a worker's memory is worth more than a quick start


class _Worker(NamedTuple):
    process: subprocess.Popen[bytes]
    pipe: tuple[int, int]  # this process keeps both ends, so that writing to a dead worker raises no SIGPIPE


_workers: dict[str, _Worker] = {}  # by the lock that allows each
_changing = threading.RLock()
_failed = False  # a worker could not start or has crashed, and so would the next


def running() -> int:
    return len(_workers)


def start(count: int, cpu: cpus.Cpu | None = None) -> None:
    """Have up to `count` workers, counting those of other processes on this machine that use the same cache.

    With a `cpu`, the workers are this process's own. They make exactly that build, and end when their plan does.
    """
    global _failed
    # In a frozen or embedded program, the executable is that program.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not getattr(sys, "frozen", False)
    if not is_python or not locks.available():
        return
    with _changing:
        for number in range(count):
            place = f"worker {number} of {platform.node()} {os.getpid() if cpu else ''}"
            if not _failed and place not in _workers and locks.acquire(place):
                try:
                    _launch(place, cpu)
                except (OSError, RuntimeError):  # no more processes, threads or memory
                    _failed = True
                    _retire(place)


def send(plan: list[int]) -> None:
    """Replace each worker's list of the catalogue's numbers to compile."""
    with _changing:
        for worker in _workers.values():
            with contextlib.suppress(BlockingIOError):  # it is stopped
                os.write(worker.pipe[1], " ".join(map(str, plan)).encode() + b"\n")


@atexit.register
def stop() -> None:
    with _changing:
        for place in list(_workers):
            _retire(place)


def _launch(place: str, cpu: cpus.Cpu | None) -> None:
    paths = [*map(str, sys.path), str(Path(__file__).parents[2])]
    command = [sys.executable, "-c", _PROGRAM, str(catalogue.PATH), str(0 if cpu else _IDLE_SECONDS), *paths]
    pipe, nowhere = os.pipe(), subprocess.DEVNULL
    try:
        process = subprocess.Popen(command, stdin=pipe[0], stdout=nowhere, stderr=nowhere, env=_environment(cpu))
    except BaseException:
        _close(pipe)
        raise
    os.set_blocking(pipe[1], False)
    _workers[place] = _Worker(process, pipe)
    threading.Thread(target=_await_end, args=(place, process), name="mscvideo-compile", daemon=True).start()


def _environment(cpu: cpus.Cpu | None) -> dict[str, str]:
    config: Any = numba.config  # a program may have changed it
    settings = {"NUMBA_CACHE_DIR": config.CACHE_DIR and str(cache.folders()[0][0].parent)}
    settings |= {"NUMBA_BOUNDSCHECK": str(int(config.BOUNDSCHECK or 0)), "OPENBLAS_NUM_THREADS": "1"}
    if cpu:
        settings |= {"NUMBA_CPU_NAME": cpu[0], "NUMBA_CPU_FEATURES": cpu[1]}
    return os.environ | settings


def _await_end(place: str, process: subprocess.Popen[bytes]) -> None:
    global _failed
    status = process.wait()
    with _changing:
        if place in _workers and _workers[place].process is process:
            _failed = _failed or status not in (0, -signal.SIGINT)
            _retire(place)


def _retire(place: str) -> None:
    if worker := _workers.pop(place, None):
        _close(worker.pipe)
        worker.process.kill()
        worker.process.wait()
    locks.release(place)


def _close(pipe: tuple[int, int]) -> None:
    for end in pipe:
        os.close(end)


def _in_child() -> None:
    """The workers are the parent's. A copy of their pipes would keep them alive after it."""
    global _changing
    _changing = threading.RLock()
    while _workers:
        worker = _workers.popitem()[1]
        worker.process.returncode = 0
        _close(worker.pipe)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_in_child)
