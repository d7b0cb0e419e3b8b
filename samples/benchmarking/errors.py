"""The one kind of error that the benchmark reports."""

from collections.abc import Iterator
from contextlib import contextmanager

import mscvideo


class BenchmarkError(Exception):
    """Bad input, or a result that failed its check. The message is one line that names the cause."""


@contextmanager
def naming(clip: str) -> Iterator[None]:
    """Put the clip's name in front of any error's message."""
    try:
        yield
    except (BenchmarkError, mscvideo.Error) as error:
        raise BenchmarkError(f"{clip}: {error}") from None
