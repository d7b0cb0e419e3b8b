"""Messages and progress bars on stderr."""

import contextlib
import logging
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from mscvideo._stopping import check_stop

T = TypeVar("T")


def printable(text: str) -> str:
    """Escapes control characters. Names come from files, and must not break the line or control the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    """One line on stderr, above any progress bar."""
    if sys.stderr:
        with contextlib.suppress(OSError):
            print("\r\x1b[K" * sys.stderr.isatty() + printable(text), file=sys.stderr, flush=True)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def progress(items: Iterable[T], total: int | None = None, quiet: bool = False) -> Iterator[T]:
    """The items, counted as frames by a bar if stderr is a terminal. It raises `Stopped` after a signal."""
    with contextlib.ExitStack() as stack:
        if not quiet and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            items = stack.enter_context(tqdm(items, total=total, unit=" frames", leave=False, dynamic_ncols=True))
        for item in items:
            check_stop()
            yield item
    check_stop()


class _Notice(logging.Handler):
    """Says once that kernels are being compiled. On a terminal, a line below that counts them while the job waits."""

    def __init__(self, quiet: bool) -> None:
        super().__init__()
        self._quiet, self._said = quiet, False

    def emit(self, record: logging.LogRecord) -> None:
        counts = getattr(record, "progress", None)
        if counts:
            check_stop()  # or a signal would wait until the job's other threads have compiled all that they need
        if self._quiet:
            return
        if not self._said and record.levelno >= logging.INFO:
            self._said = True
            usual = "compiling; later runs start at once"
            say(f"mscvideo: {record.getMessage() if record.levelno >= logging.WARNING else usual}")
        if hasattr(record, "progress") and sys.stderr and sys.stderr.isatty():
            with contextlib.suppress(OSError):
                line = f"{counts[0]} of {counted(counts[1], 'kernel')}" if counts else ""
                print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)


@contextlib.contextmanager
def announce_compiling(quiet: bool) -> Iterator[None]:
    logger, notice = logging.getLogger("mscvideo.compile"), _Notice(quiet)
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(notice)
    try:
        yield
    finally:
        logger.removeHandler(notice)
        logger.setLevel(level)
