"""Fits the context models' starting weights to generated scenes, and writes them to a new file.

    python samples/fit_priors.py new-priors.npz --models hybrid

Priors are part of a format version, so the result is of use only to a new one; docs/contributing.md says how.
Each round codes the scenes with the priors so far, traces the decoder's decisions, and descends on their cost.
"""

import argparse
import contextlib
from unittest import mock

import corpus
import numba
import numpy as np
from fitting import parse_options
from tracing import Trace, decision_starts, tracing

import mscvideo
from mscvideo._bitstream.entropy.context_model import HEAD_ONE, ROW_ONE
from mscvideo._bitstream.priors import fast, sharp, version1, version2, warped
from mscvideo._bitstream.priors.model import WIDTH, Counters, Model

MODELS = {model.name: model for module in (version1, version2, warped, sharp, fast) for model in module.MODELS}
Weights = dict[str, np.ndarray]


def counter_rows(model: Model) -> list[int]:
    counters = [part for part in model.parts.values() if isinstance(part, Counters)]
    return [row for part in counters for row in range(part.first_row, part.first_row + part.rows)]


def first_guess(model: Model) -> np.ndarray:
    """The model's priors, or small random weights if it has none yet."""
    with contextlib.suppress(FileNotFoundError, KeyError):
        return model.priors().reshape(model.rows, WIDTH)
    weights = np.random.default_rng(0).normal(0.01, 0.1, (model.rows, WIDTH)) * ROW_ONE
    weights[counter_rows(model)] = [10, 300] * (WIDTH // 2)
    return weights.astype(np.int16)


def observe(codings: list[corpus.Coding], priors: Weights) -> list[Trace]:
    seen = []
    with mock.patch.object(Model, "priors", lambda model: priors[model.name].ravel()):
        for coding in codings:
            data = coding.encode()
            with tracing() as traces:
                mscvideo.decode(data, threads=1)
            seen += traces
    return seen


@numba.njit(fastmath=True)
def _descend(weights: np.ndarray, trace: np.ndarray, starts: np.ndarray, rate: float) -> float:
    """One step for each decision. Returns their mean bits."""
    hidden, bits, decay = np.zeros(WIDTH, np.float32), 0.0, np.float32(1 - rate * 5e-4)
    for at in starts:
        head, rows = weights[trace[at + 1]], trace[at + 3 : at + 3 + trace[at]]
        hidden[:] = 0
        for row in rows:
            for lane in range(WIDTH):
                hidden[lane] += weights[row, lane]
        odds = 0.0
        for lane in range(WIDTH):
            odds += max(hidden[lane], 0) * head[lane]
        error = trace[at + 2] - 1 / (1 + np.exp(-odds))
        bits -= np.log2(max(1 - abs(error), 1e-6))
        for lane in range(WIDTH):
            change = 1.5 * rate * error * head[lane] * (hidden[lane] > 0)
            head[lane] = head[lane] * decay + rate * error * max(hidden[lane], 0)
            hidden[lane] = change
        for row in rows:
            for lane in range(WIDTH):
                weights[row, lane] = weights[row, lane] * decay + hidden[lane]
    return bits / len(starts)


def fit(model: Model, prior: np.ndarray, traces: list[Trace], steps: int) -> np.ndarray:
    names = model.name, model.name.removeprefix("sharp ")  # segments that won with no blocks are examples too
    seen = [each for each in traces if each.model in names]
    trace = np.concatenate([each.words for each in seen])
    starts, random = decision_starts(trace), np.random.default_rng(0)
    scale = np.full((len(prior), 1), ROW_ONE, np.float32)
    scale[np.unique(trace[starts + 1])] = HEAD_ONE
    weights, parts = (prior / scale).astype(np.float32), 20
    for part in range(parts):
        bits = _descend(
            weights, trace, random.choice(starts, min(steps, 12 * len(starts)) // parts), 0.01 * (1 - part / parts)
        )
    print(f"{model.name}: {len(starts)} decisions at {bits:.4f} bits")
    result = (16 * np.rint(weights * scale / 16)).clip(-16000, 16000).astype(np.int16)

    # A counter starts at the share of ones that it came to, with the weight of about one and a half of them.
    rows = counter_rows(model)
    first = prior[rows].reshape(-1, 2)
    ends = np.array([each.weights.reshape(-1, WIDTH)[rows].reshape(-1, 2) for each in seen])
    used = (ends != first).any(2, keepdims=True)  # a stream that never used a counter says nothing about it
    ones, counts = (((ends + (6, 4)) * used).sum(0) + first + (6, 4)).T
    chance = ones / 16 / counts
    counts = np.clip(1.5 / chance, 30, 30000)
    result[rows] = np.rint(np.stack([np.clip(16 * chance * counts - 6, 0, 900), counts], 1)).reshape(-1, WIDTH)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["hybrid"])
    parser.add_argument("--corpus", choices=corpus.CORPORA, default="mixed")
    parser.add_argument("--scenes", type=int, default=240)
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--steps", type=int, default=60_000_000)
    options = parse_options(parser)
    codings = corpus.CORPORA[options.corpus](range(options.scenes), options.cache)
    priors = {name: first_guess(model) for name, model in MODELS.items()}
    for _ in range(options.rounds):
        seen = observe(codings, priors)
        priors |= {name: fit(MODELS[name], priors[name], seen, options.steps) for name in options.models}
    with options.output.open("xb") as file:
        np.savez_compressed(file, allow_pickle=False, **{name: priors[name] for name in options.models})


if __name__ == "__main__":
    main()
