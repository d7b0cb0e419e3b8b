"""Signed and wide integers: their values, their type and their markers."""

import io

import numpy as np
import pytest
from sample_files import Pipe, depth

import mscvideo
from mscvideo._encoder.markers import marker_rule
from mscvideo._invalid import find_holes
from mscvideo_cli.main import main

SPOTS = np.random.default_rng(0).random((4, 19, 33))


def disparity(dtype, offset, markers):
    """The markers first occur in the third frame. Returns the frames, and where the markers are."""
    frames = (depth(count=4, max_value=100 if dtype == "int8" else 900).astype(np.int64) + offset).astype(dtype)
    for place, marker in enumerate(markers):
        frames[2:][(SPOTS[2:] * 20).astype(int) == place] = marker
    return frames, np.isin(frames, markers)


CLIPS = [
    ("int16", 0, [-1]),
    ("int16", 0, [-16, -2, 0, 32767]),
    ("int16", -400, [-416]),
    ("int16", -400, [-32768, 32767]),
    ("int8", -50, [-50]),
    ("int32", 20_000_000, [-1, 2**31 - 1]),
    ("uint32", 64_000, [0, 65535, 2**32 - 1]),
]
TARGETS = [
    {},
    {"rmse": 6},
    {"max_error": 9.7, "low_latency": True},
    {"max_error": 0.02, "relative": True},
    {"psnr": 35, "keyint": 2},
]


@pytest.mark.parametrize("target", TARGETS, ids=str)
@pytest.mark.parametrize("clip", CLIPS, ids=str)
def test_markers_are_exact_and_targets_are_kept(clip, target):
    frames, marked = disparity(*clip)
    decoded = mscvideo.decode(mscvideo.encode(frames, preset="fast", verify=True, **target))
    assert np.array_equal(decoded[marked], frames[marked])
    assert not np.isin(np.rint(decoded[~marked]), clip[2]).any()
    errors = np.abs(decoded.astype(float) - frames)
    assert np.sqrt(np.mean(errors[~marked] ** 2)) <= target.get("rmse", np.inf)
    if target.get("relative"):
        assert (errors <= 0.02 * np.abs(frames.astype(float))).all()
    elif "max_error" in target:
        assert errors.max() > 0 and np.abs(np.rint(decoded) - frames).max() <= 9.7


def test_negative_disparity_is_not_taken_for_markers():
    frames, marked = disparity("int16", -400, [-416])
    assert np.array_equal(find_holes(frames[3], marker_rule(list(frames), frames.dtype, None)), marked[3])


def test_markers_in_flow():
    frames = np.stack([disparity("int16", -400, [-32768])[0]] * 2, axis=-1)
    decoded = mscvideo.decode(mscvideo.encode(frames, rmse=5, preset="fast"))
    assert np.array_equal(decoded == -32768, frames == -32768) and not np.array_equal(decoded, frames)


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("clip", [*CLIPS[1::2], ("int64", 2**52, [-1]), ("int32", 0, [0])], ids=str)
def test_lossless_gives_the_same_file(tmp_path, monkeypatch, clip, piped):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", disparity(*clip)[0])
    stdin = io.BufferedReader(Pipe((tmp_path / "a.npy").read_bytes()))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(stdin))
    assert main(["encode", "-" if piped else "a.npy", "--lossless", "--preset", "fast", "-o", "a.mscv"]) == 0
    assert main(["decode", "a.mscv", "-o", "b.npy"]) == 0
    for decoded in (np.load("b.npy"), mscvideo.decode("a.mscv")):
        np.testing.assert_array_equal(decoded, np.load("a.npy"), strict=True)


@pytest.mark.parametrize(
    ("clip", "stored"), [(("int32", 0, [0]), "uint16"), (("int64", 0, [-1]), "float32"), (CLIPS[5], "float64")]
)
def test_files_get_the_narrowest_type_that_holds_all_frames(tmp_path, clip, stored):
    np.save(tmp_path / "a.npy", disparity(*clip)[0])
    assert main(["encode", str(tmp_path / "a.npy"), "--rmse", "5", "--preset", "fast"]) == 0
    assert mscvideo.decode(tmp_path / "a.mscv").dtype == stored


def test_values_that_no_float_holds_are_refused():
    with pytest.raises(mscvideo.InputError, match="frame 1.*do not all fit float64"):
        mscvideo.encode([np.full((4, 4), 1), np.full((4, 4), 2**53 + 1)], lossless=True)


def test_borrowed_metadata_does_not_make_floats_whole():
    with mscvideo.open(mscvideo.encode(disparity(*CLIPS[0])[0], lossless=True, preset="fast")) as clip:
        halves = clip[:] / np.float32(2)
        again = mscvideo.encode(halves, lossless=True, preset="fast", metadata=clip.metadata)
    np.testing.assert_array_equal(mscvideo.decode(again), halves, strict=True)
