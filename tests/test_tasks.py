import gc
import random
import threading
import weakref
from concurrent.futures import CancelledError

import pytest

from mscvideo._tasks import Task, TaskGraph
from mscvideo._workers import Workers

PATIENCE = 60  # seconds; only a failing test waits so long


def run(graph, workers, in_pool):
    return workers.submit(graph.run).result() if in_pool else graph.run()


@pytest.mark.parametrize("in_pool", [False, True])
@pytest.mark.parametrize("threads", [1, 3])
def test_work_gets_the_results_that_it_needs(threads, in_pool):
    with Workers(threads) as workers:
        graph, tasks = TaskGraph(workers, 4), [Task(1), Task(1)]
        for _ in range(30):
            tasks.append(graph.add(sum, tasks[-2:]))
        run(graph, workers, in_pool)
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
        run(graph, workers, seed % 2)
    assert seen == [True] * count


@pytest.mark.parametrize("in_pool", [False, True])
def test_tasks_that_do_not_need_each_other_run_at_once(in_pool):
    meeting = threading.Barrier(3, timeout=PATIENCE)
    with Workers(3) as workers:
        graph = TaskGraph(workers, 8)
        first = graph.add(len)
        tasks = [graph.add(lambda _: meeting.wait(), [first]) for _ in range(3)]
        run(graph, workers, in_pool)
    assert sorted(task.result for task in tasks) == [0, 1, 2]


@pytest.mark.parametrize("in_pool", [False, True])
@pytest.mark.parametrize("threads", [1, 2])
def test_an_error_is_raised_and_no_dependent_task_runs(threads, in_pool):
    ran = []
    with Workers(threads) as workers:
        graph = TaskGraph(workers, 8)
        graph.add(ran.append, [graph.add(lambda results: results[0])])
        with pytest.raises(IndexError):
            run(graph, workers, in_pool)
    assert not ran


def test_closing_the_pool_ends_a_graph():
    workers, ran, busy = Workers(2), [], threading.Event()

    def block(_):
        busy.set()
        while not workers.closed:
            threading.Event().wait(0.001)

    graph = TaskGraph(workers, 8)
    graph.add(ran.append, [graph.add(block)])
    running = workers.submit(graph.run)
    assert busy.wait(PATIENCE)
    workers.close()
    assert isinstance(running.exception(PATIENCE), CancelledError)
    assert not ran


def test_graphs_finish_when_they_take_every_thread_of_their_pool():
    meeting = threading.Barrier(2, timeout=PATIENCE)

    def run_one(number):
        graph = TaskGraph(workers, 8)
        first = graph.add(lambda _: meeting.wait())
        last = graph.add(sum, [graph.add(lambda _: number, [first]) for _ in range(5)])
        graph.run()
        return last.result

    with Workers(2) as workers:
        assert workers.map(run_one, range(6)) == [5 * number for number in range(6)]


def test_a_runner_that_ran_out_of_work_comes_back_for_more():
    meeting, first_is_done = threading.Barrier(2, timeout=PATIENCE), threading.Event()

    def slow(_):
        meeting.wait()
        first_is_done.wait(PATIENCE)
        threading.Event().wait(0.01)

    with Workers(2) as workers:
        graph = TaskGraph(workers, 8)
        needs = [graph.add(lambda _: (meeting.wait(), first_is_done.set())), graph.add(slow)]
        tasks = [graph.add(lambda _: (meeting.wait(), threading.get_ident()), needs) for _ in range(2)]
        graph.run()
    assert threading.get_ident() in [task.result[1] for task in tasks]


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


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_shared_work_is_done_once_and_before_its_task_goes_on(threads):
    def work(_):
        done = []
        graph.run_both(lambda: threading.Event().wait(0.0002), lambda: done.append(threading.Event().wait(0.0004)))
        return len(done)

    with Workers(threads) as workers:
        graph = TaskGraph(workers, 3)
        tasks = [graph.add(work) for _ in range(40)]
        graph.run()
    assert [task.result for task in tasks] == [1] * 40
