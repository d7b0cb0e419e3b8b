"""Fit the priors of the dense and deep sample models, on the generated clips of captured.py.

    python samples/fit_perceptrons.py perceptrons.npz --cache clips

The codec itself makes the examples. They are then shuffled, and fitted in floating point.
"""

import argparse
from itertools import pairwise
from typing import NamedTuple

import captured
import corpus
import numpy as np
from fitting import parse_options

from mscvideo._bitstream.entropy import perceptron
from mscvideo._bitstream.predictive import neural, stripe_syntax
from mscvideo._bitstream.predictive.maps import Table
from mscvideo._bitstream.predictive.packet import SampleModel
from mscvideo._bitstream.predictive.stripe_state import StripeState
from mscvideo._container.records import Layout

TILE = 64, 128
GAINS = 0.8, 1.2, 0.3  # of each layer's random weights at the start
PER_TILE = 1500  # examples that are kept for each perceptron
BATCH, RATE, DECAY = 256, 3e-3, 0.05
UNIT, WEIGHT = 256, 4096  # what stands for 1 in the format's inputs and weights


class Examples(NamedTuple):
    inputs: np.ndarray
    signs: np.ndarray  # for each output: 1 or -1 for a decision that was 1 or 0, and 0 if there was none


def random_tile(clip: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    clip = clip.swapaxes(1, 2) if rng.random() < 0.3 else clip
    top, left = (rng.integers(side - size + 1) for side, size in zip(clip.shape[1:], TILE, strict=True))
    tile = clip[:, top : top + TILE[0], left : left + TILE[1]][:, :: rng.choice([1, -1]), :: rng.choice([1, -1])]
    return tile if rng.random() < 0.7 else clip.max() - tile


def observe(model: SampleModel, design: neural.Design, clips: list[np.ndarray], tiles: int) -> list[Examples]:
    """Code tiles with models that never learn, since no batch gets full, and take examples from the batches."""
    rng, table = np.random.default_rng(0), Table(np.arange(1 << 16, dtype=np.uint16))
    schedule = design.schedule._replace(batch=64 * clips[0].shape[0] * TILE[0] * TILE[1])
    nets = perceptron.new_perceptrons(design.widths, np.zeros((design.perceptrons, design.size), np.int16), schedule)
    found: list[list[Examples]] = [[] for _ in range(design.perceptrons)]
    for number in range(tiles):
        tile, hole_mask = random_tile(clips[number % len(clips)], rng), captured.hole_mask(rng, TILE)
        codes = tile - tile.min() if rng.random() < 0.5 else np.unique(tile, return_inverse=True)[1]
        state = StripeState(Layout(*TILE, 1, tile.dtype), model)
        state.neural = [each and each._replace(nets=nets, network_rate=0) for each in state.neural]
        for frame, own in zip(tile, codes.astype(np.int32), strict=True):
            stripe_syntax.write_samples(state, stripe_syntax.StripeMode.INTER, table, own, hole_mask, frame)
        for batch, count, kept in zip(nets.batch, nets.counts[:, perceptron.EXAMPLES], found, strict=True):
            rows = batch.reshape(schedule.batch, -1)[rng.permutation(count)[:PER_TILE]]
            kept.append(
                Examples(rows[:, : design.widths[0]].copy(), np.sign(rows[:, -design.widths[-1] :]).astype(np.int8))
            )
        nets.counts[:] = 0
    return [Examples(*map(np.concatenate, zip(*kept, strict=True))) for kept in found]


def gradients(layers: list[np.ndarray], examples: Examples) -> list[np.ndarray]:
    """Of the decisions' log likelihood."""
    values = [examples.inputs * np.float32(1 / UNIT)]
    for layer in layers[:-1]:
        values.append(np.maximum(values[-1] @ layer, 0))
    error = (examples.signs - np.tanh(values[-1] @ layers[-1] / 2)) * (examples.signs != 0)
    found = []
    for depth in reversed(range(len(layers))):
        found.append(values[depth].T @ error)
        if depth:
            error = error @ layers[depth].T * (values[depth] > 0)
    return found[::-1]


def fit(widths: tuple[int, ...], examples: Examples, steps: int) -> np.ndarray:
    """Adam with weight decay, at a rate that falls to 0."""
    rng, shapes = np.random.default_rng(0), list(pairwise(widths))
    first = [
        rng.normal(0, gain / rows**0.5, rows * columns) for (rows, columns), gain in zip(shapes, GAINS, strict=True)
    ]
    weights = np.concatenate(first).astype(np.float32)
    parts = np.split(weights, np.cumsum([len(part) for part in first[:-1]]))
    layers = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
    mean, square = np.zeros((2, len(weights)), np.float32)
    for step in range(steps if len(examples.inputs) else 0):
        chosen = rng.integers(len(examples.inputs), size=BATCH)
        batch = Examples(*(part.take(chosen, 0) for part in examples))
        gradient = np.concatenate([part.ravel() for part in gradients(layers, batch)]) + 1e-9  # never subnormal
        mean += 0.1 * (gradient - mean)
        square += max(0.002, 1 / (step + 1)) * (gradient**2 - square)
        weights += RATE * (1 - step / steps) * (mean / (np.sqrt(square) + 1e-3) - DECAY * weights)
    return np.rint(WEIGHT * weights).clip(-32767, 32767).astype(np.int16)


def sensor_clip(seed: int) -> np.ndarray:
    return captured.clip(seed, sensor=True)


def picture(seed: int) -> np.ndarray:
    return captured.clip(seed, sensor=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--pictures", type=int, default=280, help="for the deep model")
    parser.add_argument("--clips", type=int, default=120, help="for the dense model")
    parser.add_argument("--tiles", type=int, default=3000)
    parser.add_argument("--steps", type=int, default=100_000, help="for each perceptron")
    options = parse_options(parser)
    priors = {}
    for model, design in neural.DESIGNS.items():
        make, count = (sensor_clip, options.clips) if model == SampleModel.DENSE else (picture, options.pictures)
        clips = [corpus.cached(make, seed, options.cache) for seed in range(count)]
        observed = observe(model, design, clips, options.tiles)
        priors[design.name] = np.stack([fit(design.widths, examples, options.steps) for examples in observed])
    with options.output.open("xb") as file:
        np.savez_compressed(file, allow_pickle=False, **priors)


if __name__ == "__main__":
    main()
