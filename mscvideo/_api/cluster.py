"""An executor on a Dask cluster."""

import contextlib
import functools
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError, ThreadPoolExecutor
from typing import Any

from mscvideo._errors import Error, OptionError, OutputError
from mscvideo._jit.fork import delay_fork

_MAX_TASKS = 256
_POLL = 0.05  # seconds


class DaskExecutor(Executor):
    """Waits for each task on a thread, so that losing the scheduler raises an error instead of hanging.

    A future can be cancelled until it has its result, because a cluster without workers never gives one.
    Once `in_a_hurry()` is true, this process also runs the tasks that the cluster has not finished.
    """

    def __init__(self, client: Any, in_a_hurry: Callable[[], bool] = lambda: False) -> None:
        self._client, self._in_a_hurry = client, in_a_hurry
        self._waiters = ThreadPoolExecutor(_MAX_TASKS, "mscvideo-dask")
        self._local_slot = threading.Lock()  # one group at a time is coded here, which bounds the memory

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        outcome: Future[Any] = Future()
        self._waiters.submit(self._settle, outcome, functools.partial(work, *arguments, **keywords))
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._waiters.shutdown(wait)

    def _settle(self, outcome: Future[Any], task: Callable[[], Any]) -> None:
        with contextlib.suppress(InvalidStateError):  # it was cancelled
            try:
                outcome.set_result(self._run(task, outcome))
            except (Error, MemoryError) as error:
                outcome.set_exception(error)
            except BaseException as error:
                cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
                outcome.set_exception(OutputError(f"the cluster could not code a group ({cause})"))

    def _run(self, task: Callable[[], Any], outcome: Future[Any]) -> Any:
        # The frames travel inside the task, so the scheduler can run it again when a worker is lost.
        remote = self._client.submit(task, pure=False)
        while not remote.done():
            if outcome.cancelled():
                return None
            if self._in_a_hurry() and self._local_slot.acquire(blocking=False):
                try:
                    return task()
                finally:
                    self._local_slot.release()
            time.sleep(_POLL)
        return remote.result()


@contextlib.contextmanager
def dask_executor(address: str, in_a_hurry: Callable[[], bool] = lambda: False) -> Iterator[Executor]:
    # The client closes first, which ends the executor's waiting threads.
    with contextlib.ExitStack() as outer, dask_client(address) as client:
        yield outer.enter_context(DaskExecutor(client, in_a_hurry))


@contextlib.contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """Connects to the scheduler at `address`. The cluster's workers need the same release of mscvideo."""
    try:
        with delay_fork():
            from distributed import Client
            from distributed.comm import get_address_host_port
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install 'mscvideo[dask]'") from None
    for name in ("distributed", "distributed.client"):  # they would repeat our errors, with tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)  # a client that is given a malformed address hangs when it is freed
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OptionError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield client
