import numpy as np
import pytest

from mscvideo._bitstream.operators.registry import operator
from mscvideo._encoder.paper.merge_costs import InpaintingMergeCost
from mscvideo._encoder.segmentation import exact_merging


@pytest.mark.parametrize("name", ["shepard", "diffusion"])
def test_a_window_stands_for_the_whole_picture(name):
    x = np.tile(np.arange(96), (16, 1))
    labels, planes = (x > 45).astype(np.int32), (x + 80 * (x > 45)).astype(np.float32)[None]
    cost = InpaintingMergeCost(operator(name), planes, 64)
    whole = cost.error(planes, 0 * labels, (0, 0)) - cost.error(planes, labels, (0, 0))
    assert cost.added_error(labels, 0, 1, exact_merging.Box(0, 45, 16, 47)) == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize("name", ["shepard", "diffusion"])
def test_a_window_that_cuts_a_segment_in_two_inpaints_both_pieces(name):
    labels = np.zeros((24, 24), np.int32)
    labels[:, 2] = -1
    plane = np.where(labels < 0, 0, np.where(np.arange(24) < 2, 100, 50)).astype(np.float32)
    assert InpaintingMergeCost(operator(name), plane[None], 8 * 16).error(plane[None], labels, (0, 0)) < 1


def test_a_strip_that_has_no_mask_point_does_not_inflate_the_error_of_diffusion():
    y, x = np.indices((24, 400))
    labels = ((y == 1) & (x > 20) & (x < 380)).astype(np.int32)
    planes = np.where(labels, 1000, 5000 + x / 4).astype(np.float32)[None]
    assert InpaintingMergeCost(operator("diffusion"), planes, 64).error(planes, labels, (0, 0)) < labels.size
