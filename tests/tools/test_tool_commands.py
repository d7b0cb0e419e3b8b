import json
import sys
from pathlib import Path

import av
import numpy as np
import pytest
from sample_files import depth, flow, png, read, same, saved, times

import mscvideo
from mscvideo_cli.main import main

FRAMES = depth(height=32, width=48, max_value=4000)
FRAMES[:, :3, :3] = 0


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds a.npy, checks its status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", FRAMES)

    def run(line, status=0):
        capsys.readouterr()
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def picture(path):
    with av.open(path) as file:
        return [frame.to_ndarray(format="rgb24") for frame in file.decode(video=0)]


def test_a_folder_comes_back_with_its_names_and_times(run):
    names = ["1305031229.528784.png", "1305031229.564442.png", "1305031229.696617.png"]
    Path("tum").mkdir()
    for name, frame in zip(names, FRAMES, strict=True):
        saved(Path("tum", name), png(frame))
    run("encode tum --lossless --unit 1/5000")
    assert "already exists" in run("decode tum.mscv", 1).err
    run("decode tum.mscv -o back --frames 1:")
    assert sorted(path.name for path in Path("back").iterdir()) == names[1:]
    same(read("back"), FRAMES[1:])
    run("decode tum.mscv -o tum.mkv")
    assert times("tum.mkv") == times("tum")


def test_compare(run):
    run("encode a.npy --rmse 5")
    figures = json.loads(run("compare a.npy a.mscv --json").out)
    error = (mscvideo.decode(Path("a.mscv").read_bytes()).astype(float) - FRAMES)[FRAMES > 0]
    assert figures["rmse"] == pytest.approx(np.sqrt(np.mean(error**2)))
    assert (figures["worst_error"], figures["hole_mismatches"]) == (np.abs(error).max(), 0)
    assert "infinite" in run("compare a.npy a.npy").out
    np.save("short.npy", FRAMES[:1])
    assert "differ in length" in run("compare short.npy a.mscv", 1).err


def test_preview_has_values_boundaries_and_error(run):
    frames = FRAMES.copy()
    frames[:, 10:20, 10:30] += 3000
    np.save("a.npy", frames)
    run("encode a.npy --rmse 20 --keyint 1")
    assert "segment boundaries | error" in run("preview a.mscv --original a.npy --frames 1").err
    panels = np.split(np.pad(picture("a-preview.png")[0], ((0, 0), (0, 4), (0, 0))), 3, axis=1)
    assert all((panel[:2, :2] == 0).all() for panel in panels)
    assert 20 < (panels[1] == 255).all(axis=-1).sum() < 32 * 48 / 2
    assert "already exists" in run("preview a.mscv", 1).err
    run("preview a.mscv -o a.mp4")
    assert len(picture("a.mp4")) == 3
    run("preview a.mscv --frames 7 -o b.png", 2)
    assert not Path("b.png").exists()


def test_preview_of_flow_that_is_not_coded(run):
    np.save("flow.npy", flow())
    run("preview flow.npy -o flow.mkv")
    assert np.shape(picture("flow.mkv")) == (3, 20, 34, 3)


def test_bench(run):
    pytest.importorskip("matplotlib")
    Path("a.npy").rename("$_$.npy")
    rows = json.loads(run("bench $_$.npy --json -o plot.svg").out)
    assert [(row["codec"], row["worst_error"]) for row in rows[:3]] == [("mscvideo", 0), ("FFV1", 0), ("PNG", 0)]
    assert rows[0]["bytes"] == len(mscvideo.encode(FRAMES, lossless=True, invalid=0))
    for theirs, ours in zip(rows[4::2], rows[5::2], strict=True):
        assert theirs["codec"] == "x265" and ours["rmse"] <= theirs["rmse"] and ours["hole_mismatches"] == 0
    assert "$_$: 3 frames" in Path("plot.svg").read_text()


def test_bench_of_operators_without_matplotlib(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    printed = run("bench a.npy --operators p1 --frames 0")
    assert printed.out.count("\np1 ") == 4
    assert "pip install 'mscvideo[plot]'" in printed.err


def test_export_and_import(run):
    run("encode a.npy --lossless")
    assert "--unit" in run("export a.mscv --to tmiv", 2).err
    run("export a.mscv --to tmiv --unit mm --intrinsics 50,50,23.5,15.5 --camera left")
    run("export a.mscv --to rvs --unit mm --intrinsics 50,50,23.5,15.5")
    run("encode a-tmiv/left_depth_48x32_yuv420p16le.yuv --cameras a-tmiv/left.json --lossless -o b.mscv")
    with mscvideo.open("b.mscv") as clip:
        np.testing.assert_allclose(clip.metres(slice(None)), np.where(FRAMES, FRAMES / 1000, np.nan), rtol=0.04)
    run("export b.mscv -o b.ply --frames 2")
    assert f"element vertex {32 * 48 - 9}\n".encode() in Path("b.ply").read_bytes()
