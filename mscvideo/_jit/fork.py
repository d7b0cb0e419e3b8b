"""Makes a fork wait until no other thread is importing or compiling the codec.

Both hold locks. The child would inherit those without the thread that releases them, and hang at its own first call.
"""

# Hooks run before a fork in the reverse order of their registration. These two modules take locks in theirs, which an
# import or the compiler may need, so they must register first.
import concurrent.futures.thread  # noqa: F401
import contextlib
import functools
import importlib
import logging  # noqa: F401
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

T = TypeVar("T")

# Other libraries' locks, which any thread may take at any time. A fork takes them in this order.
FOREIGN_LOCKS: list[contextlib.AbstractContextManager[Any]] = []

_busy: list[int] = []  # a thread's identifier for each `delay_fork` that it is in
_changed = threading.Condition()
_held: dict[int, contextlib.ExitStack] = {}  # the locks that each forking thread has taken


@contextlib.contextmanager
def delay_fork() -> Iterator[None]:
    """Surrounds an import within a function, or compiling. Any number of threads may be inside at once."""
    thread = threading.get_ident()
    try:
        with _changed:
            _busy.append(thread)
        yield
    finally:
        with _changed, contextlib.suppress(ValueError):  # Ctrl-C came before the thread was listed
            _busy.remove(thread)
            _changed.notify_all()


@functools.cache
def imported(name: str) -> Any:
    """A module that is imported when it is first needed. Later calls cost far less than `delay_fork` does."""
    with delay_fork():
        return importlib.import_module(name)


class cached_property(Generic[T]):
    """Like that of functools, which in Python 3.11 holds one lock for all instances while it computes."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))


def _before_fork() -> None:
    thread = threading.get_ident()
    if thread in _busy:  # the others may be waiting for this thread
        return
    held = _held[thread] = contextlib.ExitStack()
    held.enter_context(_changed)
    _changed.wait_for(lambda: not _busy)
    for lock in FOREIGN_LOCKS:
        held.enter_context(lock)


def _after_fork() -> None:
    if held := _held.pop(threading.get_ident(), None):
        held.close()


def _in_child() -> None:
    global _changed
    _after_fork()
    _changed = threading.Condition()
    _busy[:] = [thread for thread in _busy if thread == threading.get_ident()]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
