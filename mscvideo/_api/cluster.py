"""An executor on a Dask cluster."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from mscvideo._errors import Error, OptionError, OutputError

_MAX_TASKS = 256


class _DaskExecutor(ThreadPoolExecutor):
    """Waits for each task on a thread, so that losing the scheduler raises an error instead of hanging."""

    def __init__(self, client: Any) -> None:
        super().__init__(_MAX_TASKS, "mscvideo-dask")
        self._client = client

    def submit(self, work: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._run, functools.partial(work, *arguments, **keywords))

    def _run(self, task: Callable[[], Any]) -> Any:
        try:
            # The frames travel inside the task, so the scheduler can run it again when a worker is lost.
            return self._client.submit(task, pure=False).result()
        except Error:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise OutputError(f"the cluster could not code a group ({cause})") from error


@contextlib.contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connects to the scheduler at `address`. The cluster's workers need the same release of mscvideo."""
    try:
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
    with _DaskExecutor(client) as executor, client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield executor
