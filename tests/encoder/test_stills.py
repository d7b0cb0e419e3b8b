"""A single picture gets several thorough searches, and the best of them."""

from types import SimpleNamespace

import golden_files
import numpy as np
import pytest
import render
import scenes
import stereo

import mscvideo
from mscvideo._bitstream.frame_header import FrameHeader, Mode
from mscvideo._encoder.rate_control.passes import land_still
from mscvideo._encoder.rate_control.secant import Budget


def mode_of(data):
    (piece,) = golden_files.packets(data)[1]
    return FrameHeader.unpack(piece.chunk.records[0].tag, 2).mode


@pytest.fixture(scope="module")
def matched():
    return stereo.picture(1005, 256, 192)[None]


def test_a_matched_picture_is_sharp_and_smaller_than_as_a_frame_of_video(matched):
    data = mscvideo.encode(matched, psnr=46)
    assert mode_of(data) == Mode.SHARP
    assert 46 <= 20 * np.log10(255 / scenes.rmse(matched, mscvideo.decode(data))) <= 46.3
    assert len(data) < 0.93 * len(mscvideo.encode(matched, psnr=46, keyint=1))


def test_a_sharp_picture_keeps_its_holes_and_its_bound(matched):
    frames = scenes.typed(matched.astype(float), "f4", holes=True)
    data = mscvideo.encode(frames, rmse=1.2, max_error=12)
    decoded = mscvideo.decode(data)
    assert mode_of(data) == Mode.SHARP
    assert np.array_equal(np.isnan(decoded), np.isnan(frames))
    valid = np.isfinite(frames)
    assert abs(decoded[valid] - frames[valid]).max() <= 12


def test_a_sharp_picture_lands_on_its_rate(matched):
    data = mscvideo.encode(matched, bpp=0.15)
    assert mode_of(data) == Mode.SHARP
    assert 0.97 <= 8 * len(data) / (0.15 * matched.size) <= 1


@pytest.mark.parametrize("options", [{"preset": "fast"}, {"entropy": "zstd"}, {"keyint": 1}, {"low_latency": True}])
def test_other_requests_get_no_sharp_frame(matched, options):
    assert mode_of(mscvideo.encode(matched, psnr=46, **options)) != Mode.SHARP


def test_a_frame_that_is_left_over_after_whole_groups_is_video(matched):
    frames = np.concatenate([np.zeros_like(matched)] * 2 + [matched])
    *_, last = golden_files.packets(mscvideo.encode(frames, psnr=46, keyint=2))[1]
    assert FrameHeader.unpack(last.chunk.records[0].tag, 2).mode != Mode.SHARP


@pytest.mark.parametrize("seed", range(3000, 3004))
def test_a_picture_of_planes_is_no_larger_than_as_a_frame_of_video(seed):
    frames = render.random_scene(seed).render(0, 240, 180).depth[None]
    assert len(mscvideo.encode(frames)) <= len(mscvideo.encode(frames, keyint=1))


class UnluckyAllocator:
    """Error and size follow lambda smoothly, but any new boundaries cost a tenth more bytes."""

    order = [None]

    def code(self, entry, log_lambda, boundary_offset=0.0):
        kept = log_lambda + boundary_offset == 0
        size = 1000 * np.exp(-0.4 * log_lambda) * (1 if kept else 1.1)
        return SimpleNamespace(error=100 * np.exp(0.62 * log_lambda), record=SimpleNamespace(size=size), kept=kept)


@pytest.mark.parametrize("allowed_error", [80, 95, 110, 125, 140])
def test_landing_keeps_boundaries_that_are_better_than_new_ones(allowed_error):
    allocator, budget = UnluckyAllocator(), Budget(allowed_error, False)
    coded = land_still(allocator, budget, 0.0, allocator.code(None, 0.0))
    assert coded.kept
    assert budget.is_met_by(coded)
