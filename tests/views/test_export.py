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


def test_a_far_plane_that_rvs_takes_as_infinite_is_made_so(tmp_path):
    export(tmp_path, "tmiv", np.array([[[1, 2048], [2, 2]]], np.float32), replace(CAMERA, near=1))
    assert np.fromfile(next(tmp_path.glob("*.yuv")), "<u2")[1] == 32
    assert json.loads((tmp_path / "v0.json").read_text())["cameras"][0]["Depth_range"][1] > 1e20


@pytest.mark.parametrize(("target", "camera_file"), [("open3d", "intrinsic.json"), ("nerfstudio", "transforms.json")])
def test_millimetre_pictures(tmp_path, target, camera_file):
    assert export(tmp_path, target, scene())[0].startswith("values were rounded by up to 0.")
    expected = np.rint(np.where(scene() < 99, scene(), 0).astype(float) * 1000).astype(np.uint16)
    same(read(tmp_path / "depth"), expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["depth", camera_file]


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
        ("tmiv", replace(CAMERA, poses=[placement((step, 0, 0)) for step in range(3)]), {}, "camera moves"),
        ("tmiv", replace(CAMERA, extra={"camera": "../v"}), {}, "outside the folder"),
    ],
)
def test_refusals_leave_nothing(tmp_path, target, metadata, options, cause):
    with pytest.raises(Error, match=cause):
        export(tmp_path / "out", target, scene(), metadata, **options)
    assert not list(tmp_path.iterdir())
