"""ScanNet's .sens and Record3D's .r3d."""

from fractions import Fraction

import numpy as np
import pytest
from recordings import LENS, record3d, sens, zipped
from sample_files import depth, read, refused, same, saved, source, times

FRAMES, METRES = depth(), depth("float32", 12)
POSES = np.stack([np.eye(4) + number * np.eye(4, k=3) for number in range(3)])


@pytest.mark.parametrize("compression", [0, 1])
def test_sens(tmp_path, compression):
    poses = POSES.copy()
    poses[1] = -np.inf
    path = saved(tmp_path / "a.sens", sens(FRAMES, poses, compression))
    same(read(path), FRAMES)
    same(read(path.read_bytes()), FRAMES)
    assert times(path) == [1, Fraction(26, 25), Fraction(27, 25)]
    with source(path) as clip:
        assert (clip.metadata.unit, clip.metadata.frame_rate) == (0.001, 25)
        same(clip.metadata.intrinsics, LENS)
        same(clip.metadata.poses, POSES * np.array([1, 0, 1])[:, None, None])


def test_faulty_sens(tmp_path):
    data, path = sens(FRAMES, POSES), tmp_path / "a.sens"
    refused("it has 2 of its 3 frames", saved(path, data[:-50]))
    refused("depth of frame 2 is damaged", saved(path, data[:-50] + bytes(50)))
    refused("Occipital's compression, which cannot be read", saved(path, sens(FRAMES, POSES, 2)))


@pytest.mark.parametrize("size", [{}, {"dw": None, "dh": None}])
def test_record3d_as_a_file_and_as_a_folder(tmp_path, size):
    files = record3d(METRES, **size)
    same(read(saved(tmp_path / "a.r3d", zipped(files))), METRES)
    (tmp_path / "a/rgbd").mkdir(parents=True)
    for name, data in files.items():
        saved(tmp_path / "a" / name, data)
    same(read(tmp_path / "a"), METRES)


def test_record3d_cameras_are_those_of_the_depth(tmp_path):
    """The app lists the colour camera's matrix by columns, and poses of a camera that looks along -z with y up."""
    fields = {
        "K": [120, 0, 0, 0, 124, 0, 65.5, 37.5, 1],
        "poses": [[0, 0, 0, 1, 1, 2, 3]] * 2,
        "frameTimestamps": [0, 0.02],
    }
    path = saved(tmp_path / "a.r3d", zipped(record3d(METRES[:2], **fields)))
    assert times(path) == [0, Fraction(1, 50)]
    with source(path) as clip:
        same(clip.metadata.intrinsics, LENS)
        assert clip.metadata.unit == 1 and (clip.metadata.poses[1] @ [0, 1, 2, 1]).tolist() == [1, 1, 1, 1]


def test_faulty_record3d(tmp_path):
    files, path = record3d(METRES), tmp_path / "a.r3d"
    refused("depth of frame 3 is damaged", saved(path, zipped(files | {"rgbd/3.depth": files["rgbd/3.depth"][:-9]})))
    refused("metadata is damaged", saved(path, zipped(files | {"metadata": b"[1]"})))
    del files["rgbd/3.depth"]
    refused("1 of its 12 frames is missing", saved(path, zipped(files)), lossless=True)
