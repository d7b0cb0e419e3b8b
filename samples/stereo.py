"""Disparity as a stereo matcher finds it in a rendered scene: terraced, with ragged outlines and false patches.

The matcher minimises a matching cost plus a truncated linear penalty on steps, by belief propagation from coarse to
fine (Felzenszwalb and Huttenlocher, 2006). Graph cuts, which made MPEG's test sequences, minimise the same energy.
"""

import dataclasses

import numba
import numpy as np
import render
from imitate import smooth_noise

_PYRAMID_LEVELS, _SWEEPS = 5, 4


def _texture(rng: np.random.Generator, view: render.View) -> np.ndarray:
    """The left picture: the scene's own pattern, and grain that some areas lack."""
    grey = view.colour.mean(2)
    grain = sum(smooth_noise(rng, grey.shape, sigma) * rng.uniform(0.3, 1) for sigma in (0.8, 2, 5))
    return grey + grain * np.exp(rng.uniform(0.5, 2) + smooth_noise(rng, grey.shape, rng.uniform(15, 50)))


def _right_view(left: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """What a nearer surface hides in the left picture is stretched from its neighbours."""
    right, columns = np.empty_like(left), np.arange(left.shape[1])
    for row, (values, places) in enumerate(zip(left, columns - shift, strict=True)):
        seen = places <= np.minimum.accumulate(places[::-1])[::-1]
        right[row] = np.interp(columns, places[seen], values[seen])
    return right


def _matching_costs(left: np.ndarray, right: np.ndarray, shifts: np.ndarray, spread: float) -> np.ndarray:
    """(height, shift, width). A share of `spread` goes to each neighbour."""
    columns, costs = np.arange(left.shape[1]), np.empty((len(left), len(shifts), left.shape[1]), np.float32)
    for label, shift in enumerate(shifts):
        whole, part = np.maximum(columns - int(shift), 1), shift % 1
        cost = np.minimum(abs(left - (1 - part) * right[:, whole] - part * right[:, whole - 1]), 20)
        for axis in range(2):
            cost += spread * (np.roll(cost, 1, axis) + np.roll(cost, -1, axis) - 2 * cost)
        costs[:, label] = cost
    return costs


@numba.njit(fastmath=True)
def _sweep(costs: np.ndarray, messages: np.ndarray, rows: np.ndarray, slope: np.float32, limit: np.float32) -> None:
    """`messages[side, y]` come from the neighbours on that side: left, right, above or below."""
    height, labels, width = costs.shape
    for y in rows:
        belief = costs[y] + messages[0, y] + messages[1, y] + messages[2, y] + messages[3, y]
        outs = belief - messages[:, y]
        for side, (dy, dx) in enumerate(((0, -1), (0, 1), (-1, 0), (1, 0))):
            out, least = outs[side], outs[side, 0].copy()
            for label in range(1, labels):
                for x in range(width):
                    out[label, x] = min(out[label, x], out[label - 1, x] + slope)
                    least[x] = min(least[x], out[label, x])
            for label in range(labels - 2, -1, -1):
                for x in range(width):
                    out[label, x] = min(out[label, x], out[label + 1, x] + slope)
            for label in range(labels if 0 <= y + dy < height else 0):
                sent, own, base = messages[side ^ 1, y + dy, label, 1 + dx :], out[label, 1:], least[1:]
                for x in range(width - 2):
                    sent[x] = min(own[x] - base[x], limit)


def _messages(costs: np.ndarray, levels: int, slope: float, limit: float) -> np.ndarray:
    if levels:
        coarse = costs[::2] + costs[1::2]
        messages = _messages(coarse[..., ::2] + coarse[..., 1::2], levels - 1, slope, limit).repeat(2, 3).repeat(2, 1)
    else:
        messages = np.zeros((4, *costs.shape), np.float32)
    for sweep in range(_SWEEPS):
        _sweep(costs, messages, np.arange(len(costs))[:: (-1) ** sweep].copy(), np.float32(slope), np.float32(limit))
    return messages


def picture(seed: int, width: int, height: int) -> np.ndarray:
    """8-bit disparity. The sides must be multiples of 32."""
    rng, scene = np.random.default_rng(seed), render.random_scene(seed)
    view = dataclasses.replace(scene, focal=scene.focal * rng.uniform(1, 3)).render(0, width, height)
    labels, spacing = int(rng.integers(24, 80)), rng.choice([0.25, 0.25, 0.5])
    nearness = 1 / view.depth
    nearness = (nearness - nearness.min()) / (np.quantile(nearness, 0.995) - nearness.min() + 1e-3)
    left = _texture(rng, view)
    right = _right_view(left, spacing * (2 + (labels - 5) * nearness.clip(0, 1)))
    left, right = (each + rng.uniform(0.5, 3) * smooth_noise(rng, each.shape, 0.7) for each in (left, right))
    costs = _matching_costs(left, right, spacing * np.arange(labels), rng.uniform(0, 0.33))
    slope = spacing * np.exp(rng.uniform(0.7, 2.7))
    found = (costs + _messages(costs, _PYRAMID_LEVELS, slope, slope * rng.uniform(8, 40)).sum(0)).argmin(1)
    return np.rint(10 + found * rng.choice([1, 1, rng.uniform(1, 3)])).astype(np.uint8)
