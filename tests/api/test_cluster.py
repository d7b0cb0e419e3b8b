import os
import signal
import time

import numpy as np
import pytest

import mscvideo
from mscvideo._api.cluster import dask_executor
from mscvideo_cli.main import main

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=50, **options) as cluster:
        yield cluster


def test_a_cluster_gives_the_local_bytes_also_when_a_worker_is_stopped(cluster, make_clip, tmp_path):
    frames = make_clip(40, 24, 32, noise=9)
    expected = mscvideo.encode(frames, lossless=True, keyint=2)

    def stopping_one():
        for number, frame in enumerate(frames):
            if number == 12:  # six groups are out, and the workers are still importing the encoder
                while not (busy := [worker for worker in cluster.scheduler.workers.values() if worker.processing]):
                    time.sleep(0.01)
                os.kill(cluster.workers[busy[0].name].pid, signal.SIGKILL)
            yield frame

    with dask_executor(cluster.scheduler_address) as executor:
        assert mscvideo.encode(stopping_one(), lossless=True, keyint=2, executor=executor) == expected
        with pytest.raises(mscvideo.OutputError, match="ZeroDivisionError"):
            executor.submit(divmod, 1, 0).result()

    np.save(tmp_path / "a.npy", frames)
    words = ["encode", str(tmp_path / "a.npy"), "--lossless", "--keyint", "2", "-o"]
    assert main([*words, str(tmp_path / "far.mscv"), "--scheduler", cluster.scheduler_address]) == 0
    assert main([*words, str(tmp_path / "near.mscv")]) == 0
    assert (tmp_path / "far.mscv").read_bytes() == (tmp_path / "near.mscv").read_bytes()
