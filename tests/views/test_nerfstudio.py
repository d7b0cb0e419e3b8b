"""transforms.json is read as nerfstudio reads it."""

import json
import math

import numpy as np
import pytest
from sample_files import depth, png, saved, source

from mscvideo import InputError
from mscvideo._views import nerfstudio, pinhole
from mscvideo._views.cameras import apply_cameras

LENS = {"fl_x": 30, "fl_y": 40, "cx": 16, "cy": 8, "w": 32, "h": 16}
FRAMES = depth(height=16, width=32)


def entry(name, x, **more):
    return {"file_path": name, "transform_matrix": [[1, 0, 0, x], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]], **more}


def numbered(*numbers, pattern="images/frame_{:05d}.jpg"):
    return [entry(pattern.format(number), number) for number in numbers]


def applied(tmp_path, entries, as_files=True, lens=LENS, **more):
    folder = tmp_path / "left"
    folder.mkdir(exist_ok=True)
    for number, frame in enumerate(FRAMES, 1):
        saved(folder / f"frame_{number:05d}.png", png(frame))
    np.save(tmp_path / "all.npy", FRAMES)
    path = saved(tmp_path / "transforms.json", json.dumps({**lens, **more, "frames": entries}).encode())
    with source(folder if as_files else tmp_path / "all.npy") as clip:
        apply_cameras(clip, str(path), None)
    return clip


def positions(clip):
    return [pose[0, 3] if pose.any() else None for pose in clip.metadata.poses]


@pytest.mark.parametrize("as_files", [True, False])
def test_frames_go_by_name(tmp_path, as_files):
    assert positions(applied(tmp_path, numbered(3, 1, 2), as_files)) == [1, 2, 3]


def test_names_are_in_alphabetical_order(tmp_path):
    clip = applied(tmp_path, numbered(9, 10, 11, pattern="{}.png"), as_files=False)
    assert positions(clip) == [10, 11, 9] and "alphabetical" in clip.notes[0]


@pytest.mark.parametrize("as_files", [True, False])
def test_a_frame_that_was_not_registered_has_no_pose(tmp_path, as_files):
    clip = applied(tmp_path, numbered(3, 1), as_files)
    assert positions(clip) == [1, None, 3] and "leaves out 1 of 3" in clip.notes[0]
    assert clip.metadata.intrinsics.shape == (3, 3)


def test_the_input_may_be_a_part_of_the_scene(tmp_path):
    assert positions(applied(tmp_path, numbered(4, 0, 1, 2, 3))) == [1, 2, 3]


def test_folders_decide_between_equal_names(tmp_path):
    right = [entry(f"right\\frame_{number:05d}.png", -number) for number in (1, 2, 3)]
    assert positions(applied(tmp_path, right + numbered(1, 2, 3, pattern="left\\frame_{:05d}.png"))) == [1, 2, 3]
    with pytest.raises(InputError, match="several of its frames"):
        applied(tmp_path, right + numbered(1, 2, 3))


def test_larger_and_distorted_colour_comes_back(tmp_path):
    colour = {"fl_x": 120, "fl_y": 120, "cx": 60, "cy": 30, "w": 128, "h": 48, "k1": 0.1}
    clip = applied(tmp_path, numbered(1, 2, 3), lens=colour, camera_model="SIMPLE_RADIAL")
    np.testing.assert_allclose(clip.metadata.intrinsics, pinhole.matrix(30, 40, 14.5, 9.5))
    written = nerfstudio.documents(clip.metadata, clip.layout, {1: "frame_00002.png"})["transforms.json"]
    camera = written | written["frames"][0]
    assert {key: camera[key] for key in colour} == pytest.approx(colour)
    assert (camera["file_path"], camera["depth_file_path"]) == ("images/frame_00002.jpg", "depth/frame_00002.png")


def test_shared_intrinsics_overrule_those_of_frames(tmp_path):
    entries = [one | LENS | {"fl_x": 50 + index} for index, one in enumerate(numbered(1, 2, 3))]
    assert applied(tmp_path, entries, lens={}).metadata.intrinsics[:, 0, 0].tolist() == [50, 51, 52]
    clip = applied(tmp_path, entries)
    assert clip.metadata.intrinsics[0, 0] == 30 and "overrule" in clip.notes[0]


def test_a_field_of_view_in_place_of_a_focal_length(tmp_path):
    clip = applied(tmp_path, numbered(1, 2, 3), lens={"camera_angle_x": math.pi / 2})
    np.testing.assert_allclose(clip.metadata.intrinsics, pinhole.matrix(16, 16, 15.5, 7.5))


@pytest.mark.parametrize(
    ("entries", "options", "cause"),
    [
        ([], {}, "no frames"),
        (numbered(7, 8, 9), {}, "none of its 3 frames"),
        (numbered(1, 2), {"as_files": False}, "2 cameras for 3 frames"),
        (numbered(1, 2, 3), {"camera_model": "OPENCV_FISHEYE"}, "camera model"),
        (numbered(1, 2, 3), {"w": 16, "h": 32}, "16x32, but the frames are 32x16"),
        ([{"file_path": "frame_00001.png"}], {}, "'transform_matrix' is missing"),
        ([entry("frame_00001.png", math.nan)], {}, "finite"),
    ],
)
def test_refusals(tmp_path, entries, options, cause):
    with pytest.raises(InputError, match=cause):
        applied(tmp_path, entries, **options)
