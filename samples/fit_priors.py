"""Fits the context backend's starting weights to generated scenes, and rewrites the package's priors.npz.

    python samples/fit_priors.py

The priors are part of the file format: files written with other priors cannot be read. Each round codes the scenes
with the priors so far, logs the decoder's decisions, and descends on their cost.
"""

import argparse
from collections import defaultdict
from pathlib import Path
from typing import Any
from unittest import mock

import imitate
import numba
import numpy as np

import mscvideo
from mscvideo._bitstream.contours import contexts
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.context_model import HEAD_ONE, ROW_ONE, WIDTH, Model
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.motion import motion_field
from mscvideo._bitstream.transform import blocks

MODELS = (contexts.MODEL, contexts.BRIEF_MODEL, blocks.MODEL, motion_field.MODEL)
FRAMES = {"rendered": 5, "flow": 3, "stereo": 2, "network": 17, "scanned": 1}
PSNRS = {"rendered": (47, 55), "flow": (46, 54), "stereo": (43, 50), "network": (43, 47, 51), "scanned": (45, 52)}
LOG_BYTES = 1 << 27
Weights = dict[str, np.ndarray]


def scene(seed: int, cache: Path | None) -> tuple[str, np.ndarray]:
    kind = imitate.KINDS[seed % len(imitate.KINDS)]
    file = cache and cache / f"{seed}.npy"
    if file and file.exists():
        return kind, np.load(file)
    frames = imitate.clip(
        seed, kind, FRAMES[kind], *((640, 480) if kind == "scanned" or seed % 10 == 0 else (448, 336))
    )
    if file:
        np.save(file, frames)
    return kind, frames


def first_guess(model: Model, known: Weights) -> np.ndarray:
    """The priors so far, or small random weights if the model has changed."""
    if model.name in known and len(known[model.name]) == model.plan.rows:
        return known[model.name]
    weights = np.random.default_rng(0).normal(0.01, 0.1, (model.plan.rows, WIDTH)) * ROW_ONE
    weights[model.plan.counter_rows] = [10, 300] * (WIDTH // 2)
    return weights.astype(np.int16)


def observe(scenes: list[tuple[str, np.ndarray]], priors: Weights) -> dict[str, list[tuple[np.ndarray, np.ndarray]]]:
    """For each model, every stream's log and final weights."""
    seen, opened, reader = defaultdict(list), [], streams.reader

    def logging_reader(data: bytes, model: Model, *rest: Any) -> Coder:
        coder, start = reader(data, model, *rest), len(data) // 2 * 2 + 64
        room = np.zeros(LOG_BYTES, np.uint8)
        room[: len(data)], coder.state["logged"] = coder.data, start
        opened.append((model.name, start, coder._replace(data=room)))
        return opened[-1][2]

    with mock.patch.object(streams, "_priors", lambda name: priors[name].ravel()):
        for kind, frames in scenes:
            for psnr, preset in [*((psnr, "medium") for psnr in PSNRS[kind]), (49, "fast")]:
                weight = 40 * float(np.ptp(frames)) ** 2 / 10 ** (psnr / 10)
                data = mscvideo.encode(frames, lambda_=weight, preset=preset)
                with mock.patch.object(streams, "reader", logging_reader):
                    mscvideo.decode(data, threads=1)
                while opened:
                    name, start, coder = opened.pop()
                    seen[name].append((coder.data[start : coder.state["logged"]].view("<u2").copy(), coder.weights))
    return seen


@numba.njit
def _starts(log: np.ndarray) -> np.ndarray:
    starts, at = [], 0
    while at < len(log):
        starts.append(at)
        at += 3 + log[at]
    return np.array(starts)


@numba.njit(fastmath=True)
def _descend(weights: np.ndarray, log: np.ndarray, starts: np.ndarray, rate: float) -> float:
    """One step for each decision. Returns their mean bits."""
    hidden, bits, decay = np.zeros(WIDTH, np.float32), 0.0, np.float32(1 - rate * 5e-4)
    for at in starts:
        head, rows = weights[log[at + 1]], log[at + 3 : at + 3 + log[at]]
        hidden[:] = 0
        for row in rows:
            for lane in range(WIDTH):
                hidden[lane] += weights[row, lane]
        odds = 0.0
        for lane in range(WIDTH):
            odds += max(hidden[lane], 0) * head[lane]
        error = log[at + 2] - 1 / (1 + np.exp(-odds))
        bits -= np.log2(max(1 - abs(error), 1e-6))
        for lane in range(WIDTH):
            change = 1.5 * rate * error * head[lane] * (hidden[lane] > 0)
            head[lane] = head[lane] * decay + rate * error * max(hidden[lane], 0)
            hidden[lane] = change
        for row in rows:
            for lane in range(WIDTH):
                weights[row, lane] = weights[row, lane] * decay + hidden[lane]
    return bits / len(starts)


def fit(model: Model, prior: np.ndarray, seen: list[tuple[np.ndarray, np.ndarray]], steps: int) -> np.ndarray:
    log = np.concatenate([words for words, _ in seen])
    starts, random = _starts(log), np.random.default_rng(0)
    scale = np.full((len(prior), 1), ROW_ONE, np.float32)
    scale[np.unique(log[starts + 1])] = HEAD_ONE
    weights, parts = (prior / scale).astype(np.float32), 20
    for part in range(parts):
        bits = _descend(
            weights, log, random.choice(starts, min(steps, 12 * len(starts)) // parts), 0.01 * (1 - part / parts)
        )
    print(f"{model.name}: {len(starts)} decisions at {bits:.4f} bits")
    result = (16 * np.rint(weights * scale / 16)).clip(-16000, 16000).astype(np.int16)

    # A counter starts at the share of ones that it came to, with the weight of about one and a half of them.
    rows = model.plan.counter_rows
    ones, counts = np.sum([final.reshape(-1, WIDTH)[rows].reshape(-1, 2) + (6, 4) for _, final in seen], 0).T
    chance = ones / 16 / counts
    counts = np.clip(1.5 / chance, 30, 30000)
    result[rows] = np.rint(np.stack([np.clip(16 * chance * counts - 6, 0, 900), counts], 1)).reshape(-1, WIDTH)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenes", type=int, default=30)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--steps", type=int, default=10_000_000)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the rendered scenes")
    options = parser.parse_args()
    scenes = [scene(seed, options.cache) for seed in range(options.scenes)]
    with np.load(streams.PRIORS) as archive:
        priors = {model.name: first_guess(model, dict(archive)) for model in MODELS}
    for _ in range(options.rounds):
        seen = observe(scenes, priors)
        priors = {model.name: fit(model, priors[model.name], seen[model.name], options.steps) for model in MODELS}
    np.savez_compressed(streams.PRIORS, allow_pickle=False, **priors)


if __name__ == "__main__":
    main()
