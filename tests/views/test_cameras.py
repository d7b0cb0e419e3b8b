import json
import math

import numpy as np
import pytest
from render import placement
from sample_files import depth, png, saved, source

from mscvideo import InputError, Metadata
from mscvideo._formats.frames import layout_of
from mscvideo._views import nerfstudio, open3d, pinhole, tmiv
from mscvideo._views.cameras import apply_cameras

LENS = pinhole.matrix(40, 41, 16, 9)
LAYOUT = layout_of(depth()[0])
CAMERA = {
    "Name": "v1",
    "Position": [1, 2, 3],
    "Rotation": [90, 0, 0],
    "Depth_range": [0.5, 25],
    "Resolution": [33, 19],
    "Projection": "Perspective",
    "Focal": [40, 41],
    "Principle_point": [16.5, 9.5],
    "BitDepthDepth": 16,
}


def applied(tmp_path, document, names=("v1_depth.png",), name=None, encoding="utf-8"):
    for file in names:
        saved(tmp_path / file, png(depth()[0]))
    path = saved(tmp_path / "cameras.json", json.dumps(document).encode(encoding))
    with source(*(tmp_path / file for file in names)) as clip:
        apply_cameras(clip, str(path), name)
    return clip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_mpeg_camera_is_picked_by_the_file_name(tmp_path, encoding):
    cameras = [CAMERA | {"Name": "v10", "Depth_range": [1, 2]}, CAMERA]
    clip = applied(tmp_path, {"Fps": 25, "cameras": cameras}, encoding=encoding)
    metadata = clip.metadata
    assert (metadata.kind, metadata.near, metadata.far, metadata.frame_rate) == ("normalised-disparity", 0.5, 25, 25)
    assert clip.invalid is None
    np.testing.assert_array_equal(metadata.intrinsics, LENS)
    # 1 forward, 2 to the left and 3 up, and turned to look left.
    np.testing.assert_allclose(metadata.poses[:3, 3], [-2, -3, 1])
    np.testing.assert_allclose(metadata.poses[:3, 2], [-1, 0, 0], atol=1e-12)


def test_positive_pitch_looks_down(tmp_path):
    poses = applied(tmp_path, {"cameras": [CAMERA | {"Rotation": [0, 30, 0]}]}).metadata.poses
    np.testing.assert_allclose(poses[:3, 2], [0, 0.5, math.sqrt(0.75)], atol=1e-12)


@pytest.mark.parametrize("angles", [[10, -20, 30], [-170, 80, 100], [25, 90, 0]])
def test_mpeg_cameras_come_back(tmp_path, angles):
    camera = CAMERA | {"Rotation": angles}
    written = tmiv.document(applied(tmp_path, {"cameras": [camera]}).metadata, LAYOUT, "v1", 0, 1)["cameras"][0]
    assert {key: written[key] for key in camera} == camera


def test_an_equirectangular_camera_comes_back(tmp_path):
    camera = CAMERA | {"Projection": "Equirectangular", "Hor_range": [-180, 180], "Ver_range": [-90, 90]}
    metadata = applied(tmp_path, {"cameras": [camera]}).metadata
    assert metadata.intrinsics is None
    assert tmiv.document(metadata, LAYOUT, "v1", 0, 1)["cameras"][0]["Hor_range"] == [-180, 180]


@pytest.mark.parametrize("tool", [nerfstudio, open3d])
def test_moving_cameras_come_back(tmp_path, tool):
    poses = np.stack([placement((0.1 * step, 0.2, 0.3), (0.3, step, 0.1)) for step in range(2)])
    documents = tool.documents(Metadata(intrinsics=LENS, poses=poses), LAYOUT, {0: "a2.png", 1: "a10.png"})
    document = list(documents.values())[-1]
    document.get("frames", []).reverse()  # nerfstudio's order is free
    metadata = applied(tmp_path, document, ("a2.png", "a10.png")).metadata
    np.testing.assert_allclose(metadata.poses, poses, atol=1e-12)
    np.testing.assert_array_equal(metadata.intrinsics, LENS)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"cameras": [CAMERA | {"Name": "a"}, CAMERA | {"Name": "b"}]}, "--camera: 'a', 'b'"),
        ({"cameras": [CAMERA | {"Resolution": [64, 48]}]}, "64x48, but the frames are 33x19"),
        ({"cameras": [CAMERA | {"Depth_range": [2, 1]}]}, "near"),
        ({"cameras": [CAMERA | {"BitDepthDepth": 8}]}, "8 bits"),
        ({"cameras": [CAMERA | {"Projection": "perspective."}]}, "not Perspective"),
        ({"cameras": [CAMERA | {"Focal": 3}]}, "wrong type"),
        ({"cameras": [{"Name": "v1"}]}, "'Resolution' is missing"),
        ({"width": 33, "height": 19, "intrinsic_matrix": LENS.ravel().tolist()}, "column-major"),
        ({"frames": [{"file_path": "x.png"}, {"file_path": "y.png"}]}, "v1_depth.png"),
        ([1], "not a camera file"),
    ],
)
def test_refusals(tmp_path, document, cause):
    with pytest.raises(InputError, match=cause):
        applied(tmp_path, document)
