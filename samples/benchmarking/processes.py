"""The tables that need a fresh process for each figure: peak memory and start-up time."""

import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

from benchmarking.job import Job, progress
from benchmarking.programs import run
from benchmarking.scaling import RMSE
from benchmarking.stretching import UHD, VGA, Size
from benchmarking.table import Table, figure
from benchmarking.timing import in_turns

DEPTH_CASES = ((200, VGA), (44, UHD))  # frames and size; each is more than two groups
FLOW_CASES = ((80, VGA),)
FLOW_RMSE = 0.05

IMPORTS = "import numba, av"
TINY_ENCODE = """
import av, mscvideo, numpy as np
y, x = np.mgrid[:48, :64]
mscvideo.encode([(1000 + 5 * y + 800 * (x > 20 + t)).astype(np.uint16) for t in range(3)])
"""
_SAMPLE = str(Path(__file__).parent.parent / "scene.mkv")
FIRST_COMMANDS = {  # each starts with an empty cache
    "`mscvideo encode samples/scene.mkv`, first run": ["encode", _SAMPLE, "-o", "scene.mscv"],
    "`mscvideo compile --decode-only`": ["compile", "--decode-only"],
    "`mscvideo compile`": ["compile"],
}


def memory(job: Job) -> Table:
    table = Table(["Clip", "Frames", "Peak memory, MB"])
    for clip in job.timed_in("memory"):
        progress(f"{clip.name}: memory")
        frames = job.load(clip)
        cases, rmse = (FLOW_CASES, FLOW_RMSE) if frames.ndim == 4 else (DEPTH_CASES, RMSE)
        _peak_bytes(frames, *cases[0], rmse)  # compiles the kernels if need be, which takes memory too
        for count, size in cases:
            megabytes = _peak_bytes(frames, count, size, rmse) / 1e6
            table.rows.append([clip.name, f"{count} of {size[0]}x{size[1]}", figure(megabytes, 0)])
    return table


def _peak_bytes(frames: np.ndarray, count: int, size: Size, rmse: float) -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clip.npy")
        np.save(path, frames)
        command = [sys.executable, "-m", "benchmarking.memory_probe", *map(str, (path, count, *size, rmse))]
        return int(run(command, "the memory probe", Path(__file__).parent.parent))


def start_up(job: Job) -> Table:
    """The first encode fills an empty compile cache, and the later ones find it warm."""
    progress("start-up")
    with tempfile.TemporaryDirectory() as cache:
        env = {**os.environ, "NUMBA_CACHE_DIR": cache}
        # -P keeps Python from importing a copy of mscvideo that lies in the current folder.
        imports, encode = (
            partial(run, [sys.executable, "-P", "-c", code], "Python", env=env) for code in (IMPORTS, TINY_ENCODE)
        )
        first = in_turns({"Encoding a tiny clip, first run": encode}, 1)
        later = in_turns({f"`{IMPORTS}`": imports, "Encoding a tiny clip, warm cache": encode}, job.runs)
    for title, words in FIRST_COMMANDS.items():
        with tempfile.TemporaryDirectory() as cache:
            command, env = [sys.executable, "-m", "mscvideo_cli", *words], {**os.environ, "NUMBA_CACHE_DIR": cache}
            first |= in_turns({title: partial(run, command, "mscvideo", Path(cache), env)}, 1)
    seconds = {title: median(times) for title, times in (later | first).items()}
    base = seconds[f"`{IMPORTS}`"]
    rows = [[title, figure(value, 1), figure(value / base, 1)] for title, value in seconds.items()]
    return Table(["Process", "Seconds", "Over the imports"], rows)
