import numpy as np
import pytest
from inpainting_matrices import SPACINGS, diffusion_matrix, segments, shepard_matrix

from mscvideo._bitstream.operators.mask import neighbours, place
from mscvideo._encoder.paper.adjoints import DiffusionWithAdjoint, ShepardWithAdjoint


@pytest.mark.parametrize("spacing", SPACINGS)
@pytest.mark.parametrize(
    ("tuned", "plain"), [(ShepardWithAdjoint, shepard_matrix), (DiffusionWithAdjoint, diffusion_matrix)]
)
def test_adjoint_is_the_transposed_matrix(tuned, plain, spacing):
    labels = segments(spacing)
    mask, plane = place(labels, spacing), np.random.default_rng(0).random(labels.shape, np.float32)
    tolerance = 1e-4 if tuned is ShepardWithAdjoint else 5e-3
    assert tuned(labels, mask).adjoint(plane) == pytest.approx(plain(labels, mask).T @ plane.ravel(), rel=tolerance)


@pytest.mark.parametrize("spacing", SPACINGS)
def test_overlaps_are_the_normal_matrix(spacing):
    labels = segments(1)
    mask = place(labels, spacing)
    matrix, near = shepard_matrix(labels, mask), neighbours(mask, np.argwhere(np.ones((5, 5)))[:, ::-1].copy() - 2)
    expected = np.take_along_axis(matrix.T @ matrix, near, axis=1) * (near >= 0)
    assert ShepardWithAdjoint(labels, mask).overlaps(near) == pytest.approx(expected, rel=1e-4, abs=1e-6)
