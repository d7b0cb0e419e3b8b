"""A command's request to stop, which must keep unfinished output from taking its name.

A signal handler raises `Stopped`, but Python discards an exception in a finaliser or in a callback of FFmpeg or LLVM.
So the request is remembered too. Only the command line makes such requests.
"""

import contextlib
from collections.abc import Iterator

_requests: list[int] = []
_committing = False


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        self.number = number  # of the signal


def request_stop(number: int) -> None:
    """Raise `Stopped`: at once, or when the output that is being committed is in place."""
    _requests.append(number)
    if not _committing:
        check_stop()


def check_stop() -> None:
    if _requests:
        raise Stopped(_requests[0])


def forget_stop() -> None:
    _requests.clear()


@contextlib.contextmanager
def committing() -> Iterator[None]:
    """Surrounds the renaming of finished output. After a request to stop it does not begin, and once begun it ends."""
    global _committing
    check_stop()
    _committing = True
    try:
        yield
    finally:
        _committing = False
    check_stop()
