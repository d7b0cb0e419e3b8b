"""Runs tasks on a Dask cluster."""

import functools
import queue
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mscvideo._api.cluster import DaskExecutor
from mscvideo._data_sets.processes import Advance, run_here
from mscvideo._data_sets.report import Report, cause_of
from mscvideo._data_sets.tasks import Means, Result, Results, T, Task
from mscvideo._errors import OutputError
from mscvideo._stopping import check_stop

_POLL = 0.2  # seconds
_FED_BY_ONE_READER = 8  # about as many cores as one process can keep busy with frames


def run_on_cluster(
    tasks: Sequence[T], staging: Path, threads: int | None, advance: Advance, client: Any, report: Report
) -> Results[T]:
    """A worker takes a whole sequence. One that would hold up the rest is read here, and its groups are sent out."""
    slots = min(sum(client.nthreads().values()), _FED_BY_ONE_READER)
    total = sum(task.weight for task in tasks)
    remote = []
    with DaskExecutor(client) as executor:
        means = Means(threads, executor)
        for task in sorted(tasks, key=lambda task: -task.weight):
            if task.has_many_groups and task.weight * slots > total:
                yield task, run_here(task, staging, advance, means)
            else:
                remote.append(task)
        for task, result in _run_remotely(remote, staging, client):
            if result is None:
                report.note("workers could not see the files under the same paths, so this process read and wrote them")
            yield task, result or run_here(task, staging, advance, means)


def _run_remotely(tasks: Sequence[T], staging: Path, client: Any) -> Iterator[tuple[T, Result | None]]:
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending = {}
    for task in tasks:
        check_stop()
        # Within a partial, Dask does not search the task's long lists for futures.
        future = client.submit(functools.partial(_run_if_visible, task, staging), pure=False)
        pending[future.key] = task, future
        future.add_done_callback(done.put)
    while pending:
        check_stop()
        if client.status != "running":
            raise OutputError("the connection to the Dask scheduler was lost; the same command goes on from here")
        try:
            task, future = pending.pop(done.get(timeout=_POLL).key)
        except queue.Empty:
            continue
        try:
            result = future.result()
        except Exception as error:
            result = task.failure(f"the cluster could not run it ({cause_of(error)})")
        yield task, result


def _run_if_visible(task: Task, staging: Path) -> Result | None:
    return task.run(staging, Means()) if staging.is_dir() and task.sources[0].exists() else None
