"""Reads shuffled batches of depth from .mscv files in worker processes, as a training loop does.

    python samples/data_loader.py clips/*.mscv --batch 8 --workers 2

The files may be URLs. With none, it makes a few clips of its own. `DepthFrames` is a map-style data set, so
PyTorch's `DataLoader(DepthFrames(files), batch_size=8, shuffle=True, num_workers=2)` can take the place of `batches`.
"""

import argparse
import bisect
import itertools
import multiprocessing
import tempfile
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import mscvideo

MAX_OPEN = 64  # readers that a worker keeps; each holds a file descriptor and a decoded group
Batch = dict[str, np.ndarray]


class DepthFrames:
    """The frames of many clips, numbered in one run. Depth is in metres if a clip says how, and 0 where not valid."""

    def __init__(self, files: Sequence[str | Path]) -> None:
        self.files = list(files)
        self._starts = [0]
        for file in self.files:
            with mscvideo.open(file) as clip:
                self._starts.append(self._starts[-1] + len(clip))
        self._open: dict[int, mscvideo.Reader] = {}  # the least recently used first

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: int) -> dict[str, Any]:
        index = range(len(self))[index]
        position = bisect.bisect_right(self._starts, index) - 1
        clip, number = self._clip(position), index - self._starts[position]
        try:
            depth = clip.metres(number).astype(np.float32)
        except mscvideo.OptionError:  # the clip has no unit
            depth = clip[number].astype(np.float32)
            depth[depth == clip.metadata.invalid] = np.nan
        valid = np.isfinite(depth)
        return {"depth": np.where(valid, depth, 0), "valid": valid, "index": index}

    def _clip(self, position: int) -> mscvideo.Reader:
        # The workers fill the cores between them, so each decodes on one thread.
        clip = self._open.pop(position) if position in self._open else mscvideo.open(self.files[position], threads=1)
        self._open[position] = clip
        if len(self._open) > MAX_OPEN:
            self._open.pop(next(iter(self._open))).close()
        return self._open[position]


_frames: DepthFrames  # a worker's own copy


def _start_worker(frames: DepthFrames) -> None:
    global _frames
    _frames = frames


def _load(indices: list[int]) -> Batch:
    samples = [_frames[index] for index in indices]
    return {key: np.stack([sample[key] for sample in samples]) for key in samples[0]}


def batches(frames: DepthFrames, size: int, workers: int, seed: int = 0) -> Iterator[Batch]:
    """One epoch, in a random order. Each worker is at most two batches ahead."""
    order = np.random.default_rng(seed).permutation(len(frames)).tolist()
    with multiprocessing.Pool(workers, _start_worker, (frames,)) as pool:
        tasks = (pool.apply_async(_load, (order[start : start + size],)) for start in range(0, len(order), size))
        pending = deque(itertools.islice(tasks, 2 * workers))
        while pending:
            yield pending.popleft().get()
            pending.extend(itertools.islice(tasks, 1))


def make_clips(folder: Path) -> list[Path]:
    """Three clips of a floor and a moving box, in millimetres, with a hole."""
    y, x = np.mgrid[:48, :64]
    files = [folder / f"clip{number}.mscv" for number in range(3)]
    metadata = mscvideo.Metadata(kind="depth", unit=0.001)
    for number, file in enumerate(files):
        with mscvideo.open(file, "w", lossless=True, keyint=4, metadata=metadata) as out:
            for time in range(8):
                depth = 3000 + 500 * number - 20 * y - 800 * (abs(x - 20 - time) < 8)
                out.write(np.where(x < 2, 0, depth).astype(np.uint16))
    return files


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", metavar="FILE", help=".mscv files or URLs, with frames of one size")
    parser.add_argument("--batch", type=int, default=8, help="frames in a batch")
    parser.add_argument("--workers", type=int, default=2, help="processes that decode")
    arguments = parser.parse_args(words)
    if min(arguments.batch, arguments.workers) < 1:
        parser.error("--batch and --workers must be at least 1")
    with tempfile.TemporaryDirectory() as folder:
        try:
            frames = DepthFrames(arguments.files or make_clips(Path(folder)))
            for step, batch in enumerate(batches(frames, arguments.batch, arguments.workers)):
                depth, valid = batch["depth"], batch["valid"]
                mean = depth.sum() / max(valid.sum(), 1)
                print(f"batch {step}: shape {depth.shape}, {valid.mean():.1%} valid, mean depth {mean:.3f}")
        except ValueError as error:  # mscvideo's errors in reading, or frames of several sizes
            parser.exit(1, f"{parser.prog}: {error}\n")


if __name__ == "__main__":
    main()
