"""The encoder finds a camera's motion by itself, and warping keeps every promise."""

import dataclasses
import functools
import gc

import estimated
import numpy as np
import pytest
import render
import scenes

import mscvideo
from mscvideo._bitstream.frame import RESIDUAL
from mscvideo._bitstream.frame_header import Mode
from mscvideo._decoder import segments
from mscvideo._encoder import mode_decision
from mscvideo._encoder.frame_search import _FrameSearch
from mscvideo._encoder.source import SourceFrame
from mscvideo._encoder.tuning import Modes, Parts

WIDTH, HEIGHT = 192, 144


@functools.cache
def still_life(seed):
    return render.random_scene(seed).still_life()


@functools.cache
def flight(seed, count=9):
    return [still_life(seed).render(frame, WIDTH, HEIGHT) for frame in range(count)]


def depths(views):
    return np.stack([view.depth for view in views])


def coded(frames, **options):
    """The file's size, its frames, and the coding order entries of those that are warped."""
    data, warped, real = mscvideo.encode(frames, **options), [], segments.code_frame

    def spy(frame, *rest):
        warped.extend([frame.entry] if frame.header.warped else [])
        return real(frame, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segments, "code_frame", spy)
        return len(data), mscvideo.decode(data), warped


@pytest.mark.parametrize("kind", ["depth", "disparity", "codes without their zero", "inverse", "relative"])
@pytest.mark.parametrize("seed", range(2))
def test_a_moving_camera_is_found_from_the_values_alone(seed, kind):
    frames = depths(flight(seed))
    if kind == "disparity":
        frames = 1 / frames
    if kind == "codes without their zero":
        frames = np.rint(1 + 1022 * (1 / frames - 1 / frames.max()) / np.ptp(1 / frames)).astype(np.uint16)
    options = {"inverse": {"inverse": True, "rmse": float(np.ptp(1 / frames)) / 300}}
    options["relative"] = {"relative": True, "rmse": 0.005}
    options = options.get(kind, {"rmse": float(np.ptp(frames)) / 300})
    size, _, warped = coded(frames, verify=True, **options)
    assert len(warped) >= 6
    assert size < 0.7 * coded(frames, keyint=1, **options)[0]


@pytest.mark.parametrize(
    ("count", "options", "expected"),
    [(9, {}, [1, 2, 3, 5, 6, 7]), (2, {}, [1]), (4, {"low_latency": True}, [0, 0, 0])],
)
def test_only_frames_that_many_wait_for_are_charged_for_a_warp(count, options, expected, monkeypatch):
    monkeypatch.setattr(Modes, "UPPER_WARP_CHARGE", 100)
    monkeypatch.setattr(Modes, "CLEAR_GAIN", 0)
    frames = depths(flight(0))[:count]
    warped = coded(frames, rmse=float(np.ptp(frames)) / 300, **options)[2]
    assert sorted(entry.frame for entry in warped) == expected


@pytest.mark.parametrize("camera_moves", [False, True])
def test_parts_that_move_by_themselves_are_followed(camera_moves, monkeypatch):
    scene = still_life(2)
    swings = [
        render.Motion(one.motion.rest, np.array([0.9, 0, 0.3]), np.array([0, 0.3, 0]), 0.08) for one in scene.solids
    ]
    solids = [
        one._replace(motion=swing) if one.motion.rest[2, 3] < 4 and one.motion.rest[0, 3] else one
        for one, swing in zip(scene.solids, swings, strict=True)
    ]
    scene = dataclasses.replace(scene, solids=solids)
    frames = 1 / depths(
        [scene.render(time, 256, 192, None if camera_moves else scene.camera.rest) for time in range(9)]
    )
    options = {"rmse": float(np.ptp(frames)) / 400, "verify": True}
    size = coded(frames, **options)[0]
    monkeypatch.setattr(Parts, "TRIAL_FAILURES", 0)
    assert size < 0.96 * coded(frames, **options)[0]


def test_a_residual_that_does_not_pay_is_dropped(monkeypatch):
    frames, dropped, real = 1 / depths(flight(0)), [], _FrameSearch.drops_residual

    def spy(search, *planes):
        dropped.append(real(search, *planes))
        assert not (dropped[-1] and search.streams.data.keys() & set(RESIDUAL))
        return dropped[-1]

    monkeypatch.setattr(_FrameSearch, "drops_residual", spy)
    rmse = float(np.ptp(frames)) / 100
    _, decoded, _ = coded(frames, rmse=rmse, verify=True, threads=1)
    assert any(dropped) and np.mean((decoded - frames) ** 2) <= rmse**2


@pytest.mark.parametrize("options", [{}, {"max_error": 30}, {"low_latency": True}, {"bpp": 0.1}, {"preset": "best"}])
def test_warped_frames_keep_holes_and_bounds(options):
    frames = np.rint(1000 * depths(flight(2, 5))).astype(np.uint16)
    frames[:, 20:50, 30:45] = 0
    options = options if "bpp" in options else {"rmse": 10, **options}
    size, decoded, warped = coded(frames, verify=True, **options)
    assert warped and np.array_equal(decoded == 0, frames == 0)
    assert np.nanmax(scenes.errors(frames, decoded)) <= options.get("max_error", np.inf)
    assert scenes.rmse(frames, decoded) <= options.get("rmse", np.inf)
    assert 8 * size <= options.get("bpp", np.inf) * frames.size


@pytest.mark.parametrize("seed", [0, 5])
def test_the_best_preset_keeps_up_with_the_default_on_warped_frames(seed):
    frames = depths(flight(seed))
    size, _, warped = coded(frames, rmse=0.05, preset="best")
    assert warped and size < 1.1 * coded(frames, rmse=0.05)[0]


def test_the_number_of_threads_does_not_change_the_file():
    frames = depths(flight(0))
    assert mscvideo.encode(frames, rmse=0.02, threads=1) == mscvideo.encode(frames, rmse=0.02, threads=3)


def test_interleaved_cameras_choose_their_own_earlier_views():
    views = [still_life(seed).render(0, WIDTH, HEIGHT) for seed in range(3)]
    frames = np.stack([views[index % 3].depth + np.float32(1e-4 * index) for index in range(12)])
    size, _, warped = coded(frames, rmse=0.02)
    assert any(entry.chosen for entry in warped)
    assert size < 0.5 * coded(frames, rmse=0.02, keyint=1)[0]


def scattered(seed):
    """Views that are too far apart to be aligned without a hint."""
    scene, rng = still_life(seed), np.random.default_rng(seed)
    turns = [(*rng.uniform(-0.05, 0.05, 2), angle) for angle in rng.permutation(8) * 0.7]
    poses = [scene.camera.rest @ render.placement(rng.uniform(-0.05, 0.05, 3), turn) for turn in turns]
    return [scene.render(0, WIDTH, HEIGHT, pose) for pose in poses]


def test_poses_in_the_metadata_are_a_start_and_wrong_ones_cost_no_bytes():
    views = scattered(1)
    frames, poses = depths(views), np.stack([view.pose for view in views])

    def payload(poses):
        metadata = mscvideo.Metadata(unit=1.0, intrinsics=views[0].intrinsics, poses=poses)
        overhead = [len(mscvideo.encode(frames[:, :1, :1], lossless=True, metadata=each)) for each in (metadata, None)]
        return coded(frames, rmse=0.02, metadata=metadata)[0] - overhead[0] + overhead[1]

    unaided, rng = coded(frames, rmse=0.02)[0], np.random.default_rng(0)
    assert payload(poses) < 0.9 * unaided
    for wrong in (poses[::-1], np.linalg.inv(poses), poses * 1e30, rng.normal(size=poses.shape)):
        assert payload(wrong) < 1.03 * unaided


def test_a_still_camera_leaves_the_background_as_it_is():
    scene = render.random_scene(5)
    frames = depths([scene.render(frame, WIDTH, HEIGHT, scene.camera.rest) for frame in range(9)])
    _, decoded, warped = coded(frames, rmse=0.02)
    tiles = (frames == frames[0]).all(0).reshape(HEIGHT // 16, 16, -1, 16).all((1, 3))
    static = tiles.repeat(16, 0).repeat(16, 1)
    assert warped and static.mean() > 0.3
    assert (decoded == decoded[0])[:, static].all()


def test_soft_edges_spend_no_trial_on_segments_with_a_prediction(monkeypatch):
    tried, real = set(), mode_decision.encode_frame
    monkeypatch.setattr(mode_decision, "encode_frame", lambda task, one: tried.add(one.mode) or real(task, one))
    mscvideo.encode(estimated.clip(1, 9, 256, 192), psnr=46)
    assert Mode.HYBRID in tried and Mode.GUIDED_INTER not in tried


def test_source_frames_are_freed_without_the_garbage_collector():
    def alive():
        return sum(type(each) is SourceFrame for each in gc.get_objects())

    frames = depths(flight(0))
    mscvideo.encode(frames, rmse=0.02, threads=1)  # compiling leaves cycles of its own
    gc.collect()
    gc.disable()
    try:
        before = alive()
        mscvideo.encode(frames, rmse=0.02, threads=1)
        assert alive() == before
    finally:
        gc.enable()
