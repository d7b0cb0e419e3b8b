"""A frame is rebuilt in a recycled plane, of which only a few pixels are cleared first."""

import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._bitstream.operators.multiscale import data


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("stale", [data.UNKNOWN, 0, 1 << 21])
def test_what_the_plane_held_before_changes_nothing(stale, holes, monkeypatch):
    frames = scenes.typed(np.round(scenes.moving(3, 61, 83) / 9) * 9, "f4", holes=holes)
    file = mscvideo.encode(frames, rmse=1)
    expected, planes = mscvideo.decode(file), []

    def stale_plane(count):
        planes.append(np.full(count, stale, np.int32))
        return planes[-1]

    monkeypatch.setattr(data, "recycled_plane", stale_plane)
    assert np.array_equal(mscvideo.decode(file), expected, equal_nan=True)
    assert planes
    assert mscvideo.encode(frames, rmse=1) == file
