import golden_files
import numpy as np
import pytest
import scenes

import mscvideo
from mscvideo._container.records import FrameRecord, Method
from mscvideo._encoder.segments import SegmentsEncoder
from mscvideo._encoder.tuning import MethodChoice


def crowded(count, softness):
    """Scenes side by side, so that no one value decides the error. A single frame needs more of them."""
    row = 16 if count == 1 else 3
    parts = [scenes.moving(count, softness=softness, pan=0.8, seed=seed) for seed in range(2 * row)]
    return np.block([parts[:row], parts[row:]])


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("softness", [0, 1.5])
@pytest.mark.parametrize("psnr", [42, 50])
def test_a_psnr_lands_within_a_third_of_a_decibel_above(psnr, softness, count):
    frames = scenes.typed(crowded(count, softness), "u1")
    reached = 20 * np.log10(255 / scenes.rmse(frames, mscvideo.decode(mscvideo.encode(frames, psnr=psnr))))
    assert psnr <= reached <= psnr + 0.3


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("softness", [0, 1.5])
def test_a_rate_lands_within_three_percent_below(softness, count):
    frames = scenes.typed(scenes.moving(count, 192, 256, softness=softness, pan=0.8), "f4", noise=0.3)
    assert 0.97 <= 8 * len(mscvideo.encode(frames, bpp=0.2)) / (0.2 * frames.size) <= 1


def test_a_higher_lambda_gives_fewer_bytes_and_more_error():
    frames = scenes.typed(scenes.moving(1, 96, 128), "f4")
    files = [mscvideo.encode(frames, lambda_=weight) for weight in (1, 30, 1000)]
    errors = [scenes.rmse(frames, mscvideo.decode(data)) for data in files]
    assert len(files[0]) > len(files[1]) > len(files[2])
    assert errors[0] < errors[1] < errors[2]


def test_a_lone_frame_is_compared_with_the_predictive_method_at_its_real_size(monkeypatch):
    """A first guess that is far too small must not rule that method out."""
    frame, code_first = scenes.typed(scenes.moving(1, 48, 64), "u2", noise=2), SegmentsEncoder.code_first

    def underestimate(encoder):
        return code_first(encoder)._replace(record=FrameRecord(0, {}))

    monkeypatch.setattr(MethodChoice, "SMALL_PACKET", 0)
    monkeypatch.setattr(SegmentsEncoder, "code_first", underestimate)
    _, pieces = golden_files.packets(mscvideo.encode([frame[0]] * 2, rmse=0.9, keyint=1, preset="fast"))
    assert [piece.chunk.method for piece in pieces] == [Method.PREDICTIVE] * 2
