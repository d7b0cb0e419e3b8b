"""`verify=True` passes sound files unchanged, and keeps a faulty one from taking its name."""

import io

import pytest
import scenes

import mscvideo
from mscvideo._encoder import gop

TARGETS = [
    {},
    {"lossless": True},
    {"rmse": 1, "keyint": 2},
    {"psnr": 45, "low_latency": True},
    {"bpp": 0.5, "max_error": 9},
    {"relative": True, "max_error": 0.01},
    {"inverse": True, "rmse": 1e-4},
]


@pytest.fixture(scope="module")
def frames():
    return scenes.typed(scenes.moving(5), "f4", holes=True, noise=0.1)


@pytest.mark.parametrize("options", TARGETS, ids=str)
def test_a_sound_file_is_the_same_with_it(frames, options):
    assert mscvideo.encode(frames, verify=True, **options) == mscvideo.encode(frames, **options)


def test_a_stream_with_names_and_times_is_checked_too(frames):
    with mscvideo.open(stream := io.BytesIO(), "w", verify=True, keyint=2) as out:
        for number, frame in enumerate(frames):
            out.write(frame, timestamp=number / 29.97, name=f"{number}.png")
    assert mscvideo.open(stream.getvalue()).names[-1] == "4.png"


def spoil_encoder_input(monkeypatch, change):
    """The encoder codes other samples than it was given, as it would from faulty memory."""
    encode = gop.GroupEncoder.encode

    def faulty(self, frames, *others):
        frames = [frame.copy() for frame in frames]
        change(frames)
        return encode(self, frames, *others)

    monkeypatch.setattr(gop.GroupEncoder, "encode", faulty)


@pytest.mark.parametrize(
    ("options", "place", "change", "cause"),
    [
        ({"lossless": True}, (2, 9, 9), 0.001, "frame 2 is not the same"),
        ({"max_error": 1}, (3, 9, 9), 3, "frame 3 has an error"),
        ({"relative": True, "max_error": 0.01}, (3, 9, 9), 6, "frame 3 has an error"),
        ({"rmse": 1}, (1,), 3, "frame 1 is more than 3 dB"),
        ({"rmse": 1}, (4, 9, 9), float("nan"), "holes of frame 4"),
    ],
)
def test_a_broken_promise_leaves_the_old_file(frames, options, place, change, cause, monkeypatch, tmp_path):
    def shift(frames):
        frames[place[0]][place[1:]] += change

    spoil_encoder_input(monkeypatch, shift)
    (path := tmp_path / "clip.mscv").write_bytes(b"old")
    with pytest.raises(mscvideo.OutputError, match=cause), mscvideo.open(path, "w", verify=True, **options) as out:
        for frame in frames:
            out.write(frame)
    assert path.read_bytes() == b"old"


def test_bytes_that_change_on_the_disk_are_caught(frames, tmp_path):
    out = mscvideo.open(tmp_path / "clip.mscv", "w", verify=True, low_latency=True)
    out.write(frames[0])
    with (tmp_path / "clip.mscv.partial").open("r+b") as file:
        file.seek(30)
        file.write(b"fault")
    with pytest.raises(mscvideo.OutputError, match="does not hold the bytes"):
        out.close()
    assert not (tmp_path / "clip.mscv").exists()
