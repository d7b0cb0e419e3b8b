import os
import select
import sys

import numpy as np
import pytest
from toy_kernels import compiled, wait_until

import mscvideo
from mscvideo._jit import schedule

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="each process compiles by itself there")

JOB = "print(first(0), second(0))\n"

IN_A_DATA_LOADER = """
import multiprocessing
print("script", flush=True)

def job():
    allow_cores(2)
    print(first(0), second(0), os.getpid())

child = multiprocessing.get_context("fork").Process(target=job, daemon=True)
child.start()
child.join()
"""


def test_a_worker_compiles_what_the_job_will_need_and_no_more(start_toy, tmp_path):
    output, errors = start_toy(IN_A_DATA_LOADER, FIRST_AWAITS_SECOND="1").communicate()
    *printed, job = output.split()
    assert (printed, errors) == (["script", "1", "2"], "")
    (first, own), (second, other) = sorted(compiled(tmp_path))
    assert (first, second) == ("first", "second") and own == int(job) != other


@pytest.mark.parametrize(
    "setting",
    [
        "import subprocess; subprocess.Popen = None; allow_cores(1)",
        "sys.executable = 'missing/python'; allow_cores(2)",
        "import tempfile; tempfile.TemporaryFile = lambda dir: open(dir); allow_cores(2)",
    ],
    ids=["one core", "no interpreter", "no writable folder"],
)
def test_a_job_can_compile_by_itself(start_toy, tmp_path, setting):
    job = start_toy(f"{setting}\n{JOB}", XDG_CACHE_HOME=str(tmp_path))
    assert job.communicate() == ("1 2\n", "")
    assert compiled(tmp_path) == [("first", job.pid), ("second", job.pid)]


def test_jobs_that_start_at_once_compile_once_between_them(start_toy, tmp_path):
    """Whichever takes `first` cannot go on until another, while it waits for that, has taken `second`."""
    jobs = [start_toy(JOB, FIRST_AWAITS_SECOND="1") for _ in range(2)]
    assert [job.communicate() for job in jobs] == [("1 2\n", "")] * 2
    assert sorted(name for name, _ in compiled(tmp_path)) == ["first", "second"]


def test_a_killed_job_leaves_no_worker_and_no_lock(start_toy, tmp_path):
    """Not even if it has forked a child that outlives it."""
    os.mkfifo(tmp_path / "pipe")
    program = (
        "allow_cores(2); first(0)\nif not os.fork(): wait_until(Path('end').exists)\nelse: print(flush=True); second(0)"
    )
    job = start_toy(program, SECOND_HANGS="1", FIRST_AWAITS_SECOND="1")
    try:
        wait_until(lambda: "second" in dict(compiled(tmp_path)))  # or opening the pipe would wait for ever
        with open(tmp_path / "pipe") as held_by_the_worker:
            job.stdout.readline()
            job.kill()
            assert select.select([held_by_the_worker], [], [], 60)[0] and held_by_the_worker.read() == ""
        later = start_toy(JOB)
        wait_until(lambda: later.poll() is not None)
        assert later.communicate() == ("1 2\n", "") and compiled(tmp_path)[2:] == [("second", later.pid)]
    finally:
        (tmp_path / "end").touch()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_job_allows_as_many_cores_as_it_has_threads(monkeypatch, threads):
    monkeypatch.setattr(schedule, "_cores", 0)
    data = mscvideo.encode(np.ones((2, 4, 4), np.uint16), lossless=True, threads=threads)
    after_encoding, schedule._cores = schedule._cores, 0
    mscvideo.decode(data, threads=threads)
    assert after_encoding == schedule._cores == threads
