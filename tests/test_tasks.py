import gc
import random
import threading
import weakref
from concurrent.futures import CancelledError

import pytest

from mscvideo._tasks import Task, TaskGraph
from mscvideo._workers import Workers

PATIENCE = 60  # seconds; only a failing test waits so long


def run(graph, by_owner):
    if by_owner:
        return graph.run()
    with Workers(2) as others:
        return others.submit(graph.run).result()


@pytest.mark.parametrize("by_owner", [False, True])
@pytest.mark.parametrize("threads", [1, 3])
def test_work_gets_the_results_that_it_needs(threads, by_owner):
    with Workers(threads) as workers:
        graph, tasks = TaskGraph(workers, 4), [Task(1), Task(1)]
        for _ in range(30):
            tasks.append(graph.add(sum, tasks[-2:]))
        run(graph, by_owner)
    assert tasks[-1].result == 2178309


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_keep_to_their_needs_their_window_and_their_threads(seed):
    rng, done, running, seen = random.Random(seed), set(), set(), []
    threads, window, count = rng.randint(1, 4), rng.randint(1, 8), 60

    def work(number, needed):
        running.add(number)
        threading.Event().wait(0.0002 * (number % 3))
        seen.append(len(running) <= threads and done >= {*needed, *range(number - window + 1)})
        running.remove(number)
        done.add(number)
        return number

    with Workers(threads) as workers:
        graph, tasks = TaskGraph(workers, window), []
        for number in range(count):
            needs = rng.sample(tasks, min(rng.randint(0, 2), number))
            tasks.append(graph.add(lambda needed, number=number: work(number, needed), needs))
        run(graph, seed % 2)
    assert seen == [True] * count


@pytest.mark.parametrize("by_owner", [False, True])
def test_tasks_that_do_not_need_each_other_run_at_once(by_owner):
    meeting = threading.Barrier(3, timeout=PATIENCE)
    with Workers(3) as workers:
        graph = TaskGraph(workers, 8)
        first = graph.add(len)
        tasks = [graph.add(lambda _: meeting.wait(), [first]) for _ in range(3)]
        run(graph, by_owner)
    assert sorted(task.result for task in tasks) == [0, 1, 2]


@pytest.mark.parametrize("by_owner", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_is_raised_and_no_dependent_task_runs(threads, by_owner):
    ran = []
    with Workers(threads) as workers:
        graph = TaskGraph(workers, 8)
        graph.add(ran.append, [graph.add(lambda results: results[0])])
        with pytest.raises(IndexError):
            run(graph, by_owner)
    assert not ran


@pytest.mark.parametrize("started", [False, True])
def test_closing_the_pool_ends_a_graph_that_another_thread_waits_for(started):
    workers, ran, busy = Workers(2), [], threading.Semaphore(0)

    def block(*_):
        busy.release()
        while not workers.closed:
            threading.Event().wait(0.001)

    graph = TaskGraph(workers, 8)
    graph.add(ran.append, [graph.add(block)])
    for _ in range(0 if started else 2):
        workers.submit(block)
    with Workers(2) as others:
        waiting = others.submit(graph.run)
        assert busy.acquire(timeout=PATIENCE)
        workers.close()
        assert isinstance(waiting.exception(PATIENCE), CancelledError | RuntimeError)
    assert not ran


def test_a_result_is_freed_after_its_last_use_without_the_garbage_collector():
    gc.disable()
    try:
        with Workers(1) as workers:
            graph = TaskGraph(workers, 8)
            watch = graph.add(lambda results: weakref.ref(results[0]), [graph.add(lambda _: threading.Event())])
            last = graph.add(lambda results: results[0](), [watch])
            graph.run()
        assert last.result is None
    finally:
        gc.enable()


def test_an_idle_thread_takes_half_of_a_lone_tasks_work():
    meeting, met = threading.Barrier(2, timeout=PATIENCE), []
    with Workers(2) as workers:
        graph = TaskGraph(workers, 8)
        graph.add(lambda _: graph.run_both(*[lambda: met.append(meeting.wait())] * 2))
        graph.run()
    assert sorted(met) == [0, 1]
