import gc
import threading
import weakref
from concurrent.futures import Future

import pytest

from mscvideo._workers import Workers


@pytest.mark.parametrize("threads", [1, 3])
def test_work_gets_the_results_that_it_needs(threads):
    with Workers(threads) as workers:
        futures = [workers.submit(int, 1), workers.submit(int, 1)]
        for _ in range(30):
            futures.append(workers.after(futures[-2:], sum))
        assert futures[-1].result() == 2178309


def test_a_failure_or_a_closed_pool_reaches_the_dependent_tasks():
    failing, late = Future(), Future()
    with Workers(2) as workers:
        failed, dropped = workers.after([workers.after([failing], sum)], sum), workers.after([late], sum)
        failing.set_exception(KeyError())
        assert isinstance(failed.exception(10), KeyError)
    late.set_result(1)
    assert isinstance(dropped.exception(10), RuntimeError)


def test_a_result_is_freed_without_the_garbage_collector():
    gc.disable()
    try:
        with Workers(2) as workers:
            first = workers.submit(threading.Event)
            kept = weakref.ref(first.result())
            assert workers.after([first], len).result() == 1
        del first
        assert kept() is None
    finally:
        gc.enable()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("likely", [False, True])
def test_work_ahead_is_done_once_even_if_every_thread_waits_for_some(threads, likely):
    calls = []

    def task(number):
        with workers.ahead(lambda: calls.append(number) or -number, likely) as result:
            return result()

    with Workers(threads) as workers:
        assert workers.map(task, range(8)) == [-number for number in range(8)]
    assert sorted(calls) == list(range(8))


def test_an_idle_thread_starts_on_likely_work():
    started = threading.Event()
    with Workers(2) as workers, workers.ahead(started.set, True):
        assert started.wait(60)
