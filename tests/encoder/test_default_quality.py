"""The default rules of docs/modes.md."""

import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._encoder.default_quality import default_target
from mscvideo._settings import Meaning, Settings


def metres(count=3):
    return (scenes.moving(count, 64, 96) / 50).astype(np.float32)


def assert_safe_depth(frames, **options):
    decoded, valid = mscvideo.decode(mscvideo.encode(frames, **options)), frames > 0
    assert np.array_equal(decoded > 0, valid)
    assert decoded[~valid].tobytes() == frames[~valid].tobytes()
    for source, frame, mask in zip(frames.astype(float), decoded, valid, strict=True):
        errors = abs(frame[mask] / source[mask] - 1)
        assert np.sum(errors**2) <= 0.005**2 * errors.size
        assert errors.max(initial=0) <= 0.1


CHANGES = {
    "mostly sky": (np.s_[:, :50], 5000),
    "one zero": (np.s_[0, 3, 3], 0),
    "zeros": (np.s_[:, 20:40, 30:50], 0),
    "negative markers": (np.s_[:, 20:40, 30:50], -1),
    "one far point": (np.s_[:, 9, 9], 1000),
    "one near point": (np.s_[:, 9, 9], 0.002),
    "sky at first": (np.s_[0], 5000),
    "blank at first": (np.s_[0], 0),
    "blank later": (np.s_[1], 0),
}


@pytest.mark.parametrize("low_latency", [False, True])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("dtype", ["u2", "f2", "f4"])
def test_depth_is_safe_whatever_else_is_in_the_frame(dtype, change, low_latency):
    frames, (place, value) = metres(), CHANGES[change]
    frames[place] = value
    frames = np.rint(1000 * frames).clip(0, 65000) if dtype == "u2" else frames
    assert_safe_depth(frames.astype(dtype), low_latency=low_latency)


@pytest.mark.parametrize("scale", [1e-300, 1e-40, 1e-12, 1e8])
def test_the_unit_does_not_matter(scale):
    assert_safe_depth(metres().astype(float) * scale)


@pytest.mark.parametrize("options", [{"rmse": 1e-302}, {"max_error": 1e-302}, {"psnr": 40}])
def test_tiny_values_keep_their_targets(options):
    frames = metres().astype(float) * 1e-300
    errors = (mscvideo.decode(mscvideo.encode(frames, **options)) - frames) * 1e300
    assert np.sqrt(np.mean(errors**2)) <= (np.ptp(frames) * 1e298 if "psnr" in options else 0.01)


def test_millimetres_keep_a_thousandth_of_the_distance():
    frames = np.rint(1000 * metres()).astype(np.uint16)
    errors = mscvideo.decode(mscvideo.encode(frames)) / frames - 1
    assert 0.0009 < np.sqrt(np.mean(errors**2)) <= 0.001


def test_a_live_recording_follows_its_frames():
    frames = metres(6)
    frames[:2] *= 1000
    disparity = {"metadata": mscvideo.Metadata(kind="disparity"), "low_latency": True}
    errors = mscvideo.decode(mscvideo.encode(frames, **disparity)) - frames
    assert np.sqrt(np.mean(errors[2:] ** 2)) < 0.005


def test_disparity_gets_an_even_error_and_keeps_its_zeros():
    frames = metres() ** 4
    frames[:, 50:, :20] = 0
    decoded = mscvideo.decode(mscvideo.encode(frames, metadata=mscvideo.Metadata(kind="disparity")))
    assert np.array_equal(decoded == 0, frames == 0)
    assert scenes.rmse(frames, decoded) <= np.ptp(frames) / 500


def test_signed_disparity_is_coded_with_loss_on_both_sides():
    frames = scenes.typed(scenes.moving(2), "f4", noise=0.01) - 160
    decoded = mscvideo.decode(mscvideo.encode(frames, metadata=mscvideo.Metadata(kind="disparity")))
    assert 0 < np.sqrt(np.mean((decoded - frames)[frames < 0] ** 2)) < np.ptp(frames) / 500


@pytest.mark.parametrize(("scale", "allowed"), [(1, 0.05), (1e-5, 3e-6)])
def test_flow_in_pixels_and_in_fractions_of_the_frame(scale, allowed):
    frames = (scenes.typed(scenes.moving(2), "f4", flow=True) - 130) * np.float32(scale)
    assert np.sqrt(np.mean((mscvideo.decode(mscvideo.encode(frames)) - frames) ** 2)) <= allowed


def test_still_flow_costs_almost_nothing():
    frames = np.random.default_rng(0).normal(0, 0.002, (4, 96, 128, 2)).astype(np.float32)
    data = mscvideo.encode(frames)
    assert len(data) < 200
    assert abs(mscvideo.decode(data) - frames).max() < 0.02


def default_rmse(frames, kind=None):
    return default_target(list(frames), Settings(), Meaning(kind=kind), 0).rmse


@pytest.mark.parametrize("kind", ["depth", "disparity"])
def test_a_group_may_have_the_error_that_its_frames_would_have_alone(kind):
    frames = (scenes.moving(4, 64, 96) * np.array([1.5, 1.7, 2, 2.4])[:, None, None]).astype("u2")
    alone = np.array([default_rmse([frame], kind) for frame in frames])
    assert default_rmse(frames, kind) == pytest.approx(np.sqrt(np.mean(alone**2)))


def test_one_wild_frame_does_not_loosen_its_group():
    frames = metres(5)
    usual = default_rmse(frames, "disparity")
    frames[2] *= 1e6
    assert default_rmse(frames, "disparity") < 2 * usual
