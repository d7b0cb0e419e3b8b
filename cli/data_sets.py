"""The flags and the progress bar that encode and decode have for whole trees."""

import argparse
import contextlib
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from mscvideo._errors import InputError, OptionError
from mscvideo._settings import thread_count
from mscvideo._stopping import Stopped

from .terminal import counted, printable, say

if TYPE_CHECKING:
    from mscvideo._data_sets.report import Outcome
    from mscvideo._data_sets.runs import Run


def add_tree_flags(parser: argparse.ArgumentParser, summary: str) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("whole data sets")
    add = group.add_argument
    add("-r", "--recursive", action="store_true", help=summary)
    add("--dry-run", action="store_true", help="list what would be done, and write nothing")
    add("--include", action="append", default=[], metavar="PATTERN", help="only the paths that match; may be repeated")
    add("--exclude", action="append", default=[], metavar="PATTERN", help="not the paths that match; may be repeated")
    return group


def check_tree_flags(arguments: argparse.Namespace, only_with: list[str], only_without: list[str]) -> None:
    """The lists have the command's own flags that need --recursive, and those that cannot be combined with it."""
    for name in only_without if arguments.recursive else ["dry_run", "include", "exclude", *only_with]:
        if getattr(arguments, name) not in (None, False, [], slice(None)):
            fault = "is for one clip, and cannot be combined with" if arguments.recursive else "needs"
            raise OptionError(f"--{name.replace('_', '-')} {fault} --recursive")
    if "" in (pattern.strip("/") for pattern in (*arguments.include, *arguments.exclude)):
        raise OptionError("a pattern is empty")


def run_on_tree(arguments: argparse.Namespace, work: Callable[["Run"], None], nothing: str) -> int:
    """`nothing` is the error for a tree without anything to do."""
    from mscvideo._api.cluster import dask_client
    from mscvideo._data_sets.patterns import Patterns
    from mscvideo._data_sets.report import Report, Status
    from mscvideo._data_sets.runs import Run

    from .tree_table import closing_lines

    report, patterns = Report(_say_failure), Patterns(arguments.include, arguments.exclude)
    threads = thread_count(arguments.threads)
    try:
        with contextlib.ExitStack() as stack:
            remote = arguments.scheduler and not arguments.dry_run
            client = stack.enter_context(dask_client(arguments.scheduler)) if remote else None
            bar = stack.enter_context(contextlib.closing(_Bar(arguments.quiet)))
            work(Run(patterns, report, bar, arguments.dry_run, arguments.force, threads, client))
    except Stopped:
        done = counted(report.count(Status.NEW, Status.REPLACED, Status.UNCHANGED), "sequence")
        if not arguments.dry_run:
            say(f"mscvideo: stopped by a signal, with {done} finished; the same command goes on from there")
        raise
    for line in closing_lines(report, arguments.dry_run) if arguments.dry_run or not arguments.quiet else ():
        print(printable(line)) if arguments.dry_run else say(line)
    if not report.outcomes:
        raise InputError(nothing)
    return int(report.count(Status.FAILED) > 0)


def _say_failure(outcome: "Outcome") -> None:
    named = outcome.cause.startswith(f"{outcome.source}: ")
    say(f"mscvideo: error: {outcome.cause if named else f'{outcome.source}: {outcome.cause}'}")


class _Bar:
    """One bar for the whole run, if stderr is a terminal. It counts the files found, and then the bytes read."""

    def __init__(self, quiet: bool) -> None:
        self._bar: Any = None
        self._sequences = 0
        if not quiet and sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            self._bar = tqdm(desc="looking", unit=" files", leave=False, dynamic_ncols=True, miniters=0, smoothing=0)

    def found(self, files: int) -> None:
        if self._bar is not None:
            self._bar.update(files)

    def begin(self, total: int, sequences: int) -> None:
        self._sequences = sequences
        if self._bar is not None:
            self._bar.unit, self._bar.unit_scale = "B", True
            self._bar.set_description_str(f"0/{sequences} sequences", refresh=False)
            self._bar.reset(total)

    def advance(self, done: int, sequences: int) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"{sequences}/{self._sequences} sequences", refresh=False)
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
