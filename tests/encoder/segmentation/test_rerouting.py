import numpy as np
import pytest

from mscvideo._encoder.segmentation import merging
from mscvideo._encoder.segmentation.borders import measure_borders
from mscvideo._encoder.segmentation.label_images import encode_contours, renumber
from mscvideo._encoder.segmentation.rerouting import reroute
from mscvideo._encoder.segmentation.search import SEGMENT_COSTS


def ragged_disc(seed, holes=False):
    rng, (y, x) = np.random.default_rng(seed), np.indices((48, 56))
    labels = (np.hypot(y - 23, x - 30) + rng.uniform(-1, 1, y.shape) < 16).astype(np.int32)
    if holes:
        labels[rng.random(y.shape) < 0.02] = -1
    return renumber(labels), labels.clip(0).astype(np.float32)[None]


def rerouted(labels, planes, lambda_, backwards):
    result = labels.copy()
    reroute(result, planes, planes.astype(np.int32), labels, lambda_, 16, backwards)
    return result


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_faint_contour_gets_cheaper_and_a_clear_one_stays(seed, backwards):
    labels, planes = ragged_disc(seed)
    faint = rerouted(labels, 10 * planes, 200.0, backwards)
    assert len(encode_contours(faint, "context")) < 0.8 * len(encode_contours(labels, "context"))
    assert np.array_equal(rerouted(labels, 1000 * planes, 200.0, backwards), labels)


@pytest.mark.parametrize("seed", range(4))
def test_holes_stay_where_they_are(seed):
    labels, planes = ragged_disc(seed, holes=True)
    result = rerouted(labels, 10 * planes, 200.0, bool(seed % 2))
    assert (result != labels).any()
    assert np.array_equal(result < 0, labels < 0)


@pytest.mark.parametrize(("jump", "merged"), [(2, True), (1000, False)])
def test_segments_merge_if_their_contour_costs_more_than_bridging_it(jump, merged):
    labels, planes = ragged_disc(0)
    borders = measure_borders(labels, (jump * planes).astype(np.int32), 200.0)
    merging.merge_again(labels, jump * planes, 200.0, borders, SEGMENT_COSTS)
    assert (labels[23, 30] == labels[0, 0]) == merged
