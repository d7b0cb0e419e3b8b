"""Fits one of the loop filter's networks to generated clips, and writes it to a new file. It needs PyTorch.

    python samples/fit_filter.py new-filter.npz --network 0 --layers 1

A network is part of a format version, so the result is of use only to a new one; docs/contributing.md says how.
The clips are coded with today's filter, and the network learns the error of each picture before that filter.
"""

import argparse
from typing import Any, NamedTuple
from unittest import mock

import corpus
import numpy as np
import torch
from fitting import parse_options
from torch.nn import functional

from mscvideo._bitstream.hybrid import network
from mscvideo._bitstream.hybrid.network import CHANNELS, HIDDEN_BITS, HINTS, INPUT_BITS, PATCH, WEIGHT_BITS
from mscvideo._bitstream.hybrid.picture import plane_of
from mscvideo._bitstream.hybrid.state import BOTH, CELL, INTER, Picture
from mscvideo._bitstream.priors.version2 import ARCHIVE
from mscvideo._encoder.hybrid import writer
from mscvideo._encoder.hybrid.effort import SHARP, FilterEffort
from mscvideo._encoder.hybrid.state import Search

SIDE, MARGIN, BATCH = 48, (PATCH - 2) // 2, 12  # of an example, in pixels
EDGES_FOR_AN_EXAMPLE = 120  # quads on a block's edge or a hard one; a picture with more has more to mend
HARD_EDGE = 0.25  # in quantiser steps
OUTPUT_GAIN = 0.1  # corrections are small, and the weights learn best near 1
LEARNING_RATE, WEIGHT_DECAY, WARM_UP_STEPS = 8e-3, 0.01, 100
MEAN_RATE, SQUARES_RATE, STEPS_BETWEEN_ROTATIONS = 0.05, 0.01, 25
TRANSPOSED_HINTS = [2, 3, 0, 1, 4, 5, 6, 7]


class Example(NamedTuple):
    """Pixels are in quantiser steps."""

    pixels: np.ndarray  # with a margin
    hints: np.ndarray  # for each quad, in eighths
    errors: np.ndarray


def hints_of(picture: Picture) -> np.ndarray:
    """What the network's first layer is told of each quad's block."""
    blocks = picture.blocks[picture.cells.repeat(2, 0).repeat(2, 1)]
    y, x = 2 * np.indices(blocks.shape)
    height, width = 2 * np.array(blocks.shape)
    inter, area = blocks["kind"] == INTER, np.ceil(np.log2([blocks["width"], blocks["height"]]) - 2).sum(0)
    flags = [
        (x == blocks["x"]) & (x > 0),
        (x + 2 == blocks["x"] + blocks["width"]) & (x + 2 < width),
        (y == blocks["y"]) & (y > 0),
        (y + 2 == blocks["y"] + blocks["height"]) & (y + 2 < height),
        ~inter,
        blocks["layers"] != 0,
    ]
    return np.stack([*(8 * flag for flag in flags), area, 8 * (inter & (blocks["use"] == BOTH))], -1).astype(np.uint8)


def _jumps(plane: np.ndarray, qstep: int) -> np.ndarray:
    """The quads that hold a hard edge."""
    return abs(plane[::2, ::2] - plane[1::2, 1::2]) > HARD_EDGE * qstep


def examples_of(picture: Picture, source: np.ndarray, hard: bool, rng: np.random.Generator) -> list[Example]:
    plane, hints, qstep = plane_of(picture), hints_of(picture), picture.work["qstep"]
    padded, edges, found = (
        np.pad(plane, MARGIN, "edge"),
        np.argwhere(hints[..., :4].any(2) | (_jumps(plane, qstep) & hard)),
        [],
    )
    for edge in rng.permutation(edges)[: rng.poisson((3 + 5 * hard) * (len(edges) / EDGES_FOR_AN_EXAMPLE) ** 0.5)]:
        y, x = np.clip(2 * edge - rng.integers(SIDE, size=2), 0, np.array(source.shape) - SIDE) // CELL * CELL
        pixels = padded[y : y + SIDE + 2 * MARGIN, x : x + SIDE + 2 * MARGIN] / qstep
        errors = (source[y : y + SIDE, x : x + SIDE] - plane[y : y + SIDE, x : x + SIDE]) / qstep
        own = hints[y // 2 : (y + SIDE) // 2, x // 2 : (x + SIDE) // 2].copy()
        found.append(Example((pixels - pixels.mean()).astype(np.float32), own, errors.astype(np.float16)))
    return found


def collect(codings: list[corpus.Coding]) -> list[Example]:
    examples, rng, choose_filter = [], np.random.default_rng(0), writer.choose_filter

    def noting(picture: Picture, search: Search, effort: FilterEffort) -> Any:
        examples.extend(examples_of(picture, search.source, effort.network == SHARP.filter.network, rng))
        return choose_filter(picture, search, effort)

    with mock.patch.object(writer, "choose_filter", noting):
        for coding in codings:
            coding._replace(options=coding.options | {"threads": 1}).encode()
    return examples


def cosine_basis() -> torch.Tensor:
    """(pixel, function): a patch's cosines but the constant, scaled to respond about equally to smooth pictures."""
    frequency, place = np.ogrid[:PATCH, :PATCH]
    cosines = np.cos(np.pi * frequency * (2 * place + 1) / (2 * PATCH))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    gains = np.minimum(np.hypot(frequency, place) / 4, 1).ravel() ** 1.5
    return torch.tensor((np.kron(cosines, cosines) * gains[:, None])[1:].T, dtype=torch.float32)


class Network(torch.nn.Module):
    """The format's network in floats. Each middle layer adds to its input."""

    def __init__(self, layers: int) -> None:
        super().__init__()
        self.basis = cosine_basis()
        self.first = torch.nn.Linear(PATCH**2 - 1 + HINTS, CHANNELS)
        self.middle = torch.nn.ModuleList(torch.nn.Linear(5 * CHANNELS, CHANNELS) for _ in range(layers))
        self.last = torch.nn.Linear(CHANNELS, 4)

    def first_weights(self) -> torch.Tensor:
        """(input, channel), for a patch's pixels and then the hints."""
        return torch.cat([self.basis @ self.first.weight.T[:-HINTS], self.first.weight.T[-HINTS:]])

    def forward(self, pixels: torch.Tensor, hints: torch.Tensor) -> torch.Tensor:
        patches = pixels.unfold(1, PATCH, 2).unfold(2, PATCH, 2).flatten(3)
        most = network.MAX_HIDDEN >> HIDDEN_BITS
        hidden = functional.hardtanh(
            torch.cat([patches, hints / 8], 3) @ self.first_weights() + self.first.bias, 0, most
        )
        for layer in self.middle:
            own, above, left, right, below = layer.weight.split(CHANNELS, 1)
            image = hidden.permute(0, 3, 1, 2)
            across = functional.conv2d(
                image, torch.stack([left, own, right], 2)[:, :, None], layer.bias, padding=(0, 1)
            )
            down = functional.conv2d(image, torch.stack([above, below], 2)[..., None], padding=(1, 0), dilation=2)
            hidden = functional.hardtanh(image + across + down, 0, most).permute(0, 2, 3, 1)
        return OUTPUT_GAIN * functional.pixel_shuffle(self.last(hidden).permute(0, 3, 1, 2), 2)[:, 0]


class RotatedAdam:
    """Adam for one weight matrix, along the principal axes of its gradients' rows and columns.

    That is SOAP (Vyas et al., 2024). On so small a network it needs several times fewer steps.
    """

    def __init__(self, weights: torch.Tensor) -> None:
        self._weights, self._steps = weights, 0
        self._mean = torch.zeros_like(weights).view(len(weights), -1)
        self._squares = torch.zeros_like(self._mean)
        self._moments = [torch.zeros(side, side) for side in self._mean.shape]
        self._axes = [torch.eye(side) for side in self._mean.shape]

    @torch.no_grad()
    def step(self, rate: float) -> None:
        assert self._weights.grad is not None
        gradient, self._weights.grad = self._weights.grad.view_as(self._mean), None
        for moment, rows in zip(self._moments, (gradient, gradient.T), strict=True):
            moment.lerp_(rows @ rows.T, SQUARES_RATE)
        if self._steps % STEPS_BETWEEN_ROTATIONS == 0:
            self._axes = [torch.linalg.eigh(moment.double()).eigenvectors.float() for moment in self._moments]
        self._steps += 1
        left, right = self._axes
        self._mean.lerp_(gradient, MEAN_RATE)
        self._squares.lerp_((left.T @ gradient @ right).square(), SQUARES_RATE)
        spread = (self._squares / (1 - (1 - SQUARES_RATE) ** self._steps)).sqrt() + 1e-12
        change = left @ (left.T @ self._mean @ right / spread).clamp(-1, 1) @ right.T
        self._weights.mul_(1 - rate * WEIGHT_DECAY).sub_(change.view_as(self._weights), alpha=rate)


def train(model: Network, examples: list[Example], steps: int) -> None:
    torch.set_flush_denormal(True)
    optimisers, rng = [RotatedAdam(weights) for weights in model.parameters()], np.random.default_rng(0)
    before = after = 0.0
    for step in range(1, steps + 1):
        batch = zip(*(examples[index] for index in rng.integers(len(examples), size=BATCH)), strict=True)
        pixels, hints, errors = (torch.tensor(np.stack(part), dtype=torch.float32) for part in batch)
        if step & 1:
            pixels, errors = -pixels, -errors
        if step & 2:
            pixels, errors, hints = pixels.mT, errors.mT, hints.transpose(1, 2)[..., TRANSPOSED_HINTS]
        loss = (model(pixels, hints) - errors).square().mean()
        loss.backward()
        for optimiser in optimisers:
            optimiser.step(LEARNING_RATE * min(step / WARM_UP_STEPS, 1 - step / steps))
        before, after = before + errors.square().mean().item(), after + loss.item()
        if step % max(steps // 20, 1) == 0:
            print(f"step {step}: {10 * np.log10(before / after):.3f} dB", flush=True)
            before = after = 0.0


def in_integers(model: Network) -> dict[str, np.ndarray]:
    """The arrays of `network.Network`, as the archive holds them. Each bias includes the rounding of its layer."""

    def scaled(values: torch.Tensor, bits: int) -> np.ndarray:
        return np.rint(values.detach().numpy().astype(float) * 2**bits)

    first = scaled(model.first_weights(), WEIGHT_BITS)
    first[PATCH**2 // 2 + PATCH // 2] -= first[: PATCH**2].sum(0)  # so that a constant has no effect
    middle = np.stack([scaled(layer.weight.T, WEIGHT_BITS) for layer in model.middle])
    middle[:, :CHANNELS] += np.eye(CHANNELS) * 2**WEIGHT_BITS
    last, bits = scaled(OUTPUT_GAIN * model.last.weight.T, WEIGHT_BITS), HIDDEN_BITS + WEIGHT_BITS
    biases = [scaled(model.first.bias, INPUT_BITS + WEIGHT_BITS) + 2 ** (INPUT_BITS + WEIGHT_BITS - HIDDEN_BITS - 1)]
    biases += [scaled(layer.bias, bits) + 2 ** (WEIGHT_BITS - 1) for layer in model.middle]
    output_bias = scaled(OUTPUT_GAIN * model.last.bias, bits) + 2 ** (bits - network.OUTPUT_BITS - 1)
    weights = {"first": first, "middle": middle, "last": last}
    if max(np.abs(part).max() for part in weights.values()) >= 2**15:
        raise OverflowError("a weight does not fit into 16 bits")
    biases.append(np.pad(output_bias, (0, CHANNELS - len(output_bias))))
    return {name: part.astype(np.int16) for name, part in weights.items()} | {"biases": np.array(biases, np.int32)}


@torch.no_grad()
def load_weights(model: Network, number: int) -> None:
    """Undo `in_integers`, but for its rounding."""
    with np.load(ARCHIVE) as arrays:
        first, middle, last, biases = (
            torch.tensor(arrays[f"filter{number}_{name}"] / 2**WEIGHT_BITS, dtype=torch.float32)
            for name in network.Network._fields
        )
    model.first.weight[:] = torch.cat([torch.linalg.pinv(model.basis) @ first[:-HINTS], first[-HINTS:]]).T
    model.first.bias[:] = biases[0] / 2**INPUT_BITS
    for layer, weights, bias in zip(model.middle, middle, biases[1:-1], strict=True):
        layer.weight[:], layer.bias[:] = (weights - torch.eye(*weights.shape)).T, bias / 2**HIDDEN_BITS
    model.last.weight[:], model.last.bias[:] = last.T / OUTPUT_GAIN, biases[-1, :4] / 2**HIDDEN_BITS / OUTPUT_GAIN


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--network", type=int, default=0, help="its number in the format")
    parser.add_argument("--layers", type=int, default=1, help="between the first and the last")
    parser.add_argument("--start", type=int, help="the number of a network with as many layers, to go on from")
    parser.add_argument("--corpus", choices=corpus.CORPORA, default="mixed")
    parser.add_argument("--scenes", type=int, default=240)
    parser.add_argument("--steps", type=int, default=25_000)
    options = parse_options(parser)
    torch.manual_seed(0)
    model = Network(options.layers)
    if options.start is not None:
        load_weights(model, options.start)
    train(model, collect(corpus.CORPORA[options.corpus](range(options.scenes), options.cache)), options.steps)
    arrays = {f"filter{options.network}_{name}": part for name, part in in_integers(model).items()}
    with options.output.open("xb") as file:
        np.savez_compressed(file, allow_pickle=False, **arrays)


if __name__ == "__main__":
    main()
