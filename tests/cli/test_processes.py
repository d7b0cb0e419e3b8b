"""Pipes, signals and a full disk, with the command as a real process."""

import os
import signal
import sys
import time

import numpy as np
import pytest

import mscvideo

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
RAW = ("-", "--size", "8x6", "--pix-fmt", "gray16le", "--lossless", "--keyint", 4)


def complaints(text):
    return [line for line in text.decode().splitlines() if "compiling" not in line]


def record(start_command, frames, partial):
    """Starts a live recording, and returns once its whole groups are on disk."""
    process = start_command("encode", *RAW, "-o", "a.mscv")
    process.stdin.write(frames.tobytes() + b"part of a frame")
    process.stdin.flush()
    while process.poll() is None:
        try:
            mscvideo.open(partial)[len(frames) // 4 * 4 - 1]
            return process
        except mscvideo.Error:
            time.sleep(0.02)
    pytest.fail(process.stderr.read().decode())


def test_pipes_at_both_ends_with_low_latency(start_command, make_clip):
    encoder = start_command("encode", *RAW, "--low-latency")
    decoder = start_command("decode", "-", "--format", "raw", stdin=encoder.stdout)
    for frame in make_clip(6):
        encoder.stdin.write(frame.tobytes())
        encoder.stdin.flush()
        assert decoder.stdout.read(frame.nbytes) == frame.tobytes()
    encoder.stdin.close()
    assert (encoder.wait(), decoder.wait(), decoder.stdout.read()) == (0, 0, b"")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_finishes_a_live_recording(start_command, make_clip, tmp_path, number):
    process = record(start_command, make_clip(10), tmp_path / "a.mscv.partial")
    process.send_signal(number)
    assert process.wait() == 128 + number
    assert "10 frames" in complaints(process.stderr.read())[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["a.mscv"]
    assert np.array_equal(mscvideo.decode(tmp_path / "a.mscv"), make_clip(10))


def test_a_signal_finishes_a_stalled_named_pipe(start_command, make_clip, tmp_path):
    os.mkfifo(tmp_path / "camera")
    process = start_command("encode", "camera", *RAW[1:], "-o", "a.mscv")
    with open(tmp_path / "camera", "wb", buffering=0) as camera:
        camera.write(make_clip(10).tobytes())
        process.terminate()  # perhaps before a byte was read
        assert process.wait() == 143
    assert np.array_equal(mscvideo.decode(tmp_path / "a.mscv"), make_clip(10))


def test_a_killed_recording_can_be_salvaged(start_command, make_clip, tmp_path):
    record(start_command, make_clip(10), tmp_path / "a.mscv.partial").kill()
    process = start_command("decode", "a.mscv.partial", "--salvage", "-o", "a.npy")
    assert "frames from 8 on are missing" in complaints(process.communicate()[1])[0]
    assert np.array_equal(np.load(tmp_path / "a.npy"), make_clip(10)[:8])
    assert not (tmp_path / "a.mscv").exists()


def test_an_input_that_breaks_off_keeps_its_frames_unfinished(start_command, make_clip, tmp_path):
    process = start_command("encode", *RAW, "-o", "a.mscv")
    (message,) = complaints(process.communicate(make_clip(6).tobytes() + b"half")[1])
    assert process.returncode == 1 and "a.mscv.partial" in message
    assert np.array_equal(mscvideo.open(tmp_path / "a.mscv.partial")[:6], make_clip(6))


def test_a_full_disk_keeps_the_groups_that_fit(start_command, make_clip, tmp_path):
    import resource

    frames = make_clip(40, noise=99)
    room = len(mscvideo.encode(frames, lossless=True, keyint=4)) // 2
    process = start_command("encode", *RAW, "-o", "a.mscv")
    if not hasattr(resource, "prlimit"):
        pytest.skip("needs prlimit")
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
    (message,) = complaints(process.communicate(frames.tobytes())[1])
    assert process.returncode == 1 and "cannot write a.mscv" in message
    assert [path.name for path in tmp_path.iterdir()] == ["a.mscv.partial"]
    assert np.array_equal(mscvideo.open(tmp_path / "a.mscv.partial")[:16], frames[:16])


@pytest.mark.parametrize(
    "words", [("encode", "a.npy", "--lossless", "-o", "-"), ("decode", "a.mscv", "-o", "-"), ("info", "a.mscv")]
)
def test_a_closed_pipe_ends_quietly(start_command, make_clip, tmp_path, words):
    np.save(tmp_path / "a.npy", make_clip(3))
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(make_clip(3), lossless=True))
    process = start_command(*words)
    process.stdout.close()
    assert (complaints(process.stderr.read()), process.wait()) == ([], 141)
