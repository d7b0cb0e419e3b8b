"""Handles Ctrl-C, SIGTERM and SIGHUP."""

import contextlib
import os
import select
import signal
import stat
import threading
import time
from collections.abc import Callable, Iterator, Sequence

_PIPE_SIZE = 1 << 16
_DUPLICATE_WINDOW = 0.5  # seconds; wrappers such as timeout(1) pass one signal on twice


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number


@contextlib.contextmanager
def _handled(handle: Callable[[int], None]) -> Iterator[None]:
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # nohup ignores SIGHUP on purpose.
    numbers = [number for number in numbers if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, lambda number, _: handle(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def stop_on_signals() -> contextlib.AbstractContextManager[None]:
    """Raise `Stopped` on each signal, so that unfinished output is cleaned up."""

    def stop(number: int) -> None:
        raise Stopped(number)

    return _handled(stop)


def live_input(inputs: Sequence[str]) -> os.stat_result | None:
    """The input's status if it is a pipe or a socket, on which a read can block for ever; else None."""
    with contextlib.suppress(OSError, ValueError):
        status = os.fstat(0) if inputs[0] == "-" else os.stat(inputs[0])
        if len(inputs) == 1 and (stat.S_ISFIFO(status.st_mode) or stat.S_ISSOCK(status.st_mode)):
            return status
    return None


@contextlib.contextmanager
def finish_on_signals(live: os.stat_result | None) -> Iterator[list[int]]:
    """Append each signal to the yielded list, and make a live input end. A second Ctrl-C exits at once."""
    received: list[int] = []
    since = 0.0

    def note(number: int) -> None:
        nonlocal since
        received.append(number)
        if len(received) == 1:
            since = time.monotonic()
            if live and not _end_input(live):
                raise Stopped(number)  # a named pipe that nobody has opened yet
        elif number == signal.SIGINT and time.monotonic() > since + _DUPLICATE_WINDOW:
            os._exit(128 + number)

    with _handled(note):
        yield received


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
