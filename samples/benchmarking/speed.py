"""The speed table: each preset's time over x265's and FFV1's."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from statistics import geometric_mean, median

import numpy as np

import mscvideo
from benchmarking import peers, quality, sizes
from benchmarking.errors import BenchmarkError, naming
from benchmarking.job import Job, progress
from benchmarking.stretching import VGA
from benchmarking.table import Table, figure, span
from benchmarking.timing import in_turns, median_ratio
from mscvideo._tools.peers import ffv1

X265_PARAMS, X265_PRESET = "crf=20", "medium"
STEPS = ("encode", "decode")
RATIO_TITLES = {
    ("x265", "encode"): "Encode / x265",
    ("x265", "decode"): "Decode / FFmpeg's HEVC",
    ("ffv1", "encode"): "Lossless encode / FFV1",
    ("ffv1", "decode"): "Lossless decode / FFV1",
}

Works = dict[tuple[str, str], Callable[[], object]]  # by peer or preset, and step


def speed(job: Job) -> Table:
    table = Table(["Preset", *RATIO_TITLES.values(), "Encode, frames/s", "Decode, frames/s"])
    ratios, rates = defaultdict(list), defaultdict(list)
    for clip in job.timed_in("speed"):
        peer = "x265" if clip.psnr else "ffv1"
        if reason := peers.why_missing(peer):
            table.note(f"{peers.TITLES[peer]} was not measured: {reason}.")
            continue
        progress(f"{clip.name}: speed")
        frames = job.load(clip, whole=True)
        with naming(clip.name):
            works = _lossy_works(frames, job.presets) if clip.psnr else _lossless_works(frames, job.presets)
        seconds = in_turns(works, job.runs)
        vga_frames = math.prod(frames.shape[:3]) / math.prod(VGA)
        for preset in job.presets:
            for step in STEPS:
                ratios[preset, peer, step].append(median_ratio(seconds[preset, step], seconds[peer, step]))
                if clip.psnr:
                    rates[preset, step].append(vga_frames / median(seconds[preset, step]))
    for preset in job.presets if ratios else ():
        columns = [ratios[preset, peer, step] for peer, step in RATIO_TITLES]
        means = [figure(geometric_mean(values) if values else None, 2) for values in columns]
        table.rows.append([f"`{preset}`", *means, *(span(rates[preset, step], 0) for step in STEPS)])
    table.drop_empty_columns()
    return table


def _lossy_works(frames: np.ndarray, presets: tuple[str, ...]) -> Works:
    """Run and check each codec once, which also warms it up. mscvideo aims at the PSNR that x265 reached."""
    encode = partial(peers.by_planes, frames, partial(peers.x265, params=X265_PARAMS, preset=X265_PRESET))
    coded = encode()
    target = quality.psnr(frames, coded.decode(), "x265")
    if math.isinf(target):
        raise BenchmarkError("x265 codes it without loss, so there is no PSNR to match")
    works: Works = {("x265", "encode"): encode, ("x265", "decode"): coded.decode}
    for preset in presets:
        data, _ = sizes.encode_lossy(frames, target, {"preset": preset})
        rmse = quality.rmse_for(frames, target)
        works[preset, "encode"] = partial(mscvideo.encode, frames, rmse=rmse, preset=preset)
        works[preset, "decode"] = partial(mscvideo.decode, data)
    return works


def _lossless_works(frames: np.ndarray, presets: tuple[str, ...]) -> Works:
    """Run and check each codec once, which also warms it up."""
    coded = ffv1(frames)
    quality.check_bound(frames, coded.decode(), 0, "FFV1")
    works: Works = {("ffv1", "encode"): partial(ffv1, frames), ("ffv1", "decode"): coded.decode}
    for preset in presets:
        data = sizes.encode_bounded(frames, 0, {"preset": preset})
        works[preset, "encode"] = partial(mscvideo.encode, frames, lossless=True, preset=preset)
        works[preset, "decode"] = partial(mscvideo.decode, data)
    return works
