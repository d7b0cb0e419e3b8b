"""Handles Ctrl-C, SIGTERM and SIGHUP."""

import contextlib
import os
import select
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from mscvideo._stopping import Stopped, check_stop, forget_stop, request_stop

_PIPE_SIZE = 1 << 16
_DUPLICATE_WINDOW = 0.5  # seconds; wrappers such as timeout(1) pass one signal on twice


@contextlib.contextmanager
def _handled(handle: Callable[[int], None]) -> Iterator[None]:
    """Call `handle` for each signal, but not for its duplicate. A second Ctrl-C exits at once."""
    last: float | None = None

    def receive(number: int, _: object) -> None:
        nonlocal last
        if last is not None and time.monotonic() < last + _DUPLICATE_WINDOW:
            return
        if last is not None and number == signal.SIGINT:
            os._exit(128 + number)
        last = time.monotonic()
        handle(number)

    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # nohup ignores SIGHUP on purpose.
    numbers = [number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, receive) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def stop_on_signals() -> Iterator[None]:
    """Raise `Stopped` on a signal, so that unfinished output is cleaned up."""
    hooks = sys.unraisablehook, sys.excepthook

    # Where a callback discards `Stopped`, Python or Cython would print it.
    def unraisable(event: Any) -> None:
        if not isinstance(event.exc_value, Stopped):
            hooks[0](event)

    def uncaught(kind: type[BaseException], error: BaseException, traceback: Any) -> None:
        if not isinstance(error, Stopped):
            hooks[1](kind, error, traceback)

    sys.unraisablehook, sys.excepthook = unraisable, uncaught
    try:
        with _handled(request_stop):
            try:
                yield
            finally:
                check_stop()  # also in place of any error that a discarded `Stopped` led to
    finally:
        sys.unraisablehook, sys.excepthook = hooks
        forget_stop()


def exit_on_signals() -> contextlib.AbstractContextManager[None]:
    """For output that needs no cleaning up. A thread that is blocked on a full pipe could not be stopped otherwise."""
    return _handled(lambda number: os._exit(128 + number))


def input_status(word: str) -> os.stat_result | None:
    with contextlib.suppress(OSError, ValueError):
        return os.fstat(0) if word == "-" else os.stat(word)
    return None


def live_input(inputs: Sequence[str]) -> os.stat_result | None:
    """The input's status if it is a pipe, a socket or a device, which may never end; else None."""
    status = input_status(inputs[0]) if len(inputs) == 1 else None
    return status if status and stat.S_IFMT(status.st_mode) in (stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR) else None


@dataclass
class Recording:
    begun: bool = False  # the first frame has been read
    signal: int = 0  # the one that ended it

    def stopped(self) -> bool:
        return self.signal != 0


def finish_on_signals(live: os.stat_result, recording: Recording) -> contextlib.AbstractContextManager[None]:
    """Make a signal end the live input, so that the frames that have arrived are coded."""

    def finish(number: int) -> None:
        recording.signal = recording.signal or number
        if not _end_input(live) and not recording.begun:
            request_stop(number)  # a named pipe that nobody has opened yet

    return _handled(finish)


def _end_input(live: os.stat_result) -> bool:
    """Replace the input with a closed pipe that holds only what has arrived, and return whether it was open.

    Python retries an interrupted read, so the reader then reaches the end of its input.
    """
    descriptors = [descriptor for descriptor in range(256) if _is_open_on(descriptor, live)]
    if not descriptors:
        return False
    remainder, feed = os.pipe()
    with contextlib.suppress(OSError):
        if select.select(descriptors[:1], [], [], 0)[0]:
            os.set_blocking(feed, False)
            os.write(feed, os.read(descriptors[0], _PIPE_SIZE))
    os.close(feed)
    for descriptor in descriptors:
        if descriptor not in (1, 2):  # a socket can be the output too
            os.dup2(remainder, descriptor)
    os.close(remainder)
    return True


def _is_open_on(descriptor: int, status: os.stat_result) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), status)
    except OSError:
        return False
