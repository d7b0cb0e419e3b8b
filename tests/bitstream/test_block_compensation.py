"""The motion compensation of blocks, against its formulas."""

import numpy as np
import pytest

from mscvideo._bitstream.hybrid import inter
from mscvideo._bitstream.hybrid.interpolation import _TAPS
from mscvideo._bitstream.hybrid.state import PLANE_SIZE, STRIDE, WORK, Picture
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


@kernel
def compensate(picture, x, y, width, height, out):
    inter.compensate(view(picture), 0, x, y, width, height, view(out))


@kernel
def rescale(components, distance, own_distance):
    for index in range(len(components)):
        components[index] = inter.rescaled(components[index], distance, own_distance)


def along_rows(plane, start, length):
    places = (start >> 4) + np.arange(length)[:, None] + np.arange(-1, 3)
    return plane[:, places.clip(0, plane.shape[1] - 1)] @ _TAPS[2 * (start & 15)] + 64 >> 7


@pytest.mark.parametrize("shape", [(1, 1), (5, 150), (150, 7), (128, 128), (131, 170)])
def test_a_rectangle_on_any_edge_of_its_reference_repeats_that_edge(shape):
    rng = np.random.default_rng(shape)
    reference, work = rng.integers(0, 1 << 22, shape, np.int32), aligned.zeros((), WORK)
    work["reference_height"], work["reference_width"] = shape
    picture, out = Picture(work, *[reference.ravel()] * (len(Picture._fields) - 1)), np.zeros(PLANE_SIZE, np.int32)
    for _ in range(300):
        sides = rng.choice([4, 17, 33, 64, 65, 128, 129], 2)
        near_an_edge = rng.integers(0, 2, 2) * (shape - sides) + rng.integers(-1, 2, 2) * rng.choice([1, 3, 20, 200], 2)
        (y, x), (height, width) = 16 * near_an_edge + rng.integers(0, 16, 2) * rng.integers(0, 2, 2), sides
        compensate(picture, x, y, width, height, out)
        expected = along_rows(along_rows(reference, x, width).T, y, height).T
        assert np.array_equal(out.reshape(-1, STRIDE)[:height, :width], expected)


@pytest.mark.parametrize("own_distance", [*range(-16, 0), *range(1, 17)])
def test_every_vector_is_rescaled_as_by_whole_numbers(own_distance):
    components = np.arange(-inter.MAX_VECTOR, inter.MAX_VECTOR + 1)
    for distance in range(-16, 17):
        rescale(scaled := components.copy(), distance, own_distance)
        exact = (2 * components * distance + own_distance) // (2 * own_distance)
        assert np.array_equal(scaled, exact.clip(-inter.MAX_VECTOR, inter.MAX_VECTOR))
