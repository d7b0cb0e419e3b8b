import numpy as np
import pytest
from trees import assert_restored, contents, decode, depth, encode, png, put, run, series

from mscvideo._data_sets import cluster as remote
from mscvideo._data_sets.encoding import Encoding

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    """Its workers are threads of this process, which has the kernels loaded."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=2, processes=False, protocol="tcp", silence_logs=50, **options
    ) as cluster:
        yield cluster


def out_of_sight(task, staging):
    return None


@pytest.mark.parametrize("shared", [True, False])
def test_a_cluster_gives_the_local_files(cluster, monkeypatch, shared):
    kept = [path for name in "abcdef" for path in series(f"root/{name}/{{}}.png")]
    kept.append(put("root/long.npy", np.stack([depth(n) for n in range(70)])))
    series("root/bad/{}.png", count=5)
    put("root/bad/1.png", png(depth())[:-20])
    by_groups, work = set(), Encoding.work

    def watched(task, folder, means):
        by_groups.update([task.planned.output] if means.executor else [])
        return work(task, folder, means)

    monkeypatch.setattr(Encoding, "work", watched)
    if not shared:
        monkeypatch.setattr(remote, "_run_if_visible", out_of_sight)
    told = encode("--scheduler", cluster.scheduler_address, status=1)
    assert told.line("7 new, 1 failed") and told.line("error", "bad/1.png", "ends early")
    assert ("could not see the files" in told.text) != shared
    assert by_groups == {"long.mscv"} if shared else len(by_groups) == 8
    run("encode root -r -o local --lossless --preset fast --threads 1")
    assert contents("dest") == contents("local")
    decode("--scheduler", cluster.scheduler_address)
    assert_restored(kept)
