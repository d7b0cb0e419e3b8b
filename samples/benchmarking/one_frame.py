"""The table of the time to open a file and read one frame, over the time to decode that frame's PNG."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import mscvideo
from benchmarking import peers
from benchmarking.job import Job, progress
from benchmarking.table import Table, figure
from benchmarking.timing import in_turns, median_ratio

SETTINGS: dict[str, dict[str, Any]] = {
    "No options": {},
    "`keyint=1`": {"keyint": 1},
    "Lossless": {"lossless": True},
    "Lossless, `fast`, `keyint=1`": {"lossless": True, "preset": "fast", "keyint": 1},
}
EVERY = 3  # one frame in this many is read, which falls into step with no layer of a group


def one_frame(job: Job) -> Table:
    table = Table(["Clip", *SETTINGS])
    if reason := peers.why_missing("png"):
        table.note(f"PNG was not measured: {reason}.")
        return table
    for clip in job.timed_in("speed"):
        progress(f"{clip.name}: one frame")
        frames, ratios = job.load(clip), []
        decode_pngs = peers.png(frames[::EVERY]).decode
        for options in SETTINGS.values():
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "clip.mscv")
                path.write_bytes(mscvideo.encode(frames, verify=True, **options))
                read = partial(_read_each, path, range(0, len(frames), EVERY))
                seconds = in_turns({"own": read, "png": decode_pngs}, job.runs)
            ratios.append(median_ratio(seconds["own"], seconds["png"]))
        table.rows.append([clip.name, *(figure(ratio, 1) for ratio in ratios)])
    return table


def _read_each(path: Path, numbers: range) -> None:
    for number in numbers:
        with mscvideo.open(path, threads=1) as clip:
            clip[number]
