"""The lossy, lossless and bounded tables: mscvideo's bytes over each peer's."""

from collections.abc import Callable, Iterator, Sequence
from statistics import geometric_mean
from typing import Any, NamedTuple

import numpy as np

import mscvideo
from benchmarking import clips, curves, peers, quality
from benchmarking.errors import BenchmarkError, naming
from benchmarking.job import DEFAULT_PRESET, Job, progress
from benchmarking.manifest import Clip
from benchmarking.table import NO_FIGURE, Table, figure

SHORTFALL = 0.3  # dB by which mscvideo may miss a target


class Column(NamedTuple):
    peer: str
    preset: str = DEFAULT_PRESET

    @property
    def title(self) -> str:
        peer = peers.TITLES[self.peer]
        return peer if self.preset == DEFAULT_PRESET else f"`{self.preset}` over {peer}"


COLUMNS = {
    "lossy": [Column("x265"), Column("vvc"), Column("av1"), Column("x265", "fast"), Column("x265", "best")],
    "lossless": [Column("jxl"), Column("ffv1"), Column("png"), Column("ffv1", "fast"), Column("jxl", "best")],
    "bounded": [Column("jxl"), Column("ffv1"), Column("lerc"), Column("ffv1", "fast"), Column("jxl", "best")],
}

Ratios = dict[Column, list[float]]  # a ratio for each of a clip's targets; a column with no figure is absent


def lossy(job: Job) -> Table:
    def targets(clip: Clip, ratios: Ratios) -> list[str]:
        each = ", ".join(figure(ratio, 2) for ratio in ratios.get(Column("x265"), []))
        return [", ".join(f"{target:g}" for target in clip.psnr), each or NO_FIGURE]

    chosen = [clip for clip in job.clips if clip.psnr]
    return _table(job, "lossy", chosen, ["Targets, dB", "x265 at each target"], targets)


def lossless(job: Job) -> Table:
    return _table(job, "lossless", [clip for clip in job.clips if clip.lossless], [], lambda clip, ratios: [])


def bounded(job: Job) -> Table:
    chosen = [clip for clip in job.clips if clip.max_error]
    return _table(job, "bounded", chosen, ["`max_error`"], lambda clip, ratios: [str(clip.max_error)])


def _table(
    job: Job, mode: str, chosen: list[Clip], extra_titles: list[str], extra_cells: Callable[[Clip, Ratios], list[str]]
) -> Table:
    """A row for each clip, and after each group a bold row of its means."""
    columns = [column for column in COLUMNS[mode] if column.preset in job.presets]
    table = Table(["Clip", *(column.title for column in columns), *extra_titles])
    for group, title in job.groups.items():
        members = []
        for clip in (clip for clip in chosen if clip.group == group):
            frames = job.load(clip)
            with naming(clip.name):
                ratios = _measure(job, mode, clip, frames, columns, table)
            members.append({column: geometric_mean(each) for column, each in ratios.items()})
            table.rows.append([clip.name, *_means(members[-1:], columns), *extra_cells(clip, ratios)])
        if members:
            table.rows.append([f"**{title}**", *_means(members, columns), *[NO_FIGURE] * len(extra_titles)])
    table.drop_empty_columns()
    return table


def _means(members: list[dict[Column, float]], columns: list[Column]) -> Iterator[str]:
    """A mean is given only if every member has the figure."""
    for column in columns:
        values = [member[column] for member in members if column in member]
        yield figure(geometric_mean(values) if len(values) == len(members) else None, 3)


def _measure(job: Job, mode: str, clip: Clip, frames: np.ndarray, columns: list[Column], table: Table) -> Ratios:
    digest = clips.digest(frames)
    if clip.digest not in (None, digest):
        table.note(f"{clip.name}'s frames have the digest {digest}, not the manifest's {clip.digest}.")
    job.cache.drop_if_stale(clip.name, f"{digest} psnr={clip.psnr} max_error={clip.max_error}")
    max_error = (clip.max_error or 0) if mode == "bounded" else 0

    def peer_result(peer: str) -> Any:
        if (result := job.cache.get(clip.name, mode, peer)) is not None:
            return result
        if reason := peers.why_missing(peer):
            table.note(f"{peers.TITLES[peer]} was not measured: {reason}.")
            return None
        progress(f"{clip.name}, {mode}: {peers.TITLES[peer]}")
        if mode == "lossy":
            result = peers.lossy_curve(peer, frames, clip.psnr)
        else:
            result = peers.bounded_size(peer, frames, max_error)
        job.cache.put(clip.name, mode, peer, result)
        return result

    theirs = {column: result for column in columns if (result := peer_result(column.peer)) is not None}
    ratios: Ratios = {}
    for preset in dict.fromkeys(column.preset for column in theirs):
        progress(f"{clip.name}, {mode}: mscvideo {preset}")
        options = {"preset": preset, "threads": job.threads}
        results = {column: result for column, result in theirs.items() if column.preset == preset}
        if mode != "lossy":
            size = len(encode_bounded(frames, max_error, options))
            ratios |= {column: [size / their_size] for column, their_size in results.items()}
            continue
        points = [_our_point(frames, target, options) for target in clip.psnr]
        for column, curve in results.items():
            if each := _over_curve(points, curve):
                ratios[column] = each
            else:
                table.note(f"{peers.TITLES[column.peer]}'s curve for {clip.name} does not reach mscvideo's PSNR.")
    return ratios


def _our_point(frames: np.ndarray, target: float, options: dict[str, Any]) -> curves.Point:
    data, reached = encode_lossy(frames, target, options)
    return len(data), reached


def _over_curve(points: Sequence[curves.Point], curve: curves.Curve) -> list[float] | None:
    ratios = [size / theirs for size, psnr in points if (theirs := curves.size_at(curve, psnr))]
    return ratios if len(ratios) == len(points) else None


def encode_lossy(frames: np.ndarray, target: float, options: dict[str, Any]) -> tuple[bytes, float]:
    """A file that was checked to reach the target, and its PSNR."""
    data = mscvideo.encode(frames, rmse=quality.rmse_for(frames, target), **options)
    reached = quality.psnr(frames, mscvideo.decode(data, threads=options.get("threads")), "mscvideo")
    if not reached >= target - SHORTFALL:
        raise BenchmarkError(f"mscvideo reached {reached:.2f} dB for a target of {target:.2f} dB")
    return data, reached


def encode_bounded(frames: np.ndarray, max_error: int, options: dict[str, Any]) -> bytes:
    """A file that was checked to keep the bound, which is 0 for lossless."""
    data = mscvideo.encode(frames, max_error=max_error or None, lossless=not max_error, **options)
    quality.check_bound(frames, mscvideo.decode(data, threads=options.get("threads")), max_error, "mscvideo")
    return data
