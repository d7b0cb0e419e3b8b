import numpy as np
from flood_fill import flooded

from mscvideo._encoder.segmentation import merging
from mscvideo._encoder.segmentation.label_images import renumber


def test_merging_finds_noisy_planes_and_a_thin_line():
    y, x = np.indices((60, 70))
    truth = np.where(x == 55, 2, np.hypot(x - 25, y - 30) < 17).astype(np.int32)
    planes = (100 * truth + 0.4 * x - 0.3 * y + np.random.default_rng(0).normal(0, 1, x.shape)).astype(np.float32)
    found = merging.merge(planes[None], np.zeros(x.shape, bool), 60.0)
    assert np.array_equal(renumber(found), flooded(truth))
