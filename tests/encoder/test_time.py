"""Prediction from neighbouring frames."""

import numpy as np
import pytest
import scenes

import mscvideo

SOFTNESS = pytest.mark.parametrize("softness", [0, 1.5])
LIVE = pytest.mark.parametrize("live", [False, True])


def size(frames, **options):
    data = mscvideo.encode(frames, rmse=1, **options)
    assert scenes.rmse(frames, mscvideo.decode(data)) <= 1
    return len(data)


@SOFTNESS
@pytest.mark.parametrize("flow", [False, True])
def test_a_steady_pan_is_far_smaller_than_its_frames_alone(softness, flow):
    frames = scenes.typed(scenes.moving(12, 96, 128, 0, softness, pan=1), "f4", flow)
    assert size(frames) < 0.5 * size(frames, keyint=1)


@SOFTNESS
@pytest.mark.parametrize("every", [1, 5])
def test_cuts_cost_at_most_one_percent(softness, every):
    shots = [scenes.moving(every, 96, 96, 9, softness, 4, seed) for seed in range(10 // every)]
    frames = scenes.typed(np.concatenate([np.rot90(shot, turns, (1, 2)) for turns, shot in enumerate(shots)]), "u1")
    assert size(frames) <= 1.01 * size(frames, keyint=1)


@LIVE
def test_a_repeated_frame_costs_a_few_bytes(live):
    frame = scenes.typed(scenes.moving(1), "u2", holes=True)
    assert size(frame.repeat(21, 0), low_latency=live) - size(frame, low_latency=live) <= 20 * (24 if live else 2)


@LIVE
@SOFTNESS
@pytest.mark.parametrize("preset", ["fast", "medium"])
def test_still_areas_do_not_flicker(softness, live, preset):
    frames = scenes.typed(scenes.moving(9, 96, 160, softness=softness), "u1")
    assert (frames[:, :, 96:] == frames[0, :, 96:]).all()
    decoded = mscvideo.decode(mscvideo.encode(frames, rmse=1.5, low_latency=live, preset=preset))
    assert (decoded[:, :, 96:] == decoded[0, :, 96:]).all()
