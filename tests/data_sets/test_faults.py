"""Bad sequences, bad flags, and names that lead astray."""

import os
from pathlib import Path

import numpy as np
import pytest
from trees import clips, colour, contents, decode, depth, encode, files, png, put, run, series

import mscvideo
from mscvideo._data_sets.encoding import Encoding


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (png(depth())[:-20], "ends early"),
        (b"", "it is empty"),
        (b"version https://git-lfs", "Git LFS pointer"),
        (b"<!DOCTYPE html><html>", "web page"),
        (None, "a link that leads nowhere"),
    ],
    ids=["cut", "empty", "pointer", "page", "link"],
)
@pytest.mark.parametrize("position", [0, 1])
def test_a_bad_frame_fails_its_sequence_alone(data, cause, position):
    series("root/bad/{}.png", count=5)
    series("root/good/{}.png")
    series("root/shots/{}.png", colour)
    for path in (Path(f"root/{folder}/{position}.png") for folder in ("bad", "shots")):
        path.unlink()
        path.symlink_to("missing") if data is None else path.write_bytes(data)
    told = encode(status=1)
    assert told.line("mscvideo: error:", f" bad/{position}.png: ", cause) and told.line("1 new, 1 failed")
    assert sorted(os.listdir("dest")) == [".mscvideo-encode-journal", "good.mscv"]
    series("root/mended/{}.png", count=5)
    os.rename("root/bad", "bad")
    os.rename("root/mended", "root/bad")
    assert encode().line("1 new, 1 unchanged")


def test_an_unreadable_folder_is_a_failure(monkeypatch):
    series("root/locked/{}.png")
    series("root/open/{}.png")
    scandir = os.scandir

    def refusing(path):  # the tests may run as root, whom no mode keeps out
        if str(path).endswith("locked"):
            raise PermissionError(13, "Permission denied", str(path))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    assert encode("-q", status=1).text == "mscvideo: error: locked/: cannot list the folder: Permission denied\n"
    assert clips() == ["open.mscv"]
    encode("--exclude", "locked")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the workers must inherit the fault")
def test_a_worker_that_dies_fails_one_sequence(monkeypatch):
    for count, name in enumerate("abcd", 1):
        series(f"root/{name}/{{}}.png", count=count)
    work, parent = Encoding.work, os.getpid()

    def dying(task, *arguments):
        if task.planned.output == "d.mscv" and os.getpid() != parent:
            os.kill(os.getpid(), 9)
        return work(task, *arguments)

    monkeypatch.setattr(Encoding, "work", dying)
    assert encode("--threads", "2", status=1).line("error: d/*.png", "SIGKILL")
    assert clips() == ["a.mscv", "b.mscv", "c.mscv"]


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("encode root -r", 2, "-o must name"),
        ("encode root -r -o -", 2, "-o must name"),
        ("encode root root -r -o dest", 2, "one folder"),
        ("encode root -o dest --dry-run", 2, "--dry-run needs --recursive"),
        ("encode root -r -o dest --timestamps t.txt", 2, "--timestamps is for one clip"),
        ("encode root -r -o dest --include=", 2, "empty"),
        ("encode root -r -o dest --threads 0", 2, "threads"),
        ("encode root -r -o dest --lossless --rmse 1", 2, "lossless"),
        ("encode missing -r -o dest", 1, "no such file"),
        ("encode root -r -o root/0.png", 1, "not a folder"),
        ("encode root -r -o root/0.png/dest", 1, "cannot write"),
        ("encode root -r -o dest --include nothing -q", 1, "no depth or flow"),
        ("decode root -r -o dest -q", 1, "no .mscv files"),
        ("decode root -o dest", 1, "--recursive"),
        ("decode root -r -o dest --frames 1", 2, "--frames is for one clip"),
    ],
)
def test_refusals(line, status, cause):
    series("root/{}.png")
    told = run(line)
    assert (told.status, told.text.count("\n")) == (status, 1) and cause in told.text
    assert os.listdir() == ["root"]


def crafted(path, origin, name=None):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    metadata = mscvideo.Metadata(extra={"origin": {"digest": "0", **origin}})
    with mscvideo.open(path, "w", lossless=True, preset="fast", metadata=metadata) as writer:
        writer.write(depth(), name=name)


def test_stored_names_do_not_lead_outside(tmp_path):
    arrays = {"shape": [1, 10, 12], "dtype": "<u2"}
    cases = [
        *(({"folder": name}, "a.png") for name in ("..", "../out", str(tmp_path / "out"), ".git", "link", 7)),
        *(({"file": name}, None) for name in ("../a.npy", str(tmp_path / "a.npy"), "a\0.npy", "\ud800.npy")),
        *((origin, name) for origin in ({}, arrays) for name in ("../a.npy", str(tmp_path / "a.npy"))),
        (arrays, "a.sh"),
        ({**arrays, "file": "a.npz", "key": "../a"}, None),
        ({**arrays, "file": "a.npy", "dtype": "O"}, None),
        ({**arrays, "file": "a.npy", "shape": ["1"]}, None),
    ]
    for number, (origin, name) in enumerate(cases):
        crafted(f"dest/{number}.mscv", origin, name)
    crafted("dest/sound.mscv", {"file": "run.sh"})
    os.mkdir("out")
    os.mkdir("back")
    os.symlink("../out", "back/link")
    assert decode("--force", status=1).line(f"1 new, {len(cases)} failed")
    assert [name for name in contents(".") if not name.startswith("dest/")] == ["back/sound.h5"]


def test_decoding_replaces_nothing_unasked():
    series("root/a/{}.png")
    encode()
    put("back/a/1.png", b"mine")
    assert decode(status=1).line("error", "back/a/1.png already exists")
    assert contents("back") == {"a/1.png": b"mine"}
    put("elsewhere.png", b"mine")
    os.symlink("../../elsewhere.png", "back/a/2.png")
    assert decode("--force").line("1 replaced")
    assert contents("back") == contents("root") and Path("elsewhere.png").read_bytes() == b"mine"


def test_two_clips_do_not_share_a_file():
    put("root/a.npy", depth())
    encode()
    os.rename("dest/a.mscv", "first.mscv")
    put("root/a.npy", depth(1))
    encode()
    os.rename("first.mscv", "dest/b.mscv")
    assert decode("--force", status=1).line("error", "has just been restored from")


def test_a_damaged_clip_fails_alone_and_can_be_salvaged():
    series("root/a/{}.png", count=6)
    put("root/b.npy", np.stack([depth()] * 2))
    encode("--keyint", "2")
    Path("dest/a.mscv").write_bytes(Path("dest/a.mscv").read_bytes()[:-80])
    put("dest/c.mscv", b"")
    assert decode(status=1).line("1 new, 2 failed")
    assert sorted(contents("back")) == ["b.npy"]
    assert decode("--salvage", "--exclude", "c").line("note", "a.mscv", "cut off")
    assert {"a/0.png", "a/1.png"} < set(files("back")) < set(files("root"))
