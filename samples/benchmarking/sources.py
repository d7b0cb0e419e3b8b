"""The table of where each clip comes from."""

from benchmarking import clips
from benchmarking.job import Job
from benchmarking.table import Table


def sources(job: Job) -> Table:
    table = Table(["Clip", "Data set", "Authors", "Copy", "Files", "Frames"])
    for clip in job.clips:
        frames = job.load(clip)
        count, height, width = frames.shape[:3]
        names = [f"`{file.name}`" for file in clips.find_files(job.folder, clip)[:count]]
        files = names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}"
        kind = "flow" if frames.ndim == 4 else "10-bit" if "10-bit" in clip.prepare else f"{8 * frames.itemsize}-bit"
        credit = [clip.source[key] for key in ("data_set", "authors", "copy")]
        table.rows.append([clip.name, *credit, files, f"{count} of {width}x{height}, {kind}"])
    return table
