"""Small label images, and the inpainting operators on them as dense matrices written from the formulas."""

import math

import numpy as np

from mscvideo._bitstream.operators.mask import LABEL, PIXEL, X, Y
from mscvideo._encoder.segmentation.label_images import renumber

SPACINGS = [16, 23, 32, 57, 80, 600]


def segments(seed, shape=(17, 22)):
    """Large segments, a thin one, single pixels and holes."""
    random = np.random.default_rng(seed)
    y, x = np.indices(shape)
    labels = (x > y * random.uniform(0.5, 2)) + 2 * (y > random.integers(shape[0]))
    labels[shape[0] // 3] = 4
    labels[random.random(shape) < 0.03] = 5
    labels[random.random(shape) < 0.05] = -1
    return renumber(labels.astype(np.int32))


def shepard_matrix(labels, mask):
    sigma = 1 / math.sqrt(math.pi * (PIXEL / mask.spacing) ** 2)
    radius = math.ceil(2 * sigma) if mask.spacing > PIXEL else 0
    y, x = np.indices(labels.shape).reshape(2, -1, 1)
    dx, dy = x - mask.points[:, X], y - mask.points[:, Y]
    weights = np.exp(-(dx**2 + dy**2) / (2 * sigma**2)) * (np.maximum(abs(dx), abs(dy)) <= radius)
    weights *= labels.reshape(-1, 1) == mask.points[:, LABEL]
    return weights / np.where(labels.reshape(-1, 1) < 0, 1, weights.sum(axis=1, keepdims=True))


def diffusion_matrix(labels, mask):
    index, system = np.arange(labels.size).reshape(labels.shape), np.zeros((labels.size, labels.size))
    for a, b in [
        *zip(index[1:].flat, index[:-1].flat, strict=True),
        *zip(index[:, 1:].flat, index[:, :-1].flat, strict=True),
    ]:
        if labels.flat[a] == labels.flat[b]:
            system[[a, b, a, b], [a, b, b, a]] += (1, 1, -1, -1)
    known = index[mask.points[:, Y], mask.points[:, X]]
    fixed = [*known, *index[labels < 0]]
    system[fixed] = np.eye(labels.size)[fixed]
    return np.linalg.inv(system)[:, known]
