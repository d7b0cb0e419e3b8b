"""The generated clips that priors and loop filters are fitted to, and the settings that each is coded with."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import estimated
import imitate
import numpy as np

import mscvideo

FRAMES = {"rendered": 5, "flow": 3, "stereo": 2, "scanned": 1}
ESTIMATED_SIZES = (384, 256), (256, 192), (512, 384), (640, 480), (416, 128)
ESTIMATED_IN = 6  # of this many clips, all but one are estimated depth


class Coding(NamedTuple):
    frames: np.ndarray
    options: dict[str, Any]

    def encode(self) -> bytes:
        return mscvideo.encode(self.frames, **self.options)


def codings(seeds: Iterable[int], cache: Path | None) -> list[Coding]:
    """`cache` is a folder that keeps the clips."""
    return [_coding(seed, _cached_clip(seed, cache)) for seed in seeds]


def _clip(seed: int) -> np.ndarray:
    if seed % ESTIMATED_IN < ESTIMATED_IN - 1:
        width, height = ESTIMATED_SIZES[seed % len(ESTIMATED_SIZES)]
        return estimated.clip(seed, 17, width, height)
    kind = imitate.KINDS[seed // ESTIMATED_IN % len(imitate.KINDS)]
    return imitate.clip(seed, kind, FRAMES[kind], *((640, 480) if kind == "scanned" else (448, 336)))


def _cached_clip(seed: int, cache: Path | None) -> np.ndarray:
    if cache is None:
        return _clip(seed)
    if not (file := cache / f"{seed}.npy").exists():
        np.save(file, _clip(seed))
    return np.load(file)


def _coding(seed: int, frames: np.ndarray) -> Coding:
    rng = np.random.default_rng(seed)
    psnr = rng.uniform(42, 50 if frames.dtype == np.uint8 else 55)
    options = {"lambda_": 30 * float(np.ptp(frames)) ** 2 / 10 ** (psnr / 10)}
    if rng.random() < 0.1:
        return Coding(frames[:6], options | {"low_latency": True})
    return Coding(frames, options | ({"preset": "fast"} if rng.random() < 0.1 else {}))
