"""What every lossy file keeps, over seeded mixes of shape, type, content and options."""

import os

import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._container.records import Layout
from mscvideo._decoder.group import GroupDecoder
from mscvideo._encoder.gop import GroupEncoder
from mscvideo._settings import Meaning, Settings
from mscvideo._workers import Workers

CASES = int(os.environ.get("MSCVIDEO_PROPERTY_CASES", 30))


def random_case(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    height, width = pick((1, 1), (1, 23), (19, 1), (2, 3), (9, 17), (33, 47), (33, 47), (48, 72), (70, 41))
    frames = scenes.moving(pick(1, 2, 3, 6, 19), height, width, pick(0, 0.4, 3), pick(0, 1.5), pick(0, 0, 0.7), seed)
    frames = scenes.typed(
        frames, pick("u1", "u2", "f2", "f4", "f8"), pick(False, False, True), pick(False, True), pick(0, 0, 0.5), seed
    )
    options = {"preset": pick("fast", "medium", "medium", "best"), "entropy": pick(*["context"] * 4, "zstd", "lpaq2")}
    options |= pick({}, {}, {"keyint": 1}, {"keyint": 4}, {"low_latency": True}) | {"invalid": 0}
    size = pick(0.7, 2.0, 6.0)
    if frames.ndim == 3 and pick(False, False, False, True):
        options["inverse"], size = True, size / 1e4
    return frames, options | pick({"rmse": size}, {"rmse": size, "max_error": 3 * size}, {"max_error": 4 * size})


@pytest.mark.parametrize("seed", range(CASES))
def test_holes_and_error_targets_hold(seed):
    frames, options = random_case(seed)
    decoded = mscvideo.decode(mscvideo.encode(frames, **options))
    assert (decoded.shape, decoded.dtype) == (frames.shape, frames.dtype)
    holes = scenes.is_hole(frames)
    assert np.array_equal(scenes.is_hole(decoded), holes)
    assert decoded[holes].tobytes() == frames[holes].tobytes()
    errors = scenes.errors(frames, decoded, options.get("inverse", False)).reshape(len(frames), -1)
    squares, counts = np.nansum(errors**2, 1), np.isfinite(errors).sum(1)
    assert not (errors > options.get("max_error", np.inf)).any()
    if "rmse" in options:
        assert squares.sum() <= options["rmse"] ** 2 * counts.sum() * (1 + 1e-9)
        assert (squares <= 2 * options["rmse"] ** 2 * counts).all()


@pytest.mark.parametrize("seed", range(CASES, CASES + CASES // 2))
def test_the_decoder_sees_what_the_encoder_saw(seed):
    frames, options = random_case(seed)
    for name in ("rmse", "max_error", "keyint", "inverse"):
        options.pop(name, None)
    layout, settings = Layout(*frames.shape[1:3], frames.ndim - 2, frames.dtype), Settings(lambda_=20, **options)
    encoder, decoder = GroupEncoder(layout, settings, Meaning(), Workers(1)), None
    for part in np.split(frames, len(frames)) if settings.low_latency else [frames]:
        ((chunk, loss, _, starts_group),), decoded = encoder.encode(list(part)), np.empty_like(part)
        decoder = GroupDecoder(2, layout, Workers(1)) if starts_group else decoder
        decoder.decode(chunk, decoded)
        assert np.nansum(scenes.errors(part, decoded) ** 2) == pytest.approx(loss.squared, rel=1e-11)


@pytest.mark.parametrize("softness", [0, 1.5])
def test_holes_do_not_pull_on_their_neighbours(softness):
    frames = scenes.typed(scenes.moving(softness=softness), "f4", holes=True)
    holes = scenes.is_hole(frames)
    one, other = (mscvideo.decode(mscvideo.encode(np.where(holes, mark, frames), rmse=2)) for mark in (np.nan, 1e10))
    assert np.array_equal(one[~holes], other[~holes])


@pytest.mark.parametrize("options", [{"rmse": 0.4}, {"max_error": 1}, {"rmse": 3}, {}])
@pytest.mark.parametrize("blank", [0, 1])
def test_noise_does_not_grow(options, blank):
    frames = np.random.default_rng(0).integers(0, 256, (3, 64, 64), np.uint8)
    frames[:blank] = 9
    assert len(mscvideo.encode(frames, **options)) <= 1.01 * frames[blank:].nbytes + 150


@pytest.mark.parametrize("softness", [0, 1.5])
def test_any_thread_count_gives_the_same_file(softness):
    frames = scenes.typed(scenes.moving(21, softness=softness, pan=0.3), "u2", holes=True)
    files = {mscvideo.encode(frames, rmse=1.5, threads=threads) for threads in (1, 2, 5)}
    assert len(files) == 1
    assert np.array_equal(*(mscvideo.decode(*files, threads=threads) for threads in (1, 4)))
