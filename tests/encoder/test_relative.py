"""`relative`: errors as fractions of each value."""

import numpy as np
import pytest
import scenes

import mscvideo

RANGES = {"u1": (3, 250), "u2": (40, 60_000), "f2": (0.01, 9000), "f4": (1e-3, 1e6), "f8": (1e-20, 1e8)}


def deep_clip(dtype, softness=0, noise=0, seed=0):
    """A scene that spans as many octaves as the type allows."""
    low, high = RANGES[dtype]
    shares = (scenes.typed(scenes.moving(3, softness=softness, seed=seed), "f8", noise=noise, seed=seed) - 30) / 200
    return (low * (high / low) ** shares.clip(0, 1)).astype(dtype)


def relative_errors(frames, decoded):
    valid = np.isfinite(frames) & (frames > 0)
    assert np.array_equal(np.isfinite(decoded) & (decoded > 0), valid)
    assert decoded[~valid].tobytes() == frames[~valid].tobytes()
    return abs(decoded[valid].astype(float) - frames[valid]) / frames[valid]


@pytest.mark.parametrize("dtype", RANGES)
@pytest.mark.parametrize("seed", range(4))
def test_the_promises_hold_near_and_far(dtype, seed):
    rng = np.random.default_rng(seed)
    frames, size = deep_clip(dtype, rng.choice([0, 1.5]), rng.choice([0, 0, 2]), seed), rng.choice([1e-4, 0.005, 0.1])
    frames[:, 40:, :9] = 0
    if dtype[0] == "f":
        frames[:, :3, 30:], frames[1, 7, 7] = -1, np.nan
    options = [{"max_error": size}, {"rmse": size}, {"rmse": size, "max_error": 3 * size}][seed % 3]
    data = mscvideo.encode(frames, relative=True, low_latency=seed % 4 == 3, **options)
    errors = relative_errors(frames, mscvideo.decode(data))
    assert errors.max() <= options.get("max_error", np.inf)
    assert np.sqrt(np.mean(errors**2)) <= options.get("rmse", np.inf)


def test_half_a_percent_takes_under_half_of_the_lossless_size():
    frames = np.rint(20 * scenes.typed(scenes.moving(3, 96, 128), "f8", noise=0.2)).astype(np.uint16)
    bounded = mscvideo.encode(frames, relative=True, max_error=0.005)
    assert relative_errors(frames, mscvideo.decode(bounded)).max() <= 0.005
    assert len(bounded) < len(mscvideo.encode(frames, lossless=True)) / 2


@pytest.mark.parametrize(
    "options", [{"inverse": True}, {"psnr": 50}, {"lossless": True}, {"max_error": 1}, {"rmse": 5}]
)
def test_options_that_make_no_sense_with_it_are_refused(options):
    with pytest.raises(mscvideo.OptionError, match="relative"):
        mscvideo.encode(deep_clip("u2"), relative=True, **options)


def test_flow_has_no_relative_error():
    with pytest.raises(mscvideo.Error, match="relative"):
        mscvideo.encode(np.ones((1, 4, 4, 2), np.float32), relative=True)
