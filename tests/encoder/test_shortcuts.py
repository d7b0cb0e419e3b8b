"""Where the encoder trades a few bytes for time: the fast preset's early probe, and the fast models."""

import golden_files
import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._bitstream.operators.multiscale import mask_data
from mscvideo._bitstream.parameters import Parameters
from mscvideo._container.records import Stream
from mscvideo._encoder import presets
from mscvideo._encoder.tuning import Noise
from mscvideo._jit import scratch

LARGE = 176, 208  # smaller frames get every trial


def headers(data):
    return [FrameHeader.unpack(record.tag, 2) for record in golden_files.packets(data)[1][0].chunk.records]


def has_fast_models(data):
    layout, pieces = golden_files.packets(data)
    chunks = [piece.chunk for piece in pieces]
    return [Parameters.unpack(each.parameters, layout.dtype, len(each.records), 2).fast_mask for each in chunks]


def rounded(count):
    """Whole numbers that rise slowly, so that a fine target sees their steps."""
    return scenes.typed(scenes.moving(count, 96, 128), "f4").round() * 8


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(("softness", "speed"), [(0, 0), (0, 7), (2.5, 0.5), (2.5, 9)])
def test_the_early_probe_keeps_the_target_and_about_the_size_with_any_threads(softness, speed, holes, monkeypatch):
    frames = scenes.typed(scenes.moving(6, *LARGE, speed, softness, pan=speed / 2), "f4", holes=holes)
    data = mscvideo.encode(frames, rmse=0.5, preset="fast", threads=3)
    assert scenes.rmse(frames, mscvideo.decode(data)) <= 0.5
    assert mscvideo.encode(frames, rmse=0.5, preset="fast", threads=1) == data

    monkeypatch.setattr(presets.Preset, "early_probe", property(lambda _: False, lambda *_: None), raising=False)
    assert len(data) < 1.2 * len(mscvideo.encode(frames, rmse=0.5, preset="fast"))


def test_soft_frames_that_prediction_does_not_help_end_in_an_independent_one():
    shots = [scenes.moving(1, *LARGE, softness=2.5, seed=seed)[:, :: 1 - seed // 2 % 2 * 2] for seed in range(6)]
    first, last, *_ = headers(mscvideo.encode(np.concatenate(shots), rmse=0.3, preset="fast"))
    assert (first.mode, last.mode, last.independent) == (Mode.HYBRID, Mode.HYBRID, True)


@pytest.mark.parametrize(
    ("options", "fast"),
    [
        ({"rmse": 1.5, "keyint": 1}, True),
        ({"rmse": 12, "keyint": 1}, False),
        ({"rmse": 1.5}, False),
        ({"rmse": 1.5, "keyint": 1, "preset": "best"}, False),
        ({"rmse": 12, "preset": "fast"}, True),
    ],
    ids=str,
)
def test_the_fast_models_serve_their_preset_and_the_noisy_lone_frames_of_a_video(options, fast, monkeypatch):
    monkeypatch.setattr("mscvideo._encoder.method_choice.LossyEncoder._predictive_ratio", lambda *_: np.inf)
    monkeypatch.setattr("mscvideo._encoder.gop.smaller_lossless", lambda *_: None)
    assert set(has_fast_models(mscvideo.encode(rounded(2), **options))) == {fast}


def test_a_noisy_frame_keeps_fewer_boundaries(monkeypatch):
    def contour_bytes():
        (piece,) = golden_files.packets(mscvideo.encode(rounded(1), lambda_=30, preset="fast"))[1]
        return len(piece.chunk.records[0].streams[Stream.CONTOURS])

    monkeypatch.setattr("mscvideo._encoder.gop.smaller_lossless", lambda *_: None)
    few = contour_bytes()
    monkeypatch.setattr(Noise, "CRACK_BITS", 0)
    assert few < 0.8 * contour_bytes()


@pytest.mark.parametrize("period", [2, 4, 9, 20])
def test_the_fast_mask_model_leaves_no_activity_behind(period, monkeypatch):
    """Its scratch arrays serve the next frame. The period decides which level is the finest with a correction."""
    monkeypatch.setattr(scratch, "_SPARE", {})
    y, x = np.mgrid[:150, :170]
    frames = (100 + 80 * (x > y) + 3 * np.sin(x / period) * np.sin(y / period))[None].astype(np.float32)
    data = mscvideo.encode(frames, lambda_=2, preset="fast", threads=1)
    assert has_fast_models(data) == [True]
    mscvideo.decode(data, threads=1)
    with scratch.borrow(mask_data._allocate, frames.shape) as (_, workspace):
        assert workspace.values.any()
        assert not workspace.activity.any()
