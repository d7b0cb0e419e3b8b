"""Fills the compile cache ahead of time, from the catalogue."""

import time
from pathlib import Path
from typing import NamedTuple

from mscvideo._jit import cache, catalogue, cpus, processes, schedule


class CompileError(Exception):
    pass


class Filled(NamedTuple):
    kernels: int
    compiled: int  # of those; the others were there already
    folder: Path


def fill_cache(decoding_only: bool, level: str | None, cores: int) -> Filled:
    """Compile for a level of CPUs, or else for this very one."""
    cpu, listings = cpus.level(level) if level else cpus.usable()[0], catalogue.listings()

    def missing(numbers: list[int]) -> list[int]:
        return [number for number in numbers if cache.read(listings[number].entry, cpu) is None]

    wanted = [number for number, listing in enumerate(listings) if listing.decodes or not decoding_only]
    plan = missing(wanted)
    count, folder = len(plan), cache.writable_folder()
    if not plan:
        return Filled(len(wanted), 0, folder or cache.folders()[0][0])
    if folder is None:
        raise CompileError("no folder for compiled code is writable; name one in NUMBA_CACHE_DIR")
    with schedule.Progress() as progress:
        try:
            processes.start(schedule.useful_processes(plan, cores), cpu)
            processes.send(plan)
            while processes.running() and (plan := missing(plan)):
                progress.report(len(wanted) - len(plan), len(wanted))
                time.sleep(2 * schedule.POLL_SECONDS)
        finally:
            processes.stop()
        left = missing(plan) if cpu == cpus.usable()[0] else []  # whatever workers could not do
        while left:
            progress.report(len(wanted) - len(left), len(wanted))
            schedule.settle_first(left)
    if plan := missing(plan):
        first = listings[plan[0]].entry
        raise CompileError(f"could not compile or store {len(plan)} of the kernels in {folder}, such as {first}")
    return Filled(len(wanted), count, folder)
