import numpy as np
import pytest
from inpainting_matrices import diffusion_matrix, segments, shepard_matrix

from mscvideo._bitstream.operators.inpainting import Quantiser
from mscvideo._bitstream.operators.mask import X, Y, place
from mscvideo._bitstream.operators.registry import operator
from mscvideo._encoder.paper import tonal


def fit_to_waves(name):
    labels = segments(3, (24, 30))
    y, x = np.indices(labels.shape)
    plane = (5000 + 1500 * np.sin(x / 2) * np.cos(y / 3)).astype(np.float32) * (labels >= 0)
    fit = tonal.MaskFit(operator(name), plane[None], labels, 64, 10_000)
    return labels, plane, fit, Quantiser(256, 127, (0,), 10_000)


@pytest.mark.parametrize(("name", "plain"), [("shepard", shepard_matrix), ("diffusion", diffusion_matrix)])
def test_tonal_optimisation_comes_near_least_squares(name, plain):
    labels, plane, fit, quantiser = fit_to_waves(name)
    mask = place(labels, 64)
    matrix = plain(labels, mask)
    sampled, ideal = (
        np.square(matrix @ values - plane.ravel()).sum()
        for values in (plane[mask.points[:, Y], mask.points[:, X]], np.linalg.lstsq(matrix, plane.ravel())[0])
    )
    error = np.square(fit.reconstruct(quantiser, fit.quantise(quantiser, 1e-3, 8))[0] - plane).sum()
    assert error < 1.15 * ideal < 0.9 * sampled


def test_a_higher_lambda_gives_fewer_bytes():
    _, _, fit, quantiser = fit_to_waves("shepard")
    fine, coarse = (len(fit.write(quantiser, fit.quantise(quantiser, lambda_, 8), "lpaq2")) for lambda_ in (1e-3, 1e6))
    assert coarse < fine


def test_diffusion_fits_a_strip_that_has_no_mask_point():
    """A thin line cuts the top row off from the grid, so the points at the line's ends fill all of that row."""
    y, x = np.indices((24, 400))
    labels = ((y == 1) & (x > 20) & (x < 380)).astype(np.int32)
    plane = np.where(labels, 1000, 5000 + 3 * x + 300 * np.sin(x / 40)).astype(np.float32)
    mask = place(labels, 64)
    fit = tonal.MaskFit(operator("diffusion"), plane[None], labels, 64, 10_000)
    quantiser = Quantiser(1024, 127, (0,), 10_000)
    sampled = fit.interpolation.apply(plane[mask.points[:, Y], mask.points[:, X]])
    fitted = fit.reconstruct(quantiser, fit.quantise(quantiser, 1e-3, 4))[0]
    assert np.square(fitted - plane).sum() < 1.05 * np.square(sampled - plane).sum()
