"""Soft clips are coded in blocks, and every promise holds there."""

from unittest import mock

import estimated
import golden_files
import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._container.records import Method, Stream
from mscvideo._encoder import frame_search, mode_decision


def records(data):
    pieces = golden_files.packets(data)[1]
    assert {piece.chunk.method for piece in pieces} == {Method.SEGMENTS}
    return [record for piece in pieces for record in piece.chunk.records]


def modes(data):
    return [FrameHeader.unpack(record.tag, 2).mode for record in records(data)]


def soft_clip(dtype="f4", flow=False, holes=False, shape=(70, 141), seed=0):
    return scenes.typed(scenes.moving(5, *shape, 1.3, 2.5, 0.7, seed), dtype, flow, holes, noise=0.2, seed=seed)


def coded_in_blocks(frames, **options):
    data = mscvideo.encode(frames, **options)
    assert all(mode.has_blocks for mode in modes(data))
    return mscvideo.decode(data)


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4", "f8"])
@pytest.mark.parametrize("live", [False, True])
def test_the_target_and_the_holes_are_kept_in_every_type(dtype, live):
    frames = soft_clip(dtype, holes=True)
    decoded, holes = coded_in_blocks(frames, rmse=0.8, low_latency=live, invalid=0), scenes.is_hole(frames)
    assert 0.7 < scenes.rmse(frames, decoded) <= 0.8
    assert np.array_equal(scenes.is_hole(decoded), holes)
    assert decoded[holes].tobytes() == frames[holes].tobytes()


@pytest.mark.parametrize("preset", ["fast", "medium", "best"])
@pytest.mark.parametrize("flow", [False, True])
def test_a_bound_is_kept(preset, flow):
    frames = soft_clip(flow=flow, shape=(53, 66))
    assert np.nanmax(scenes.errors(frames, coded_in_blocks(frames, rmse=0.8, max_error=3, preset=preset))) <= 3


def test_relative_error_is_kept():
    frames = soft_clip(holes=True)
    decoded = coded_in_blocks(frames, rmse=0.008, max_error=0.04, relative=True)
    fractions = scenes.errors(frames, decoded) / np.where(scenes.is_hole(frames), 1, frames)
    assert np.sqrt(np.nanmean(fractions**2)) <= 0.008 and np.nanmax(fractions) <= 0.04


def test_the_bytes_depend_neither_on_threads_nor_on_what_was_coded_before():
    frames = soft_clip(holes=True)
    alone = mscvideo.encode(frames, rmse=0.8, threads=1)
    mscvideo.encode(soft_clip(shape=(150, 131), seed=1), rmse=0.4)
    assert mscvideo.encode(frames, rmse=0.8, threads=3) == alone


@pytest.mark.parametrize("seed", range(3))
def test_blocks_beat_segments_on_estimated_depth(seed):
    frames = estimated.clip(seed, 9, 160, 120)
    options = {"rmse": float(np.ptp(frames)) / 200}

    def as_segments(task, _):
        return frame_search.encode_frame(task, frame_search.Candidate(Mode.INTRA))

    with mock.patch.object(mode_decision, "encode_frame", as_segments):
        segments = mscvideo.encode(frames, **options)
    assert len(mscvideo.encode(frames, **options)) < 0.8 * len(segments)


def test_a_clip_too_smooth_to_have_edges_is_coded_in_blocks():
    t, y, x = np.mgrid[:6, :96, :128]
    frames = (100 + 20 * np.sin((x + 2 * t) / 17) * np.cos(y / 13 + x / 40)).astype(np.float32)
    assert scenes.rmse(frames, coded_in_blocks(frames, rmse=0.3)) <= 0.3


def test_hard_edges_stay_with_segments():
    frames = scenes.typed(scenes.moving(1, 96, 128), "u1")
    assert modes(mscvideo.encode(frames, rmse=1)) == [Mode.INTRA]


def test_blocks_do_not_pay_for_a_ragged_skip_map():
    frames = soft_clip(shape=(192, 256))
    still = np.kron(np.random.default_rng(0).random((4, 5)) < 0.5, np.ones((48, 52), bool))[:, :256]
    still |= np.kron(np.random.default_rng(1).random((12, 16)) < 0.4, np.ones((16, 16), bool))
    frames[:, still] = frames[0, still]
    hybrid = [record for record in records(mscvideo.encode(frames, rmse=0.8)) if record.tag & 3 == 1]
    assert hybrid and not any(Stream.MOTION in record.streams for record in hybrid)


def test_the_end_of_a_mini_gop_gets_no_trial_of_prediction_if_a_near_frame_lost_it():
    frames = scenes.typed(scenes.moving(6, 192, 256, 20, 0.7, seed=2), "f4", noise=0.5)
    frames[2] = frames[2, ::-1]
    with mock.patch.object(mode_decision, "encode_frame", wraps=mode_decision.encode_frame) as coding:
        data = mscvideo.encode(frames, rmse=1.0, threads=3)
    trials = [call.args for call in coding.call_args_list]
    assert {(each.mode, each.independent) for task, each in trials if task.entry.frame == 5} == {(Mode.LAYERED, True)}
    assert data == mscvideo.encode(frames, rmse=1.0, threads=1) and scenes.rmse(frames, mscvideo.decode(data)) <= 1.0


def test_the_end_of_a_mini_gop_does_without_a_reference_that_is_no_help():
    frames = scenes.typed(scenes.moving(6, 192, 256, 0.5, 1.0, seed=0), "f4")
    frames[-1] = scenes.moving(1, 192, 256, softness=1.0, seed=5)[0, ::-1]
    data = mscvideo.encode(frames, rmse=1.0)
    assert [FrameHeader.unpack(record.tag, 2).independent for record in records(data)] == [False, True] + 4 * [False]
    assert scenes.rmse(frames, mscvideo.decode(data)) <= 1.0
