import os
import subprocess
import sys

import numpy as np
import pytest


def pytest_collection_modifyitems(items):
    """One worker makes the two special builds while another makes the usual one, so that none is made twice."""
    items.sort(key=lambda item: item.path.name not in ("test_public_path.py", "test_other_builds.py"))


@pytest.fixture(scope="session")
def make_clip():
    """Makes uint16 frames that all differ: a moving box on a slope, a hole, and noise of the given size."""

    def make(count, height=6, width=8, noise=0):
        y, x = np.mgrid[:height, :width]
        frames = np.stack([1000 + 3 * x + 5 * y + t + 400 * ((x - t) % width < 3) for t in range(count)])
        frames += np.random.default_rng(count).integers(0, noise + 1, frames.shape)
        frames[:, 0, 0] = 0
        return frames.astype(np.uint16)

    return make


@pytest.fixture
def start_command(tmp_path):
    """Starts `mscvideo WORDS` as a process in tmp_path, with pipes."""
    started = []

    def start(*words, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, "-m", "mscvideo_cli", *map(str, words)]
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, **{**pipes, **options}))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
