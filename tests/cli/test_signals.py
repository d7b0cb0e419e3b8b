"""A signal finishes live input only, and never costs a file that was there before."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import mscvideo

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
RAW = ("--size", "8x6", "--pix-fmt", "gray16le", "--lossless", "--keyint", "4")

# Runs the command, and sends it a signal at the given call of a function. With "swallowed", that happens where
# Python discards exceptions, as it does in the callbacks of FFmpeg and LLVM.
PROGRAM = """
import functools, itertools, pkgutil, signal, sys
from mscvideo_cli.main import run

owner, name, count, number, manner = sys.argv[1:6]
owner, calls = pkgutil.resolve_name(owner), itertools.count(1)
function = getattr(owner, name)

class Finaliser:
    def __del__(self):
        signal.raise_signal(int(number))

def signalling(*arguments, **keywords):
    if next(calls) == int(count):
        Finaliser() if manner == "swallowed" else signal.raise_signal(int(number))
    return function(*arguments, **keywords)

setattr(owner, name, signalling)
del sys.argv[1:6]
run()
"""
SIXTH_FRAME = ("mscvideo:Writer", "write", 6)


@pytest.fixture
def stopped(tmp_path, make_clip):
    """Runs a command beside a.raw and a.mscv, and stops it. Returns its stdout and its lines on stderr."""
    make_clip(10).tofile(tmp_path / "a.raw")
    (tmp_path / "a.mscv").write_bytes(mscvideo.encode(make_clip(10), lossless=True, keyint=4))

    def run(point, *words, number=signal.SIGTERM, manner="raised", **options):
        command = [sys.executable, "-c", PROGRAM, *map(str, (*point, int(number), manner, *words))]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, **options)
        assert done.returncode == 128 + number, done.stderr
        return done.stdout, [line for line in done.stderr.decode().splitlines() if "compiling" not in line]

    return run


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("source", "name", "manner"),
    [
        ("a.raw", "SIGTERM", "raised"),
        ("a.raw", "SIGINT", "swallowed"),
        ("a.raw", "SIGHUP", "raised"),
        ("-", "SIGINT", "raised"),
    ],
)
def test_a_stopped_encode_of_a_file_changes_nothing(stopped, tmp_path, source, name, manner):
    before, number = contents(tmp_path), getattr(signal, name)
    with open(tmp_path / "a.raw", "rb") as file:
        words = ("encode", source, *RAW, "-f", "-o", "a.mscv")
        _, lines = stopped(SIXTH_FRAME, *words, number=number, manner=manner, stdin=file)
    assert contents(tmp_path) == before
    assert lines == ["mscvideo: stopped by a signal; a.mscv was not written"]


def test_a_stopped_encode_of_a_file_gives_no_whole_stream(stopped):
    stream, _ = stopped(SIXTH_FRAME, "encode", "a.raw", *RAW, "--threads", 1, "-o", "-")
    with pytest.raises(mscvideo.FormatError, match="from 4 on are missing"):
        mscvideo.decode(stream)


def test_a_stopped_recording_sets_aside_the_file_that_it_replaces(stopped, tmp_path, make_clip):
    earlier, frames = (tmp_path / "a.mscv").read_bytes(), make_clip(7)
    (tmp_path / "a.mscv.old").write_bytes(b"older")
    _, lines = stopped(SIXTH_FRAME, "encode", "-", *RAW, "-qf", "-o", "a.mscv", input=frames.tobytes())
    assert np.array_equal(mscvideo.decode(tmp_path / "a.mscv"), frames)
    assert [(tmp_path / name).read_bytes() for name in ("a.mscv.old", "a.mscv.2.old")] == [b"older", earlier]
    assert "a.mscv.2.old" in lines[-1]


@pytest.mark.skipif(not os.path.exists("/dev/zero"), reason="needs an endless device")
def test_a_device_is_live(stopped, tmp_path):
    stopped(SIXTH_FRAME, "encode", "/dev/zero", *RAW, "--keyint", 999, "-o", "b.mscv")
    assert len(mscvideo.open(tmp_path / "b.mscv")) >= 6


def test_a_signal_after_the_end_of_a_named_pipe_loses_nothing(stopped, tmp_path, make_clip):
    os.mkfifo(tmp_path / "camera")
    with subprocess.Popen(["sh", "-c", "cat a.raw >camera"], cwd=tmp_path):
        stopped(("mscvideo._api.writer:_Stream", "drain", 1), "encode", "camera", *RAW, "-o", "b.mscv")
    assert np.array_equal(mscvideo.decode(tmp_path / "b.mscv"), make_clip(10))


@pytest.mark.parametrize("manner", ["raised", "swallowed"])
@pytest.mark.parametrize(
    ("point", "words"),
    [
        (("os", "fsync", 1), ("decode", "a.mscv", "-o", "b.mkv")),
        (("os", "fsync", 1), ("preview", "a.mscv", "-o", "b.png")),
        (("mscvideo._formats.staging:Folder", "create", 3), ("export", "a.mscv", "--to", "ply", "-o", "b")),
    ],
)
def test_other_commands_leave_their_output_as_it_was(stopped, tmp_path, point, words, manner):
    for name in ("b.mkv", "b.png"):
        (tmp_path / name).write_bytes(b"earlier")
    before, camera = contents(tmp_path), ("--unit", "mm", "--intrinsics", "8,8,4,3") * (words[0] == "export")
    assert stopped(point, *words, *camera, "-f", manner=manner)[1] == []
    assert contents(tmp_path) == before


def test_a_folder_is_never_half_replaced(stopped, tmp_path):
    (tmp_path / "b").mkdir()
    stopped(("pathlib:Path", "replace", 3), "decode", "a.mscv", "-o", "b/")
    assert len(contents(tmp_path / "b")) == 10


@pytest.mark.parametrize("live", [False, True])
def test_a_cluster_without_workers_does_not_hold_up_a_signal(start_command, tmp_path, make_clip, live):
    distributed = pytest.importorskip("distributed")
    make_clip(10).tofile(tmp_path / "a.raw")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=0, silence_logs=50, **options) as cluster:
        words = ("-" if live else "a.raw", *RAW, "-o", "a.mscv", "--scheduler", cluster.scheduler_address)
        process = start_command("encode", *words)
        with contextlib.suppress(BrokenPipeError):
            os.write(process.stdin.fileno(), make_clip(10).tobytes())
        while not cluster.scheduler.tasks and process.poll() is None:
            time.sleep(0.02)
        process.terminate()
        assert process.wait(300) == 143
    assert sorted(contents(tmp_path)) == ["a.mscv"] * live + ["a.raw"]
    assert not live or np.array_equal(mscvideo.decode(tmp_path / "a.mscv"), make_clip(10))
