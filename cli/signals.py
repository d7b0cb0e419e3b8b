"""Ctrl-C and SIGTERM."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator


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
    """Make each signal an exception, so that unfinished output is cleared away."""

    def stop(number: int) -> None:
        raise Stopped(number)

    return _handled(stop)


@contextlib.contextmanager
def finish_on_signals(from_stdin: bool) -> Iterator[list[int]]:
    """Only note a signal, in the list that this gives. Ctrl-C after that stops at once."""
    received: list[int] = []

    def note(number: int) -> None:
        if received and number == signal.SIGINT:
            raise Stopped(number)
        received.append(number)
        if from_stdin:  # a read that is waiting is tried again, and now meets the end of the input
            with open(os.devnull, "rb") as nothing:
                os.dup2(nothing.fileno(), 0)

    with _handled(note):
        yield received
