import math

import numpy as np
import pytest
from sample_files import depth, flow, same

from mscvideo import InputError
from mscvideo._tools import colours, peers
from mscvideo._tools.compare import ErrorStats, zip_frames


def report(original, coded, invalid=None):
    stats = ErrorStats(invalid)
    for before, after in zip(original, coded, strict=True):
        stats.add(before, after)
    return stats.report()


def test_depth_figures_leave_holes_out():
    original = np.array([[[0, 100, 200, 0]], [[300, 65535, 1100, 50]]], np.uint16)
    coded = np.array([[[0, 103, 200, 9]], [[296, 65535, 1100, 0]]], np.uint16)
    assert report(original, coded, 0) == {
        "frames": 2,
        "rmse": 2.5,
        "psnr": pytest.approx(20 * math.log10(1000 / 2.5)),
        "peak": 1000,
        "worst_error": 4,
        "worst_frame": 1,
        "hole_mismatches": 2,
    }


def test_flow_figures():
    original = np.array([[[[0, 0], [1, 1], [np.nan, np.nan], [1e10, 1e10]]]], np.float32)
    coded = np.array([[[[3, 4], [1, 1], [np.nan, np.nan], [np.inf, 1e10]]]], np.float32)
    figures = report(original, coded)
    assert (figures["end_point_error"], figures["rmse"], figures["hole_mismatches"]) == (2.5, 2.5, 1)


def test_a_clip_of_holes_has_no_error():
    figures = report(*[np.zeros((1, 2, 2), np.uint16)] * 2, 0)
    assert (figures["rmse"], figures["psnr"], figures["hole_mismatches"]) == (0, None, 0)


def test_clips_must_match():
    with pytest.raises(InputError, match="the coded clip has only 1"):
        list(zip_frames([1, 2], [1]))
    with pytest.raises(InputError, match="33x19"):
        report(depth(), depth(width=8))


@pytest.mark.parametrize(
    "frames", [depth("uint8"), depth(height=1), depth("float64"), flow(), flow("uint8")], ids=range(5)
)
def test_peers_give_the_frames_back(frames):
    same(peers.ffv1(frames).decode(), frames)
    same(peers.png(frames).decode(), frames)
    decoded = peers.x265(frames, None, "lossless=1", "ultrafast").decode()
    np.testing.assert_allclose(decoded, frames, atol=np.ptp(frames) / 4000, strict=True)


def test_the_flow_wheel():
    vectors = np.array([[[0, 0], [2, 0], [-2, 0], [1, 0], [9, 9]]], np.float32)
    picture = colours.draw_flow(vectors, np.array([[1, 1, 1, 1, 0]], bool), colours.Scale(0, 2))
    assert picture[0].tolist() == [[255, 255, 255], [255, 0, 0], [0, 255, 255], [255, 128, 128], [0, 0, 0]]


def test_boundaries_follow_the_labels():
    picture = colours.draw_boundaries(np.zeros((2, 3, 3), np.uint8), np.array([[0, 0, 1], [0, 0, 1]]))
    assert picture[..., 0].tolist() == [[0, 255, 0], [0, 255, 0]]
