"""What counts as done, and runs that are stopped."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from trees import assert_restored, clips, contents, decode, depth, encode, files, put, run, series

import mscvideo
from mscvideo._data_sets.decoding import Decoding
from mscvideo._data_sets.encoding import Encoding


@pytest.fixture
def done():
    paths = series("root/a/{}.npy") + series("root/b/{}.npy")
    encode()
    return paths


def test_finished_work_is_not_read_again(done, monkeypatch):
    monkeypatch.delattr(Encoding, "work")
    assert encode("--force", "--threads", "1").line("2 sequences: 2 unchanged; 6 frames")


def test_a_change_that_keeps_size_and_time_is_seen(done):
    before = done[1].stat()
    put(done[1], depth(9))
    os.utime(done[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert encode("--dry-run").line("1 replaced, 1 unchanged") and encode().line("1 replaced, 1 unchanged")
    decode()
    assert_restored(done)


@pytest.mark.parametrize("flags", ["--keyint 2", "--unit mm", "--crop 8x8+0+0", "--intrinsics 9,9,5,5", "--verify"])
def test_changed_settings_are_seen(done, flags):
    assert encode(*flags.split()).line("2 replaced")
    assert encode(*flags.split()).line("2 unchanged")


def test_a_damaged_or_missing_output_is_made_again(done):
    before = contents("dest")
    Path("dest/a.mscv").write_bytes(before["a.mscv"][:-9])
    os.remove("dest/b.mscv")
    assert encode().line("1 new, 1 replaced")
    assert contents("dest") == before


def test_a_copied_tree_is_known_by_its_bytes(done):
    shutil.move("root", "old")
    shutil.copytree("old", "root", copy_function=shutil.copyfile)
    put("dest/.mscvideo-encode-journal", b'[1, 2]\n\xff\n["a.mscv", "cut sho')
    assert encode().line("2 unchanged")
    put("root/a/3.npy", depth())
    assert encode().line("1 replaced, 1 unchanged")


def test_other_files_in_the_destination_are_kept(done):
    series("second/a/{}.npy", dtype="f4")
    series("root/c/{}.npy")
    put("dest/c.mscv", mscvideo.encode([depth()], lossless=True))
    os.remove(done[-1])
    before = contents("dest")
    assert run("encode second -r -o dest --lossless").line("error", "dest/a.mscv was made from other files")
    told = encode(status=1)
    assert told.line("error", "dest/c.mscv was made from other") and told.line(
        "error", "3 frames, and would now have 2"
    )
    assert contents("dest") == before
    shutil.rmtree("root/a")
    told = encode("--force")
    assert told.line("2 replaced") and told.line("without a source", "a.mscv")
    assert contents("dest")["a.mscv"] == before["a.mscv"]


def test_decoding_goes_on_where_it_stopped(done, monkeypatch):
    put("back/b/0.npy", b"in the way")
    decode(status=1)
    os.remove("back/b/0.npy")
    worked, work = [], Decoding.work
    monkeypatch.setattr(Decoding, "work", lambda task, *rest: worked.append(task.planned.source) or work(task, *rest))
    assert decode().line("1 new, 1 unchanged") and worked == ["b.mscv"]
    os.remove("back/a/1.npy")
    assert decode().line("1 new, 1 unchanged")
    assert_restored(done)
    assert decode("--dtype", "float32", status=1).line("2 failed")


def test_two_runs_do_not_share_a_destination(done):
    hold = "import fcntl; file = open('dest/.mscvideo-encode-journal', 'a'); fcntl.lockf(file, 2); print(); input()"
    with subprocess.Popen([sys.executable, "-uc", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert encode("--keyint", "1", status=1).line("another run is writing to dest")
        other.communicate(b"\n")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_run_goes_on(start_command, number):
    frames = np.stack([depth(n) for n in range(20)])
    for index in range(30):
        put(f"root/{index}.npy", frames + index)
    flags = ["--keyint", "1", "--threads", "2"]
    process = start_command("encode", "root", "-r", "-o", "dest", "--lossless", "--preset", "fast", *flags)
    while len(list(Path("dest").glob("*.mscv"))) < 3 and process.poll() is None:
        time.sleep(0.002)
    process.send_signal(number)
    errors = process.communicate()[1]  # the pipes close only when the workers have ended too
    finished = {name: Path("dest", name).stat().st_ino for name in clips() if not name.startswith(".")}
    assert 3 <= len(finished) < 30
    if number == signal.SIGTERM:
        assert process.returncode == 143 and f"with {len(finished)} sequences finished".encode() in errors
        assert files("dest") == [".mscvideo-encode-journal", *finished]
    assert encode(*flags).line(f"{30 - len(finished)} new, {len(finished)} unchanged")
    assert all(Path("dest", name).stat().st_ino == inode for name, inode in finished.items())
    assert len(files("dest")) == 31
    assert all(np.array_equal(mscvideo.decode(f"dest/{index}.mscv"), frames + index) for index in range(30))
