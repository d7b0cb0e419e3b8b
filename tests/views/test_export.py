import json
from dataclasses import replace

import numpy as np
import pytest
from render import placement
from sample_files import depth, read, same, source

from mscvideo import Error, Metadata
from mscvideo._formats.convert import distances
from mscvideo._formats.frames import Frame, layout_of
from mscvideo._views import pinhole
from mscvideo._views.cameras import apply_cameras
from mscvideo._views.export import Export

CAMERA = Metadata(unit=1, intrinsics=pinhole.matrix(40, 40, 15.5, 8.5))
MOVING = replace(CAMERA, poses=[placement((step, 0, 0)) for step in range(3)])
CODES = replace(CAMERA, kind="normalised-disparity", unit=None, near=1, far=25)
PANORAMA = Metadata(unit=1, extra={"projection": {"Projection": "Equirectangular"}})


def export(path, target, frames, metadata=CAMERA, **options):
    job = Export(lambda: enumerate(map(Frame, frames)), layout_of(frames[0]), metadata, str(path), **options)
    job.run(target)
    return job.notes


def scene():
    frames = depth("float32", height=18, width=32)
    frames[:, 0, :3] = np.nan, 0, 1e10
    return frames


def test_tmiv_files_give_the_metres_back(tmp_path):
    export(tmp_path, "tmiv", scene())
    path = tmp_path / "v0_depth_32x18_yuv420p16le.yuv"
    stored = np.fromfile(path, "<u2").reshape(3, -1)
    assert (stored[:, 32 * 18 :] == 32768).all() and stored.shape[1] == 32 * 18 * 3 // 2
    assert (stored[:, :3] == 0).all() and (stored[:, 3:] > 0).all()
    near, far = json.loads((tmp_path / "v0.json").read_text())["cameras"][0]["Depth_range"]
    metres = 1 / (1 / far + stored[:, 3 : 32 * 18] / 65535 * (1 / near - 1 / far))
    np.testing.assert_allclose(metres, scene().reshape(3, -1)[:, 3:], rtol=1e-4)

    with source(path) as clip:
        apply_cameras(clip, str(tmp_path / "v0.json"), None)
        metadata, frames = replace(clip.metadata, invalid=clip.invalid), [frame.samples for frame in clip]
    np.testing.assert_allclose(distances(frames[0], metadata, 0), distances(scene()[0], CAMERA, 0), rtol=1e-4)
    export(tmp_path / "again", "tmiv", frames, metadata)
    for name in (path.name, "v0.json"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / name).read_bytes()


def test_a_pixel_on_the_far_plane_stays_valid(tmp_path):
    export(tmp_path, "tmiv", np.array([[[1, 8], [8, 8]]], np.float32), replace(CAMERA, near=1, far=8))
    assert np.fromfile(next(tmp_path.glob("*.yuv")), "<u2")[:2].tolist() == [65535, 1]


def camera_in(folder):
    return json.loads((folder / "v0.json").read_text())["cameras"][0]


def codes_in(folder, dtype="<u2"):
    """The first frame's luma."""
    width, height = camera_in(folder)["Resolution"]
    return np.fromfile(next(folder.glob("*.yuv")), dtype)[: width * height].reshape(height, width)


def as_read_by(tool, folder):
    """The first frame's depth by the tool's own rules, in its single precision."""
    camera = camera_in(folder)
    (near, far), codes = np.float32(camera["Depth_range"]).tolist(), codes_in(folder)
    if tool == "rvs":
        assert near < far <= 1000
        far = np.inf if far == 1000 else far
    with np.errstate(divide="ignore"):
        metres = 1 / (1 / far + codes / (2 ** camera["BitDepthDepth"] - 1) * (1 / near - 1 / far))
    return np.where((codes == 0) & (tool == "rvs" or camera["HasInvalidDepth"]), np.nan, metres)


@pytest.mark.parametrize("tool", ["tmiv", "rvs"])
@pytest.mark.parametrize(
    ("nearest", "farthest", "far"),
    [(50, 900, None), (50, 2048, None), (50, 900, 999.99999), (50, 900, 1000), (50, 900, np.inf), (1500, 9000, None)],
)
def test_each_tool_reads_the_depths_that_were_exported(tmp_path, tool, nearest, farthest, far):
    frames = np.array([[[nearest, farthest], [np.nan, nearest * 2]]], np.float32)
    export(tmp_path, tool, frames, replace(CAMERA, far=far))
    np.testing.assert_allclose(as_read_by(tool, tmp_path), frames[0], rtol=1e-3)
    with source(next(tmp_path.glob("*.yuv"))) as clip:
        apply_cameras(clip, str(tmp_path / "v0.json"), None)
    metadata = replace(clip.metadata, invalid=clip.invalid)
    np.testing.assert_allclose(distances(clip.first.samples, metadata, 0), frames[0], rtol=1e-3)


@pytest.mark.parametrize("tool", ["tmiv", "rvs"])
@pytest.mark.parametrize("far", [25, 1000, 5000])
@pytest.mark.parametrize(("bits", "invalid"), [(16, None), (10, None), (10, 0), (10, 700), (11, None)])
def test_normalised_disparity_keeps_its_depths_and_holes(tmp_path, tool, far, bits, invalid):
    frames = np.array([[[0, 700], [300, 2**bits - 1]]], np.uint16)
    metadata = replace(CODES, near=20, far=far, bits=bits, invalid=invalid)
    export(tmp_path, tool, frames, metadata)
    step = (1 / 20 - 1 / far) / (2**bits - 1)  # a valid 0 may become 1
    np.testing.assert_allclose(1 / as_read_by(tool, tmp_path), 1 / distances(frames[0], metadata, 0), atol=step)


def test_tmiv_gets_a_clip_without_holes_as_it_is(tmp_path):
    frames = np.array([[[0, 1], [2, 255]]], np.uint8)
    assert export(tmp_path, "tmiv", frames, CODES) == []
    assert (tmp_path / "v0_depth_2x2_yuv420p.yuv").read_bytes() == bytes([0, 1, 2, 255, 128, 128])
    assert "became 1" in export(tmp_path / "rvs", "rvs", frames, CODES)[0]
    assert codes_in(tmp_path / "rvs", "u1").ravel().tolist() == [1, 1, 2, 255]


def test_codes_beyond_the_bits_are_clipped_only_after_lossy_coding(tmp_path):
    frames, metadata = np.full((1, 2, 2), 1030, np.uint16), replace(CODES, bits=10)
    with pytest.raises(Error, match="holds 1030"):
        export(tmp_path, "tmiv", frames, metadata, lossless=True)
    export(tmp_path, "tmiv", frames, metadata)
    assert codes_in(tmp_path).max() == 1023


@pytest.mark.parametrize("tool", ["tmiv", "rvs"])
def test_odd_sizes_are_padded_with_holes(tmp_path, tool):
    frames = depth("float32", height=19, width=33)
    assert "34x20" in export(tmp_path, tool, frames)[0]
    assert (tmp_path / "v0_depth_34x20_yuv420p16le.yuv").stat().st_size == 3 * 34 * 20 * 3
    expected = np.pad(frames[0], (0, 1), constant_values=np.nan)
    np.testing.assert_allclose(as_read_by(tool, tmp_path), expected, rtol=1e-4)
    assert camera_in(tmp_path)["Principle_point"] == [16, 9]
    assert camera_in(tmp_path).get("Crop_region") == ([0, 0, 33, 19] if tool == "rvs" else None)


def test_a_panorama_of_odd_size_is_refused(tmp_path):
    with pytest.raises(Error, match="even sizes"):
        export(tmp_path, "tmiv", depth("float32"), PANORAMA)


def test_lengths_that_are_not_metres_are_never_called_so(tmp_path):
    metadata = replace(CAMERA, extra={"lengths_in_metres": False})
    export(tmp_path, "tmiv", scene(), metadata)
    assert json.loads((tmp_path / "v0.json").read_text())["lengthsInMeters"] is False
    assert "not metres" in export(tmp_path / "a.ply", "ply", scene(), metadata)[0]
    assert b"comment scene units" in (tmp_path / "a.ply").read_bytes()


@pytest.mark.parametrize(
    ("target", "metadata", "camera_file"),
    [("open3d", CAMERA, "intrinsic.json"), ("nerfstudio", MOVING, "transforms.json")],
)
def test_millimetre_pictures(tmp_path, target, metadata, camera_file):
    (note,) = export(tmp_path, target, scene(), metadata)
    assert note.startswith("values were rounded by up to 0.")
    expected = np.rint(np.where(scene() < 99, scene(), 0).astype(float) * 1000).astype(np.uint16)
    same(read(tmp_path / "depth"), expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["depth", camera_file]


def test_nerfstudio_cannot_scale_a_still_camera(tmp_path):
    assert "--auto-scale-poses" in export(tmp_path, "nerfstudio", scene(), replace(CAMERA, poses=np.eye(4)))[-1]


@pytest.mark.parametrize(("target", "files"), [("nerfstudio", "depth/*"), ("open3d", "depth/*"), ("ply", "*")])
def test_frames_without_a_pose_are_left_out(tmp_path, target, files):
    metadata = replace(MOVING, poses=MOVING.poses * np.reshape([1, 0, 1], (3, 1, 1)))
    assert "frames that have no pose are left out: 1" in export(tmp_path, target, scene(), metadata)
    assert sorted(path.stem for path in tmp_path.glob(files)) == ["000000", "000002"]
    if target != "ply":
        with source(tmp_path / "depth") as clip:
            apply_cameras(clip, str(next(tmp_path.glob("tra*.json"))), None)
        assert clip.metadata.poses[:, 0, 3].tolist() == [0, 2]


def test_points_are_in_the_world(tmp_path):
    poses = np.stack([placement((0, 0, 0)), placement((10, 0, 0))])
    metadata = Metadata(unit=0.001, invalid=0, intrinsics=pinhole.matrix(2, 4, 0, -1), poses=poses)
    export(tmp_path / "a.ply", "ply", np.array([[[0, 2000]], [[1000, 65535]]], np.uint16), metadata)
    header, body = (tmp_path / "a.ply").read_bytes().split(b"end_header\n")
    assert b"\nelement vertex 2\n" in header
    assert np.frombuffer(body, "<f4").tolist() == [1, 0.5, 2, 10, 0.25, 1]


@pytest.mark.parametrize(
    ("target", "metadata", "options", "cause"),
    [
        ("open3d", Metadata(), {}, "pass --unit"),
        ("open3d", Metadata(kind="disparity"), {}, "--baseline and --intrinsics"),
        ("open3d", Metadata(unit=10), {}, "coarser --to-unit"),
        ("ply", Metadata(unit=1), {}, "--intrinsics"),
        ("tmiv", replace(CAMERA, near=2, far=5), {}, "outside 2 to 5 m"),
        ("tmiv", MOVING, {}, "camera moves"),
        ("tmiv", replace(PANORAMA, poses=MOVING.poses), {}, "camera moves"),
        ("tmiv", replace(CAMERA, poses=np.diag([2, 2, 2, 1])), {}, "scales or mirrors"),
        ("tmiv", replace(CAMERA, intrinsics=[[40, 1, 15], [0, 40, 8], [0, 0, 1]]), {}, "skew"),
        ("rvs", Metadata(unit=1, extra={"projection": {"Projection": "Orthographic"}}), {}, "no orthographic"),
        ("rvs", CAMERA, {"camera": "vü"}, "ASCII"),
        ("nerfstudio", CAMERA, {}, "needs each frame's pose"),
        ("nerfstudio", replace(MOVING, intrinsics=None), {}, "--intrinsics"),
        ("nerfstudio", replace(CAMERA, poses=np.zeros((3, 4, 4))), {}, "none of these frames has a pose"),
        ("tmiv", replace(CAMERA, extra={"camera": "../v"}), {}, "outside the folder"),
    ],
)
def test_refusals_leave_nothing(tmp_path, target, metadata, options, cause):
    with pytest.raises(Error, match=cause):
        export(tmp_path / "out", target, scene(), metadata, **options)
    assert not list(tmp_path.iterdir())
