import threading

import pytest

from mscvideo._workers import Workers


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
