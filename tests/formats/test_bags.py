import struct
import sys
from fractions import Fraction

import numpy as np
import pytest
from recordings import LENS, PERIOD, START, Ros, rvl
from sample_files import depth, flow, png, read, refused, same, saved, source, times

FRAMES = depth()
FRAMES[:, 2:5, 7:12] = 0
COLOUR = np.stack([depth("uint8"), 255 - depth("uint8"), depth("uint8") // 2], axis=-1)
DEPTH = "/camera/depth/image_raw"
KINDS = {kind: Ros(kind) for kind in ("bag", "db3", "mcap")}


@pytest.fixture(params=KINDS)
def ros(request):
    return KINDS[request.param]


def metadata(path, **options):
    with source(path, **options) as clip:
        return clip.metadata


def notes(path):
    with source(path) as clip:
        return " ".join(clip.notes)


def storage(path):
    return path if path.is_file() else next(file for file in path.iterdir() if file.suffix != ".yaml")


def test_depth_beside_colour_brings_its_unit_times_and_lens(ros, tmp_path):
    topics = {
        "/camera/color/image_raw": ros.images(COLOUR, "rgb8"),
        "/camera/color/camera_info": [ros.camera_info(19, 33, 2 * LENS)],
        "/camera/ir/image_raw": ros.images(FRAMES // 2, "mono16"),
        DEPTH: ros.images(FRAMES),
        "/camera/depth/camera_info": [ros.camera_info(19, 33, number=number) for number in range(3)],
    }
    path = ros.save(tmp_path, topics)
    for given in (path, storage(path), storage(path).read_bytes()):
        same(read(given), FRAMES)
    assert times(path) == [Fraction(START + number * PERIOD, 10**9) for number in range(3)]
    found = metadata(path)
    assert (found.kind, found.unit, found.frame_rate) == ("depth", 0.001, 25)
    same(found.intrinsics, LENS)
    assert "not '/camera/color/image_raw', '/camera/ir/image_raw'" in notes(path)


@pytest.mark.parametrize(
    ("kind", "how"), [("bag", "BZ2"), ("bag", "LZ4"), ("db3", "FILE"), ("db3", "MESSAGE"), ("mcap", "STORAGE")]
)
def test_compressed_bags(tmp_path, kind, how):
    same(read(KINDS[kind].save(tmp_path, {DEPTH: KINDS[kind].images(FRAMES)}, how)), FRAMES)


@pytest.mark.parametrize(
    ("frames", "encoding", "unit"),
    [
        (FRAMES, "mono16", 0.001),
        (depth("float32"), "32FC1", 1),
        (depth("float64"), "64FC1", 1),
        (flow(), "32FC2", None),
    ],
)
@pytest.mark.parametrize(("order", "padding"), [("<", 6), (">", 0)])
def test_encodings_byte_orders_and_padded_rows(tmp_path, frames, encoding, unit, order, padding):
    ros = KINDS["bag"]
    path = ros.save(
        tmp_path, {"/out": ros.images(frames.astype(frames.dtype.newbyteorder(order)), encoding, padding=padding)}
    )
    same(read(path), frames)
    assert metadata(path).unit == unit


@pytest.mark.parametrize(
    ("described", "pack"),
    [
        ("16UC1; compressedDepth", lambda frame: bytes(12) + png(frame)),
        ("16UC1; compressedDepth rvl", lambda frame: bytes(12) + rvl(frame)),
        ("16UC1", lambda frame: bytes(12) + png(frame)),
        ("16UC1; png compressed ", png),
    ],
)
def test_compressed_depth(ros, tmp_path, described, pack):
    topics = {f"{DEPTH}/compressedDepth": ros.compressed(described, map(pack, FRAMES))}
    path = ros.save(tmp_path, topics | {"/camera/depth/camera_info": [ros.camera_info(19, 33)]})
    same(read(path), FRAMES)
    same(metadata(path).intrinsics, LENS)


def test_compressed_floats_are_inverse_depth(ros, tmp_path):
    metres, scale, offset = depth("float32"), 100 * 101, 1 - 100 * 101 / 10  # the transport's defaults
    codes = np.where(FRAMES, scale / metres + offset, 0).astype(np.uint16)
    pictures = [struct.pack("<iff", 0, scale, offset) + png(frame) for frame in codes]
    path = ros.save(tmp_path, {DEPTH: ros.compressed("32FC1; compressedDepth png", pictures)})
    np.testing.assert_allclose(read(path), np.where(FRAMES, metres, np.nan), atol=0.01)
    assert metadata(path).unit == 1


def test_realsense_states_its_own_unit(tmp_path):
    ros, sensor = KINDS["bag"], "/device_0/sensor_0"
    topics = {
        f"{sensor}/Depth_0/image/data": ros.images(FRAMES, "mono16"),
        f"{sensor}/Depth_0/info/camera_info": [ros.camera_info(19, 33, rectified=np.zeros((3, 3)))],
        f"{sensor}/Infrared_1/image/data": ros.images(FRAMES // 3, "mono16"),
        f"{sensor}/option/Depth Units/value": [ros.message("std_msgs/Float32", 0.00025)],
    }
    found = metadata(path := ros.save(tmp_path, topics))
    same(read(path), FRAMES)
    assert found.unit == 0.00025 and np.array_equal(found.intrinsics, LENS)


def test_two_cameras_need_a_choice(ros, tmp_path):
    path = ros.save(tmp_path, {"/left/depth": ros.images(FRAMES), "/right/depth": ros.images(FRAMES[::-1])})
    refused("pick one with --channel: '/left/depth', '/right/depth'", path)
    refused("'wrist' is not one of its topics: '/left/depth'", path, channel="wrist")
    for channel in ("/right/depth", "right"):
        same(read(path, channel=channel), FRAMES[::-1])


def test_a_bag_without_depth_lists_its_topics(ros, tmp_path):
    refused("none of its topics is depth or flow.*'/rgb'", ros.save(tmp_path, {"/rgb": ros.images(COLOUR, "rgb8")}))


@pytest.mark.parametrize(
    ("topic", "info", "expected"),
    [
        ("image_raw", {"height": 19, "width": 33, "rectified": LENS + np.diag([5, 5, 0])}, LENS),
        ("image_rect_raw", {"height": 19, "width": 33, "raw": LENS + np.diag([5, 5, 0])}, LENS),
        ("image_raw", {"height": 38, "width": 66, "raw": np.diag([2, 2, 1]) @ LENS, "binning": 2}, LENS),
        ("image_raw", {"height": 38, "width": 66}, None),
    ],
)
def test_the_lens_is_that_of_the_stored_pictures(tmp_path, topic, info, expected):
    ros = KINDS["mcap"]
    path = ros.save(tmp_path, {f"/depth/{topic}": ros.images(FRAMES), "/depth/camera_info": [ros.camera_info(**info)]})
    assert np.array_equal(metadata(path).intrinsics, expected)


def test_poses_follow_the_chain_of_transforms(ros, tmp_path):
    quarter_turn = (0, 0, np.sin(np.pi / 4), np.cos(np.pi / 4))
    topics = {
        DEPTH: ros.images(depth(count=4)),
        "/tf": [ros.transform("odom", "base", 0, (0, 0, 0)), ros.transform("odom", "base", 2, (4, 0, 0), quarter_turn)],
        "/tf_static": [ros.transform("base", "optical", None, (1, 0, 0.5))],
    }
    poses, half = metadata(ros.save(tmp_path, topics)).poses, np.sqrt(0.5)
    np.testing.assert_allclose(poses[:3, :3, 3], [(1, 0, 0.5), (2 + half, half, 0.5), (4, 1, 0.5)], atol=1e-9)
    np.testing.assert_allclose(poses[1, :3, :3], [(half, -half, 0), (half, half, 0), (0, 0, 1)], atol=1e-9)
    assert not poses[3].any()


def test_a_camera_that_is_only_fixed_to_its_robot_has_no_poses(ros, tmp_path):
    path = ros.save(
        tmp_path, {DEPTH: ros.images(FRAMES), "/tf_static": [ros.transform("base", "optical", 0, (1, 0, 0))]}
    )
    assert metadata(path).poses is None and "may itself move" in notes(path)


def test_images_without_stamps_get_the_times_of_recording(ros, tmp_path):
    path = ros.save(tmp_path, {DEPTH: [ros.image(frame, "16UC1", None) for frame in FRAMES]})
    assert times(path) == [Fraction(START + number * PERIOD + 3 * 10**6, 10**9) for number in range(3)]


@pytest.mark.parametrize("share", [0.4, 0.7, 0.99])
def test_a_cut_bag_is_refused(ros, tmp_path, share):
    path = ros.save(tmp_path, {DEPTH: ros.images(depth(count=30))})
    data = storage(path).read_bytes()
    saved(storage(path), data[: int(share * len(data))])
    refused("ends early", path)


def test_a_missing_part_is_named(tmp_path):
    path = KINDS["db3"].save(tmp_path, {DEPTH: KINDS["db3"].images(FRAMES)})
    storage(path).unlink()
    refused("a.db3: this part of the bag is missing", path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags", None)
    refused(r"mscvideo\[ros\]", saved(tmp_path / "a.bag", b"#ROSBAG V2.0\n"))
