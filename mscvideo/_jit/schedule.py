"""Shares out the compiling of a job's kernels among this process, its workers, and others that use the same cache.

A process compiles an entry only while it holds that entry's lock. The job's own process takes each entry as it comes
to need it. Its workers run ahead through those that similar jobs needed, the largest first.
"""

import contextlib
import importlib
import logging
import math
import time
from collections.abc import Iterator
from typing import Self

from numba.core.compiler_lock import global_compiler_lock

from mscvideo._jit import cache, catalogue, cpus, locks, processes, signatures
from mscvideo._jit.cache import Entry

POLL_SECONDS = 0.05
_PATIENCE_SECONDS = 300  # a process that holds a lock for longer has probably been suspended
_WORKER_SIZE = 40  # in the catalogue's kilobytes; less is compiled sooner than a worker starts

_LOG = logging.getLogger("mscvideo.compile")
_used: set[Entry] = set()  # by the jobs of this process
_planned: set[Entry] = set()  # all that was missing when it was needed or likely
_settled: set[Entry] = set()  # known to be in the cache or in memory, or else tried in vain
_cores = 1


def allow_cores(count: int) -> None:
    """Say how many processes may compile at once for the job that is starting."""
    global _cores
    _cores = count


@contextlib.contextmanager
def turn(entry: Entry) -> Iterator[None]:
    """Surrounds the loading or compiling of an entry. It begins once that is cached, or is for this process to do."""
    if global_compiler_lock.is_locked():  # by `settle`, which has the turn already
        yield
        return
    _used.add(entry)
    if cache.read(entry) is not None:
        if processes.running():
            _plan(entry)
        with global_compiler_lock:
            yield
        return
    _planned.add(entry)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with Progress() as progress:
        while True:
            plan = _plan(entry)
            progress.report(len(_planned & _settled), len(_planned))
            with global_compiler_lock, locks.claim(_lock_name(entry)) as claimed:
                if claimed or time.monotonic() > deadline:
                    yield
                    _settled.add(entry)
                    return
            if not any(settle(number) for number in sorted(plan, reverse=True)):  # the smallest, to be back soon
                time.sleep(POLL_SECONDS)


def settle(number: int) -> bool:
    """Compile an entry of the catalogue, unless it is cached. Returns False if another process is at it."""
    entry = catalogue.listings()[number].entry
    if _is_settled(entry):
        return True
    try:
        kernel = getattr(importlib.import_module(entry.module), entry.name)
        arguments = tuple(map(signatures.from_text, entry.arguments))
        with global_compiler_lock, locks.claim(_lock_name(entry)) as claimed:
            if not claimed:
                return False
            kernel.compile(arguments)
    except Exception:  # an outdated signature can raise anything, and a job that needs the kernel will try again
        _LOG.debug("the catalogue's %s does not match the source", entry, exc_info=True)
    _settled.add(entry)
    return True


def settle_first(plan: list[int]) -> None:
    """Settle the first entry that no other process is at, and take it off the plan. If there is none, wait a little."""
    for number in plan:
        if settle(number):
            return plan.remove(number)
    time.sleep(POLL_SECONDS)


def useful_processes(plan: list[int], cores: int) -> int:
    """More would only wait for the one that compiles the largest entry."""
    sizes = [catalogue.listings()[number].size for number in plan]
    return min(cores, math.ceil(sum(sizes) / max([*sizes, _WORKER_SIZE])))


class Progress:
    """Logs how far compiling is. The record's `progress` has the two counts, or None when the wait is over."""

    def __init__(self) -> None:
        self._counts: tuple[int, int] | None = None

    def report(self, ready: int, total: int) -> None:
        if self._counts != (ready, total):
            self._counts = ready, total
            _LOG.info("compiling: %d of %d kernels are ready", ready, total, extra={"progress": self._counts})

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._counts:
            _LOG.debug("the wait for the compiler is over", extra={"progress": None})


def _plan(needed: Entry) -> list[int]:
    """Set the workers to the other likely entries that are missing, and return those."""
    if not locks.available():
        return []
    listings = catalogue.listings()
    missing = [number for number in catalogue.likely(_used.copy()) if not _is_settled(listings[number].entry)]
    _planned.update([listings[number].entry for number in missing])
    plan = [number for number in missing if listings[number].entry != needed]
    processes.start(useful_processes(missing, _cores) - 1)
    processes.send(plan)
    return plan


def _is_settled(entry: Entry) -> bool:
    if entry not in _settled and cache.read(entry) is not None:
        _settled.add(entry)
    return entry in _settled


def _lock_name(entry: Entry) -> str:
    return cache.file_name(entry, cpus.usable()[0])
