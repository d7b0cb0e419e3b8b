import math

import numpy as np
import pytest

from mscvideo._bitstream.operators import mask_values
from mscvideo._bitstream.operators.diffusion import Diffusion
from mscvideo._bitstream.operators.mask import COLUMN, LABEL, PIXEL, ROW, X, Y, neighbours, place
from mscvideo._bitstream.operators.registry import operator
from mscvideo._bitstream.operators.shepard import Shepard
from mscvideo._container.fields import Fields
from mscvideo._encoder.paper import tonal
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


def test_one_segment_has_the_regular_grid():
    points = place(np.zeros((20, 30), np.int32), 5 * PIXEL).points
    assert points[:, [Y, X]].tolist() == [[y, x] for y in range(2, 20, 5) for x in range(2, 30, 5)]


def test_density_need_not_give_whole_pixels():
    assert len(place(np.zeros((200, 200), np.int32), 40).points) == 0.16 * 200 * 200


@pytest.mark.parametrize("spacing", SPACINGS)
def test_every_pixel_is_reached_by_its_own_segment(spacing):
    for seed in range(10):
        labels = segments(seed)
        mask = place(labels, spacing)
        assert np.array_equal(labels[mask.points[:, Y], mask.points[:, X]], mask.points[:, LABEL])
        assert len(np.unique(mask.points[:, [COLUMN, ROW, LABEL]], axis=0)) == len(mask.points)
        plane = Shepard(labels, mask).apply(mask.points[:, LABEL].astype(np.float32) + 1)
        assert plane == pytest.approx(labels + 1, rel=1e-5)


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize(("tuned", "plain"), [(Shepard, shepard_matrix), (Diffusion, diffusion_matrix)])
def test_operator_and_adjoint_match_their_matrix(tuned, plain, spacing):
    labels, random = segments(spacing), np.random.default_rng(0)
    mask = place(labels, spacing)
    matrix, interpolation = plain(labels, mask), tuned(labels, mask)
    values, plane = random.random(len(mask.points), np.float32), random.random(labels.shape, np.float32)
    tolerance = 1e-4 if tuned is Shepard else 5e-3
    assert interpolation.apply(values).ravel() == pytest.approx(matrix @ values, abs=tolerance)
    assert interpolation.adjoint(plane) == pytest.approx(matrix.T @ plane.ravel(), rel=tolerance)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_overlaps_are_the_normal_matrix(spacing):
    labels = segments(1)
    mask = place(labels, spacing)
    matrix, near = shepard_matrix(labels, mask), neighbours(mask, np.argwhere(np.ones((5, 5)))[:, ::-1].copy() - 2)
    expected = np.take_along_axis(matrix.T @ matrix, near, axis=1) * (near >= 0)
    assert Shepard(labels, mask).overlaps(near) == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("backend", ["context", "lpaq2", "zstd"])
@pytest.mark.parametrize("levels", [2, 200, 2**22 + 1])
def test_mask_values_round_trip(levels, backend):
    near = mask_values.sources(place(segments(2), 32))
    values = np.random.default_rng(0).integers(levels, size=(2, len(near)), dtype=np.int32)
    values[:, ::3], values[:, 1::7] = 0, levels - 1
    data = mask_values.encode(values, near, backend)
    assert np.array_equal(mask_values.decode(Fields(data), near, 2, levels, backend), values)


def waves(name):
    labels = segments(3, (24, 30))
    y, x = np.indices(labels.shape)
    plane = (5000 + 1500 * np.sin(x / 2) * np.cos(y / 3)).astype(np.float32) * (labels >= 0)
    fit = tonal.MaskFit(operator(name), plane[None], labels, 64, 10_000)
    return labels, plane, fit, tonal.Quantiser(256, 127, (0,), 10_000)


@pytest.mark.parametrize(("name", "plain"), [("shepard", shepard_matrix), ("diffusion", diffusion_matrix)])
def test_tonal_optimisation_comes_near_least_squares(name, plain):
    labels, plane, fit, quantiser = waves(name)
    mask = place(labels, 64)
    matrix = plain(labels, mask)
    sampled, ideal = (
        np.square(matrix @ values - plane.ravel()).sum()
        for values in (plane[mask.points[:, Y], mask.points[:, X]], np.linalg.lstsq(matrix, plane.ravel())[0])
    )
    error = np.square(fit.codes(quantiser, fit.quantise(quantiser, 1e-3, 8))[0] - plane).sum()
    assert error < 1.15 * ideal < 0.9 * sampled


def test_a_higher_price_buys_fewer_bytes():
    _, _, fit, quantiser = waves("shepard")
    cheap, dear = (len(fit.encode(quantiser, fit.quantise(quantiser, price, 8), "lpaq2")) for price in (1e-3, 1e6))
    assert dear < cheap
