import numpy as np
import pytest

from mscvideo._encoder.hybrid.hole_filling import filled_codes


def filled(plane, holes):
    return filled_codes(np.where(holes, 0, plane).astype(np.float32), holes)


@pytest.mark.parametrize("seed", range(12))
def test_holes_take_values_within_the_range_of_the_rest(seed):
    rng = np.random.default_rng(seed)
    plane = rng.integers(1000, 5000, rng.integers(1, 40, 2))
    holes = rng.random(plane.shape) < rng.random()
    holes[0, 0] = False
    result = filled(plane, holes)
    assert np.array_equal(result[~holes], plane[~holes])
    assert plane[~holes].min() - 1 <= result.min() and result.max() <= plane[~holes].max()


def test_a_slope_is_continued_without_a_step():
    plane, holes = 1000 + 100 * np.mgrid[:64, :64].sum(0), np.zeros((64, 64), bool)
    holes[21:37, 19:40] = True
    result = filled(plane, holes)
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) < 500


def test_a_frame_of_holes_is_zero():
    assert not filled(np.ones((5, 7)), np.ones((5, 7), bool)).any()
