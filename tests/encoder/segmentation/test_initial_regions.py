import itertools

import numpy as np
import pytest

from mscvideo._encoder.segmentation import initial_regions
from mscvideo._encoder.segmentation.initial_regions import BLOCK


def components(across, down):
    """Each pixel's first pixel, by spreading the least number over the weak cracks."""
    numbers = np.arange(across.size).reshape(across.shape)
    for _ in range(across.size):
        for values, strong in (numbers, across), (numbers.T, down.T):
            joint = np.where(strong[:, 1:], across.size, np.minimum(values[:, 1:], values[:, :-1]))
            values[:, 1:] = np.minimum(values[:, 1:], joint)
            values[:, :-1] = np.minimum(values[:, :-1], joint)
    return numbers


@pytest.mark.parametrize("seed", range(12))
def test_a_block_falls_into_the_parts_that_strong_jumps_separate(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(1, 30, 2))
    uncoded = rng.random(shape) < 0.1 * (seed % 2)
    jump = initial_regions.jumps(rng.random((1, *shape), np.float32), uncoded, False)
    limit = [0.2, 0.3, 0.5][seed % 3]
    labels, count = initial_regions.label_regions(jump, uncoded, limit)
    assert np.array_equal(labels < 0, uncoded)
    assert np.array_equal(np.unique(labels[~uncoded]), np.arange(count))
    for top, left in itertools.product(range(0, shape[0], BLOCK), range(0, shape[1], BLOCK)):
        block = np.s_[top : top + BLOCK, left : left + BLOCK]
        parts = components(jump[0][block] > np.float32(limit), jump[1][block] > np.float32(limit))
        found, expected = labels[block][~uncoded[block]], parts[~uncoded[block]]
        assert np.array_equal(found[:, None] == found, expected[:, None] == expected)
