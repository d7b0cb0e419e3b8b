"""The tables of how time scales with threads and with the frame size."""

import math
import time
import zlib
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import mscvideo
from benchmarking.job import Job, progress
from benchmarking.stretching import UHD, VGA, Size, stretched
from benchmarking.table import Table, figure, span
from benchmarking.timing import in_turns, median_ratio

RMSE = 1.5
THREAD_FRAMES = 128  # four groups
SIZE_FRAMES = 6
SIZES = (VGA, UHD)


def threads(job: Job) -> Table:
    gains = defaultdict(list)
    for clip in job.timed_in("threads"):
        progress(f"{clip.name}: threads")
        frames = np.stack(list(stretched(job.load(clip, whole=True), THREAD_FRAMES, VGA)))
        data = mscvideo.encode(frames, rmse=RMSE)
        mscvideo.decode(data)
        works: dict[str, Callable[..., object]] = {
            "Encode": partial(mscvideo.encode, frames, rmse=RMSE),
            "Decode": partial(mscvideo.decode, data),
            "zlib": partial(_deflate, frames),
        }
        for title, work in works.items():
            seconds = in_turns({count: partial(work, threads=count) for count in (1, 2)}, job.runs)
            gains[title].append(median_ratio(seconds[1], seconds[2]))
    rows = [[title, span(values, 1)] for title, values in gains.items()]
    return Table(["Work", "Speed with two threads over one"], rows)


def _deflate(frames: np.ndarray, threads: int) -> None:
    """Work that splits perfectly, to show what the machine's second core is worth."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(zlib.compress, frames))


def frame_size(job: Job) -> Table:
    contents: dict[str, Callable[[Size], np.ndarray]] = {
        clip.name: partial(_tiled, job.load(clip)) for clip in job.timed_in("frame-size")
    }
    contents |= {"Noise": _noise, "Checkerboard": _checkerboard, "Flat": _flat}
    titles = [f"{step}, {width}x{height}" for step in ("Encode", "Decode") for width, height in SIZES]
    table = Table(["Content", *titles])
    for name, make in contents.items():
        progress(f"{name}: frame size")
        _cpu_per_pixel(make(SIZES[0]))  # loads or compiles the kernels
        encoding, decoding = zip(*(_cpu_per_pixel(make(size)) for size in SIZES), strict=True)
        table.rows.append([name, *(figure(nanoseconds, 0) for nanoseconds in encoding + decoding)])
    return table


def _cpu_per_pixel(frames: np.ndarray) -> tuple[float, float]:
    """CPU nanoseconds for encoding and for decoding, summed over all threads."""
    start = time.process_time_ns()
    data = mscvideo.encode(frames, rmse=RMSE)
    middle = time.process_time_ns()
    mscvideo.decode(data)
    pixels = math.prod(frames.shape[:3])
    return (middle - start) / pixels, (time.process_time_ns() - middle) / pixels


def _tiled(frames: np.ndarray, size: Size) -> np.ndarray:
    return np.stack(list(stretched(frames, SIZE_FRAMES, size)))


def _noise(size: Size) -> np.ndarray:
    return np.random.default_rng(0).integers(1, 1024, (SIZE_FRAMES, *size[::-1]), np.uint16)


def _checkerboard(size: Size) -> np.ndarray:
    """Squares of one pixel, which swap their values from frame to frame."""
    board = np.array([[100, 900], [900, 100]], np.uint16)
    return _tiled(np.stack([board, board[::-1]]), size)


def _flat(size: Size) -> np.ndarray:
    return np.full((SIZE_FRAMES, *size[::-1]), 500, np.uint16)
