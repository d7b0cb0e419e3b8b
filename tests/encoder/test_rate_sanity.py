"""Sizes are ordered as users expect, over seeded mixes of content, type and preset."""

import itertools
import os

import estimated
import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._encoder.tuning import FirstLambda, Modes

SEEDS = range(int(os.environ.get("MSCVIDEO_PROPERTY_CASES", 2)))


def random_case(seed, count=8):
    """Frames, a preset, and the option that sets the target."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    frames = scenes.moving(count, 64, 96, pick(0, 0.4, 3), pick(0, 1.5), pick(0, 0, 0.7), seed)
    twist = pick(None, None, "cut", "terraces")
    if twist == "cut":
        frames[count // 2 :] = 260 - frames[count // 2 :, ::-1]
    if twist == "terraces":
        frames = np.round(frames / 40) * 40
    frames = scenes.typed(frames, pick("u1", "u2", "f4"), False, pick(False, True), pick(0, 0, 0.5, 2), seed)
    return frames, {"preset": pick("fast", "medium"), "invalid": 0}, pick("rmse", "rmse", "max_error")


def size(frames, **options):
    data = mscvideo.encode(frames, **options)
    assert mscvideo.decode(data).shape == frames.shape
    return len(data)


def never_rise(sizes):
    """Within the 1% by which two searches for nearly the same file differ."""
    return all(after <= 1.01 * before for before, after in itertools.pairwise(sizes))


@pytest.mark.parametrize("seed", sorted({*SEEDS, 20, 26, 61, 78}))  # those four need the trials of tighter targets
def test_a_looser_target_is_no_larger_and_none_is_larger_than_lossless(seed):
    frames, options, target = random_case(seed, 4)
    sizes = [size(frames, **options, **{target: error}) for error in (0.01, 0.3, 1, 3, 10)]
    assert max(sizes) <= size(frames, lossless=True, **options)
    assert never_rise(sizes), sizes


@pytest.mark.parametrize("seed", sorted({*SEEDS, 19, 49, 82}))  # 19 needs halving; the others, modes chosen by size
def test_a_longer_keyint_is_no_larger(seed):
    frames, options, target = random_case(seed)
    sizes = [size(frames, keyint=keyint, **options, **{target: 1 if target == "rmse" else 3}) for keyint in (1, 2, 8)]
    assert never_rise(sizes), sizes


@pytest.mark.parametrize(("seed", "softness"), [(36, 0.5), (12, 0.9), (36, 0.9)])
def test_one_probe_does_not_bind_small_soft_frames_to_prediction(seed, softness, monkeypatch):
    frames = np.concatenate([scenes.moving(1, 128, 160, softness=softness, seed=seed + i) for i in range(6)])
    doubted = size(frames.astype("f4"), rmse=0.7)
    monkeypatch.setattr(FirstLambda, "UNSURE_PROBE_BYTES", 0)
    assert doubted < 0.97 * size(frames.astype("f4"), rmse=0.7)


def test_one_frame_does_not_bind_a_soft_clip_to_segments(monkeypatch):
    frames = estimated.clip(46, 6, 256, 192)
    doubted = size(frames, psnr=28)
    monkeypatch.setattr(Modes, "SECOND_REFERENCE_BONUS", 0)
    assert doubted < 0.8 * size(frames, psnr=28)


@pytest.mark.parametrize(("seed", "preset"), [(10, "fast"), (8, "medium")])
def test_a_budget_that_quiet_frames_leave_unspent_does_not_cost_the_segments(seed, preset):
    frames = scenes.moving(8, 96, 128, softness=1.5, seed=seed).astype("f4")
    frames[2:] *= 0.05
    assert size(frames, rmse=2, preset=preset) < size(frames, rmse=1.5, preset=preset)


def test_a_few_bytes_of_tags_do_not_tip_the_balance():
    frames = scenes.typed(np.round(scenes.moving(8, 64, 96, 3, 1.5, seed=140) / 40) * 40, "f4")
    assert size(frames, rmse=3.4144) <= size(frames, lossless=True)


@pytest.mark.parametrize("seed", [41, 78, 94, 109])
def test_low_latency_is_no_larger_than_lossless_on_terraces(seed):
    frames, options, _ = random_case(seed, 12)
    options["keyint"] = 12  # a stream that ends before its group may not have repaid a lossy restart
    sizes = [size(frames, rmse=error, low_latency=True, **options) for error in (0.3, 1, 3)]
    assert max(sizes) <= size(frames, lossless=True, low_latency=True, **options)


def test_a_lossy_group_takes_over_only_while_enough_frames_are_left():
    frames, options, _ = random_case(43, 32)
    options["low_latency"] = True
    assert size(frames, rmse=0.3, **options) < size(frames, lossless=True, **options)
    assert size(frames[:12], rmse=0.3, keyint=12, **options) <= size(frames[:12], lossless=True, **options)


def test_a_frame_of_noise_does_not_spoil_its_group():
    frames = scenes.moving(8, 64, 96)
    frames[3:5] += np.random.default_rng(0).normal(0, 20, frames[3:5].shape)
    frames = scenes.typed(frames, "f4")
    assert size(frames, rmse=1) <= size(frames, rmse=1, keyint=1)


@pytest.mark.parametrize("seed", range(6))
def test_low_latency_lands_on_its_error_and_on_its_rate(seed):
    frames = scenes.typed(scenes.moving(20, 96, 128, softness=seed % 2 * 1.5, pan=0.8, seed=seed), "f4", noise=0.2)
    data = mscvideo.encode(frames, rmse=0.6, low_latency=True)
    assert 0 <= 20 * np.log10(0.6 / scenes.rmse(frames, mscvideo.decode(data))) <= 0.3
    assert 0.97 <= 8 * size(frames, bpp=0.3, low_latency=True) / (0.3 * frames.size) <= 1


@pytest.mark.parametrize("low_latency", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_rate_counts_names_and_timestamps(seed, low_latency, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "clip.mscv"
    frames = scenes.typed(scenes.moving(12, 96, 128, pan=0.8, seed=seed), "f4", noise=0.3)
    with mscvideo.open(path, "w", bpp=0.3, low_latency=low_latency) as out:
        for frame, time in zip(frames, np.cumsum(rng.random(len(frames))), strict=True):
            out.write(frame, timestamp=time, name=rng.bytes(30).hex())
    assert mscvideo.decode(path).shape == frames.shape
    assert 0.95 <= 8 * path.stat().st_size / (0.3 * frames.size) <= 1
