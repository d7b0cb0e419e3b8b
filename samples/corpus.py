"""The generated clips that priors and loop filters are fitted to, and the settings that each is coded with."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import estimated
import imitate
import numpy as np
import stereo

import mscvideo

FRAMES = {"rendered": 5, "flow": 3, "stereo": 2, "scanned": 1}
ESTIMATED_SIZES = (384, 256), (256, 192), (512, 384), (640, 480), (416, 128)
MOVING_SIZES = (384, 288), (192, 144), (512, 384), (320, 320)
STILL_KINDS, STILL_SIZE = ("matched", "stereo", "matched", "matched", "scanned", "matched", "rendered"), (512, 384)
STILL_LAMBDAS = 2, 400  # for 8 bits
SCANNED_IN = 5  # of this many clips for warping, one is a few scanned views
ESTIMATED_IN = 6  # of this many clips, all but one are estimated depth


class Coding(NamedTuple):
    frames: np.ndarray
    options: dict[str, Any]

    def encode(self) -> bytes:
        return mscvideo.encode(self.frames, **self.options)


def codings(seeds: Iterable[int], cache: Path | None) -> list[Coding]:
    """`cache` is a folder that keeps the clips."""
    return [_coding(seed, cached(_clip, seed, cache)) for seed in seeds]


def moving_codings(seeds: Iterable[int], cache: Path | None) -> list[Coding]:
    """Hard edges from a camera that moves, which the encoder predicts by warping."""
    return [_coding(seed, cached(_moving_clip, seed, cache), 58) for seed in seeds]


def still_codings(seeds: Iterable[int], cache: Path | None) -> list[Coding]:
    """Single pictures with hard edges, most of them from a stereo matcher."""
    pictures = {seed: cached(_still, seed, cache) for seed in seeds}
    return [Coding(frames, {"lambda_": _still_lambda(seed, frames)}) for seed, frames in pictures.items()]


def fast_codings(seeds: Iterable[int], cache: Path | None) -> list[Coding]:
    """Hard edges by the fast preset, every other clip at the default quality."""
    clips = {seed: cached(_hard_clip, seed, cache) for seed in seeds}
    targets = {seed: {} if seed % 2 else _coding(seed, frames, 60).options for seed, frames in clips.items()}
    return [Coding(frames, targets[seed] | {"preset": "fast"}) for seed, frames in clips.items()]


def _hard_clip(seed: int) -> np.ndarray:
    return imitate.clip(seed, "flow" if seed % 5 == 4 else "rendered", 2, *MOVING_SIZES[seed // 2 % len(MOVING_SIZES)])


def _still(seed: int) -> np.ndarray:
    kind = STILL_KINDS[seed % len(STILL_KINDS)]
    return stereo.picture(seed, *STILL_SIZE)[None] if kind == "matched" else imitate.clip(seed, kind, 1, *STILL_SIZE)


def _still_lambda(seed: int, frames: np.ndarray) -> float:
    return float(np.exp(np.random.default_rng(seed).uniform(*np.log(STILL_LAMBDAS)))) * frames.itemsize**4


def _moving_clip(seed: int) -> np.ndarray:
    if seed % SCANNED_IN == SCANNED_IN - 1:
        return imitate.scanned_views(seed, *STILL_SIZE)
    return imitate.moving_clip(seed, 9 if seed % 3 else 5, *MOVING_SIZES[seed % len(MOVING_SIZES)], seed % 7 == 0)


def _clip(seed: int) -> np.ndarray:
    if seed % ESTIMATED_IN < ESTIMATED_IN - 1:
        width, height = ESTIMATED_SIZES[seed % len(ESTIMATED_SIZES)]
        return estimated.clip(seed, 17, width, height)
    kind = imitate.KINDS[seed // ESTIMATED_IN % len(imitate.KINDS)]
    return imitate.clip(seed, kind, FRAMES[kind], *((640, 480) if kind == "scanned" else (448, 336)))


def cached(make: Callable[[int], np.ndarray], seed: int, cache: Path | None) -> np.ndarray:
    if cache is None:
        return make(seed)
    if not (file := cache / f"{seed}{make.__name__}.npy").exists():
        np.save(file, make(seed))
    return np.load(file)


def _coding(seed: int, frames: np.ndarray, max_psnr: float = 55) -> Coding:
    if frames.ndim == 3 and frames.dtype.kind == "f":  # metres, which get the default rule
        return Coding(frames, {})
    rng = np.random.default_rng(seed)
    psnr = rng.uniform(42, 50 if frames.dtype == np.uint8 else max_psnr)
    options = {"lambda_": 30 * float(np.ptp(frames)) ** 2 / 10 ** (psnr / 10)}
    if rng.random() < 0.1:
        return Coding(frames[:6], options | {"low_latency": True})
    return Coding(frames, options | ({"preset": "fast"} if rng.random() < 0.1 else {}))


CORPORA = {"mixed": codings, "moving": moving_codings, "still": still_codings, "fast": fast_codings}
