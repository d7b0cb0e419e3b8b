import numpy as np
import pytest
from inpainting_matrices import SPACINGS, diffusion_matrix, segments, shepard_matrix

from mscvideo._bitstream.operators import mask_values
from mscvideo._bitstream.operators.diffusion import Diffusion
from mscvideo._bitstream.operators.mask import COLUMN, LABEL, PIXEL, ROW, X, Y, place
from mscvideo._bitstream.operators.shepard import Shepard
from mscvideo._container.fields import Fields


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
def test_operator_matches_its_matrix(tuned, plain, spacing):
    labels, random = segments(spacing), np.random.default_rng(0)
    mask = place(labels, spacing)
    matrix, interpolation = plain(labels, mask), tuned(labels, mask)
    values = random.random(len(mask.points), np.float32)
    tolerance = 1e-4 if tuned is Shepard else 5e-3
    assert interpolation.apply(values).ravel() == pytest.approx(matrix @ values, abs=tolerance)


@pytest.mark.parametrize("backend", ["context", "lpaq2", "zstd"])
@pytest.mark.parametrize("levels", [2, 200, 2**22 + 1])
def test_mask_values_round_trip(levels, backend):
    sources = mask_values.prediction_sources(place(segments(2), 32))
    values = np.random.default_rng(0).integers(levels, size=(2, len(sources)), dtype=np.int32)
    values[:, ::3], values[:, 1::7] = 0, levels - 1
    data = mask_values.write(values, sources, backend)
    assert np.array_equal(mask_values.read(Fields(data), sources, 2, levels, backend), values)
