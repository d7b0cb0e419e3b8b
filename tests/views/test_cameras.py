import json
import math
from contextlib import nullcontext

import numpy as np
import pytest
from render import placement
from sample_files import depth, png, saved, source

from mscvideo import InputError, Metadata
from mscvideo._formats.frames import layout_of
from mscvideo._metadata import metres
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
OPEN3D_LENS = {"width": 33, "height": 19, "intrinsic_matrix": LENS.T.ravel().tolist()}
OPEN3D_CAMERA = {"intrinsic": OPEN3D_LENS, "extrinsic": [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 1, 2, 3, 1]}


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


@pytest.mark.parametrize(("file", "near"), [("Classroom_v1_33_19.png", 1), ("v1_b_depth.png", 2), ("v10.png", 3)])
def test_a_camera_name_may_be_anywhere_in_the_file_name(tmp_path, file, near):
    cameras = [CAMERA | {"Name": name, "Depth_range": [n, 9]} for n, name in enumerate(("v1", "v1_b", "v10"), 1)]
    assert applied(tmp_path, {"cameras": cameras}, (file,)).metadata.near == near


@pytest.mark.parametrize(
    ("sequence", "camera", "invalid", "far"),
    [
        ({"Version": "2.0"}, {}, 0, 25),
        ({"Version": "3.0"}, {"HasInvalidDepth": False, "Depth_range": [1, 1000]}, 0, math.inf),
        ({"Version": "3.0"}, {"Depth_range": [1, 2000]}, None, 2000),
        ({"Version": "3.0", "sourceCameraNames": ["v1"]}, {"Depth_range": [1, 1000]}, None, 1000),
        ({"Version": "4.0"}, {"Depth_range": [1, 1000]}, None, 1000),
        ({"Version": "4.0"}, {"HasInvalidDepth": True, "Depth_range": [1, 1e30]}, 0, math.inf),
    ],
)
def test_rvs_and_tmiv_files_are_read_by_their_own_rules(tmp_path, sequence, camera, invalid, far):
    clip = applied(tmp_path, sequence | {"cameras": [CAMERA | camera]})
    assert (clip.invalid, clip.metadata.far) == (invalid, far)


@pytest.mark.parametrize("dtype", ["float16", "float32"])
def test_floats_are_distances(tmp_path, dtype):
    np.save(tmp_path / "v1.npy", frames := depth(dtype))
    path = saved(tmp_path / "a.json", json.dumps({"cameras": [CAMERA | {"BitDepthDepth": 32}]}).encode())
    with source(tmp_path / "v1.npy") as clip:
        apply_cameras(clip, str(path), None)
    np.testing.assert_array_equal(metres(frames[0], clip.metadata), frames[0])


def test_codes_stored_as_floats_are_not_taken_for_distances(tmp_path):
    path = saved(tmp_path / "a.json", json.dumps({"cameras": [CAMERA]}).encode())
    with source(png(depth()[0]), dtype="float32") as clip, pytest.raises(InputError, match="16-bit codes"):
        apply_cameras(clip, str(path), None)


def test_mpeg_facts_that_have_no_field_come_back(tmp_path):
    kept = {"BitDepthColor": 8, "Crop_region": [0, 0, 32, 18]}
    metadata = applied(tmp_path, {"lengthsInMeters": False, "cameras": [CAMERA | kept]}).metadata
    written = tmiv.document(metadata, LAYOUT, "v1", 0, 1)
    assert written["lengthsInMeters"] is False and kept.items() <= written["cameras"][0].items()


def test_one_open3d_camera_serves_all_frames(tmp_path):
    metadata = applied(tmp_path, OPEN3D_CAMERA, ("0.png", "1.png")).metadata
    np.testing.assert_array_equal(metadata.intrinsics, LENS)
    assert metadata.poses[:3, 3].tolist() == [-1, -2, -3]


def test_an_open3d_recording_gives_its_unit(tmp_path):
    assert applied(tmp_path, OPEN3D_LENS | {"depth_scale": 999.99993896484375}).metadata.unit == 0.001


@pytest.mark.parametrize("claimed", [None, 5])
@pytest.mark.parametrize(("cameras", "cause"), [(2, "more frames"), (3, None), (5, "5 cameras for 3 frames")])
def test_cameras_are_counted_against_the_frames_that_are_read(tmp_path, claimed, cameras, cause):
    """A header may give no count, or one that an edit list changes."""
    path = saved(tmp_path / "a.json", json.dumps({"parameters": [OPEN3D_CAMERA] * cameras}).encode())
    with source(b"".join(map(png, depth()))) as clip:
        clip.count, clip.paths = claimed, [tmp_path / "a.mp4"]
        apply_cameras(clip, str(path), None)
        with pytest.raises(InputError, match=cause) if cause else nullcontext():
            np.testing.assert_array_equal([frame.samples for frame in clip], depth())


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
        ({"cameras": [CAMERA | {"BitDepthDepth": 10}]}, "10 bits, but the frames hold"),
        ({"cameras": [CAMERA | {"Name": "v0"}]}, "--camera: 'v0'"),
        ({"cameras": [CAMERA], "lengthsInMeters": "no"}, "true or false"),
        ({"intrinsic": OPEN3D_LENS, "extrinsic": placement((1, 2, 3)).ravel().tolist()}, "may be swapped"),
        ({"parameters": [OPEN3D_CAMERA] * 2}, "2 cameras for 1 frames"),
        ({"parameters": []}, "no cameras"),
        ([1], "not a camera file"),
    ],
)
def test_refusals(tmp_path, document, cause):
    with pytest.raises(InputError, match=cause):
        applied(tmp_path, document)
