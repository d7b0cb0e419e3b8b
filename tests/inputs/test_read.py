"""`mscvideo.read`, and the flags --frames and --crop, which it shares with the command."""

import io
import json
import os
import pickle
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import mscvideo
from mscvideo._formats import png
from mscvideo._inputs.options import FLAGS
from mscvideo._inputs.public import Flags
from mscvideo_cli.files import add_input_flags
from mscvideo_cli.main import build_parser, main

TIMES = [1000.0, 1000.03, 1000.07, 1000.1, 1000.15, 1000.17]
NAMES = tuple(f"{time:.6f}.png" for time in TIMES)


@pytest.fixture
def frames(make_clip, tmp_path, monkeypatch):
    """Six frames, as a.npy and as the folder depth/, whose names are times."""
    monkeypatch.chdir(tmp_path)
    frames = make_clip(6, 12, 16)
    np.save("a.npy", frames)
    os.mkdir("depth")
    for name, frame in zip(NAMES, frames, strict=True):
        (tmp_path / "depth" / name).write_bytes(png.encode(frame))
    return frames


def command(*words):
    assert main(["encode", *words, "-qfo", "out.mscv"]) == 0
    with open("out.mscv", "rb") as file:
        return file.read()


def test_it_has_each_of_the_command_s_input_flags():
    parser = type(build_parser(None))(add_help=False)
    add_input_flags(parser)
    assert {action.dest for action in parser._actions} - {"inputs"} == FLAGS.keys() == Flags.__annotations__.keys()


def test_frames_come_with_their_metadata_times_and_names(frames):
    clip = mscvideo.read("depth", unit="mm", intrinsics=(20, 20, 7.5, 5.5))
    assert (len(clip), clip.shape, clip.dtype, clip.names) == (6, (12, 16), np.uint16, NAMES)
    assert clip.timestamps.tolist() == TIMES
    assert (clip.metadata.unit, clip.metadata.intrinsics[0, 2]) == (0.001, 7.5)
    for again in (list(clip), clip, pickle.loads(pickle.dumps(clip))):
        assert np.array_equal(again, frames)
    plain = mscvideo.read(sorted((f"depth/{name}" for name in NAMES[:2]), reverse=True))
    assert plain.names == NAMES[:2]
    assert mscvideo.read("a.npy").timestamps is mscvideo.read("a.npy").names is None
    assert mscvideo.read("a.npy", rate=4).timestamps.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.25]


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        ("depth --unit 1/5000", {"unit": 1 / 5000}),
        ("depth --frames 1::2 --crop 8x6+3+2", {"frames": slice(1, None, 2), "crop": np.s_[2:8, 3:-5]}),
        ("a.npy --rate 29.97 --frames=-2 --dtype float32", {"rate": 29.97, "frames": -2, "dtype": np.float32}),
        ("signed.npy --kind disparity", {"kind": "disparity"}),
        ("wide.npy", {}),
        ("flow.npy --flow", {"flow": True}),
        ("a.raw --size 16x12 --pix-fmt gray16le", {"size": (16, 12), "pix_fmt": "gray16le"}),
    ],
)
def test_encoding_it_gives_the_command_s_bytes(frames, words, flags):
    np.save("signed.npy", np.where(frames, frames, -16).astype(np.int16))
    np.save("wide.npy", frames.astype(">i8"))
    np.save("flow.npy", frames[:2].astype(np.float32))
    frames.tofile("a.raw")
    clip = mscvideo.read(words.split()[0], **flags)
    assert mscvideo.encode(clip, lossless=True) == command(*words.split(), "--lossless")
    assert mscvideo.encode(clip, max_error=2) == command(*words.split(), "--max-error", "2")
    decoded = mscvideo.decode(mscvideo.encode(clip, lossless=True))
    assert np.array_equal(decoded, clip) and decoded.dtype == clip.dtype == next(iter(clip)).dtype


def test_the_caller_s_metadata_and_hole_value_come_first(frames):
    clip = mscvideo.read("depth", unit="mm")
    own = mscvideo.open(mscvideo.encode(clip, lossless=True, metadata=mscvideo.Metadata(unit=2, invalid=7)))
    assert (own.metadata.unit, own.metadata.invalid, own.names) == (2, 7, NAMES)
    assert mscvideo.open(mscvideo.encode(clip, lossless=True, invalid=None)).metadata.invalid is None


def test_lossless_refuses_what_reading_drops(frames, caplog):
    np.save("flow.npy", np.random.default_rng(0).normal(size=(1, 5, 6, 3)).astype(np.float32))
    clip = mscvideo.read("flow.npy", flow=True)
    assert len(list(clip)) == 1 and caplog.text.count("third channel varies and is not kept") == 1
    with pytest.raises(mscvideo.InputError, match="would not be lossless"):
        mscvideo.encode(clip, lossless=True)


def test_a_mscv_file_is_read_with_all_that_it_holds(frames):
    data = command("depth", "--lossless", "--unit", "mm", "--keyint", "2")
    os.rename("out.mscv", "whole.mscv")
    for source in ("whole.mscv", io.BytesIO(data)):
        assert mscvideo.encode(mscvideo.read(source), lossless=True, keyint=2) == data
    part = mscvideo.read("whole.mscv", frames="-3:")
    assert (part.names, part.timestamps.tolist()) == (NAMES[3:], TIMES[3:]) and np.array_equal(part, frames[3:])
    assert main(["encode", "whole.mscv", "--frames", "3:", "--lossless"]) == 0
    assert mscvideo.open("whole-part.mscv").names == NAMES[3:]
    assert main(["encode", "whole.mscv", "-o", "again.mscv"]) == 1
    with pytest.raises(mscvideo.OptionError, match="--pix-fmt is for other formats"):
        mscvideo.read("whole.mscv", pix_fmt="gray")


def test_long_steps_through_a_mscv_file_skip_whole_groups(make_clip, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = make_clip(70, 24, 32, noise=4000)
    data = bytearray(mscvideo.encode(frames, lossless=True, keyint=10))
    data[len(data) // 3] ^= 1
    Path("a.mscv").write_bytes(data)
    assert np.array_equal(list(iter(mscvideo.read("a.mscv", frames="5::40"))), frames[5::40])
    with pytest.raises(mscvideo.OptionError, match="no frame 90 in a clip of 70"):
        mscvideo.read("a.mscv", frames="90::40")


def test_an_input_that_has_changed_is_not_read_as_the_old_one(frames):
    clip = mscvideo.read("a.npy")
    np.save("a.npy", frames / 3)
    with pytest.raises(mscvideo.InputError, match="has changed"):
        list(clip)


def test_a_file_object_is_read_once(frames):
    with open("a.npy", "rb") as file:
        clip = mscvideo.read(file, rate=2, frames="2:4")
        with pytest.raises(mscvideo.InputError, match="until it is read"):
            len(clip)
        assert np.array_equal(list(clip), frames[2:4]) and clip.timestamps.tolist() == [1, 1.5]
        with pytest.raises(mscvideo.InputError, match="only once"):
            list(clip)
        assert not file.closed


def test_an_open_pipe_is_not_read_past_the_last_frame(frames):
    source, sink = os.pipe()
    with open(source, "rb") as incoming, open(sink, "wb", buffering=0) as outgoing:
        outgoing.write(frames[:3].tobytes())
        rescue = threading.Timer(30, outgoing.close)
        rescue.start()
        got = list(mscvideo.read(incoming, size="16x12", pix_fmt="gray16le", frames="1:3"))
        rescue.cancel()
        assert np.array_equal(got, frames[1:3]) and not outgoing.closed


def test_any_range_and_crop_are_numpy_s(frames):
    random = np.random.default_rng(0)
    for source in ["depth", "a.npy"] * 30:
        span = slice(*random.choice([None, *range(-8, 9)], 2), random.integers(1, 4))
        crop = np.s_[random.integers(6) : random.integers(6, 13), random.integers(-16, -3) : -random.integers(1, 4)]
        if not len(frames[span]):
            with pytest.raises(mscvideo.OptionError, match="is empty|there is no frame"):
                mscvideo.read(source, frames=span)
            continue
        clip = mscvideo.read(source, frames=span, crop=crop, rate=10)
        assert clip.timestamps.tolist() == (np.arange(6) / 10)[span].tolist()
        assert clip.names == (NAMES[span] if source == "depth" else None)
        assert np.array_equal(clip, frames[span, *crop])


def test_skipped_files_are_not_opened(frames, tmp_path):
    for name in NAMES[1:3] + NAMES[5:]:
        (tmp_path / "depth" / name).write_bytes(b"not a picture")
    assert np.array_equal(mscvideo.decode(command("depth", "--frames=-3:5", "--lossless")), frames[3:5])


def test_each_pixel_keeps_its_point_in_the_world(frames, tmp_path):
    poses = np.tile(np.eye(4), (6, 1, 1))
    poses[:, 0, 3] = np.arange(6)
    cameras = [
        {
            "extrinsic": np.linalg.inv(pose).T.ravel().tolist(),
            "intrinsic": {"width": 16, "height": 12, "intrinsic_matrix": [20 + number, 0, 0, 0, 21, 0, 7.5, 5.5, 1]},
        }
        for number, pose in enumerate(poses)
    ]
    (tmp_path / "cameras.json").write_text(json.dumps({"parameters": cameras}))
    shared = "a.npy --lossless --verify --unit mm --rate 30 --cameras cameras.json"
    whole = mscvideo.open(command(*shared.split()))
    part = mscvideo.open(command(*shared.split(), "--frames", "1::2", "--crop", "5x4+9+2"))

    def points(clip, number):
        rows, columns = np.indices(clip.shape)
        rays = np.stack([columns, rows, np.ones_like(rows)], -1) @ np.linalg.inv(clip.metadata.intrinsics[number]).T
        return rays * clip.metres(number)[..., None] + clip.metadata.poses[number, :3, 3]

    assert len(part) == len(part.metadata.poses) == 3 and part.metadata.frame_rate == Fraction(15)
    assert np.array_equal(part.timestamps, whole.timestamps[1::2])
    assert all(np.allclose(points(part, number), points(whole, 1 + 2 * number)[2:6, 9:14]) for number in range(3))


@pytest.mark.parametrize(
    ("whole", "cropped"),
    [
        ({"exr_data_window": [10, 20, 25, 31]}, {"exr_data_window": [18, 23, 25, 25]}),
        ({"exr_data_window": [[0, 0, 15, 11]]}, {"exr_data_window": [[8, 3, 15, 5]]}),
        ({"mpeg": {"Crop_region": [0, 0, 15, 11]}}, {"mpeg": {"Crop_region": [0, 0, 7, 3]}}),
        ({"nerfstudio": {"w": 64, "h": 48}}, {"nerfstudio": {"w": 32, "h": 12}}),
        (
            {"projection": {"Projection": "Equirectangular", "Hor_range": [-180, 180], "Ver_range": [-90, 90]}},
            {"projection": {"Projection": "Equirectangular", "Hor_range": [-180, 0], "Ver_range": [0, 45]}},
        ),
        (
            {"projection": {"Projection": "Orthographic", "OrthoWidth": 16, "OrthoHeight": 12}},
            {"projection": {"Projection": "Orthographic", "OrthoWidth": 8, "OrthoHeight": 3}},
        ),
        ({"projection": "mine", "mpeg": 1}, {"projection": "mine", "mpeg": 1}),
    ],
)
def test_a_crop_changes_the_other_descriptions_of_the_view(frames, whole, cropped):
    data = mscvideo.encode(frames[:1], lossless=True, metadata=mscvideo.Metadata(poses=np.eye(4), extra=whole))
    metadata = mscvideo.read(io.BytesIO(data), crop="8x3+8+3").metadata
    assert metadata.extra == cropped
    assert metadata.poses[:3, 3].tolist() == ([4, -1.5, 0] if "Ortho" in str(whole) else [0, 0, 0])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"frames": "6:"}, "there is no frame 6 in a clip of 6"),
        ({"frames": "3:3"}, "is empty"),
        ({"frames": "::-1"}, "must be 1 or more"),
        ({"frames": "1-3"}, "neither a frame number"),
        ({"frames": [1, 3]}, "neither a frame number"),
        ({"crop": "16x12+1+0"}, r"the crop 16x12\+1\+0 reaches outside the frames of 16x12"),
        ({"crop": "0x4+0+0"}, "is empty"),
        ({"crop": "8x8"}, r"is not WxH\+X\+Y"),
        ({"crop": (0, 0, 8, 8)}, r"np.s_\["),
        ({"unit": "feet"}, "unit: 'feet' is not"),
        ({"near": 2, "far": 1}, "must be less than far"),
        ({"chanel": "a"}, "did you mean 'channel'"),
        ({"lossless": True}, "an option of encode"),
        ({"timestamps": [1, 2]}, "the path of a file"),
    ],
)
def test_wrong_flags_are_named(frames, flags, message):
    with pytest.raises(mscvideo.OptionError, match=message):
        mscvideo.read("a.npy", **flags)


@pytest.mark.parametrize("words", ["--frames 9", "--crop 20x4+0+0", "--frames 4:2"])
def test_the_command_leaves_nothing_after_a_wrong_range(frames, words, capsys):
    assert main(["encode", "a.npy", *words.split()]) == 2
    assert capsys.readouterr().err.count("\n") == 1 and sorted(os.listdir()) == ["a.npy", "depth"]
