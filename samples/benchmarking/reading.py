"""The table of what reading costs at the usual size, at ten times the length, and at ten times the frame area."""

import math
import time
import tracemalloc
from statistics import mean

import numpy as np

import mscvideo
from benchmarking.job import Job, progress
from benchmarking.scaling import RMSE
from benchmarking.stretching import VGA, stretched
from benchmarking.table import Table, figure

CASES = ((32, VGA), (320, VGA), (32, (2048, 1504)))  # frames and size
LONE_FRAMES = 11


def reading(job: Job) -> Table:
    table = Table(
        ["Clip", "Frames", "In order, ns a pixel", "One frame, ms", "Memory in order, MB", "For one frame, MB"]
    )
    for clip in job.timed_in("frame-size"):
        for count, size in CASES:
            progress(f"{clip.name}: reading {count} frames of {size[0]}x{size[1]}")
            data = mscvideo.encode(stretched(job.load(clip), count, size), rmse=RMSE)
            numbers = np.linspace(0, count - 1, LONE_FRAMES).astype(int).tolist()
            megabytes = [_peak_bytes(data, number) / 1e6 for number in (None, numbers[1])]
            in_order = _cpu_seconds(data, None) * 1e9 / (count * math.prod(size))
            alone = mean(_cpu_seconds(data, number) for number in numbers) * 1e3
            figures = figure(in_order, 1), *(figure(value, 0) for value in (alone, *megabytes))
            table.rows.append([clip.name, f"{count} of {size[0]}x{size[1]}", *figures])
    return table


def _read(data: bytes, number: int | None) -> None:
    """One frame, or with None all of them in order."""
    with mscvideo.open(data, threads=1) as clip:
        for _ in clip if number is None else [clip[number]]:
            pass


def _cpu_seconds(data: bytes, number: int | None) -> float:
    start = time.process_time()
    _read(data, number)
    return time.process_time() - start


def _peak_bytes(data: bytes, number: int | None) -> int:
    """Of what is allocated anew, after a first reading has loaded the kernels and filled the pools."""
    _read(data, number)
    tracemalloc.start()
    try:
        _read(data, number)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
