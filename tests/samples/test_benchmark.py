import json
import re
import shutil
import sys
from pathlib import Path

import av
import benchmark
import numpy as np
import pytest
from benchmarking import clips, curves, peers, processes, programs, quality, reading, scaling, stretching
from benchmarking.errors import BenchmarkError
from benchmarking.manifest import Clip, read_manifest

import mscvideo

PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"
SOURCE = {"data_set": "Boxes", "authors": "This test", "copy": "None"}
BOX = {"group": "made", "files": "box.npy", "prepare": ["10-bit"], "psnr": [44, 50], "source": SOURCE}
SENSOR = {"group": "raw", "files": "sensor/*.npy", "lossless": True, "max_error": 2, "source": SOURCE}
GROUPS = {"made": "Made up", "raw": "Sensors"}
CURVE = [[100, 40], [100_000, 70]]  # ten times the bytes for every 10 dB


@pytest.fixture
def folder(tmp_path, make_clip):
    np.save(tmp_path / "box.npy", make_clip(3, 34, 43, noise=9))
    (tmp_path / "sensor").mkdir()
    for number, frame in enumerate(make_clip(3, 32, 40, noise=9), 9):
        np.save(tmp_path / "sensor" / f"{number}.npy", frame)
    write_manifest(tmp_path, box=BOX, sensor=SENSOR)
    return tmp_path


@pytest.fixture
def run(folder, capsys):
    """Runs the program, and gives its status, its output and the lines of stderr."""

    def run(*words):
        status = benchmark.main([str(word) for word in (folder, "--manifest", folder / "clips.json", *words)])
        output, errors = capsys.readouterr()
        return status, output, errors.splitlines()

    return run


@pytest.fixture
def no_programs(monkeypatch, folder):
    monkeypatch.setenv("PATH", str(folder))


def write_manifest(folder, **entries):
    (folder / "clips.json").write_text(json.dumps({"groups": GROUPS, "clips": entries}))


def write_cache(folder, **entries):
    (folder / "cache.json").write_text(json.dumps(entries))
    return folder / "cache.json"


def rows(output):
    """The first table's cells, by the row's and the column's title."""
    header, _, *body = (line[2:-2].split(" | ") for line in re.search(r"(^\|.*\n)+", output, re.M)[0].splitlines())
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in body}


def test_lossy_ratios_come_from_the_cached_curves(run, folder, no_programs):
    write_manifest(folder, box=BOX, twin=BOX)
    doubled = [[2 * size, psnr] for size, psnr in CURVE]
    cache = write_cache(folder, box={"lossy": {"x265": CURVE, "vvc": CURVE}}, twin={"lossy": {"x265": doubled}})
    status, output, _ = run("--tables", "lossy", "--cache", cache, "--default-preset")
    frames, ratios = clips.load(folder, Clip("box", **BOX)), []
    for target in BOX["psnr"]:
        data = mscvideo.encode(frames, rmse=1023 / 10 ** (target / 20))
        reached = 10 * np.log10(1023**2 / np.mean((mscvideo.decode(data) - frames.astype(float)) ** 2))
        ratios.append(len(data) / 10 ** (reached / 10 - 2))
    expected, table = np.sqrt(np.prod(ratios)), rows(output)
    assert status == 0
    assert [float(row["x265"]) for row in table.values()] == pytest.approx(expected / np.sqrt([1, 4, 2]), abs=1e-3)
    assert [row["VVC"] for row in table.values()] == [table["box"]["x265"], "–", "–"]
    assert "AV1" not in table["box"]
    assert output.count("AV1 was not measured: aomenc is not on PATH.") == 1


def test_peers_are_measured_once_and_again_if_the_clip_changes(run, folder, make_clip):
    pytest.importorskip("imagecodecs")
    words = "--tables", "lossless", "bounded", "--only", "raw", "--cache", folder / "cache.json"
    status, output, first = run(*words)
    assert status == 0
    assert list(rows(output)) == ["sensor", "**Sensors**"]
    assert list(rows(output)["sensor"]) == ["JPEG XL", "FFV1", "PNG", "`fast` over FFV1", "`best` over JPEG XL"]
    assert run(*words) == (0, output, [line for line in first if "mscvideo" in line])
    np.save(folder / "sensor" / "12.npy", make_clip(1, 32, 40)[0])
    assert run(*words)[2] == first


def test_a_read_only_cache_is_left_alone(run, folder):
    cache = write_cache(folder)
    cache.chmod(0o444)
    assert run("--tables", "lossless", "--cache", cache, "--default-preset")[0] == 0
    assert cache.read_text() == "{}"


@pytest.mark.parametrize("peer", ["x265", "av1", "vvc"])
@pytest.mark.parametrize("kind", ["uint8", "uint16", "flow"])
def test_lossy_peers_keep_the_values(peer, kind, make_clip):
    if reason := peers.why_missing(peer):
        pytest.skip(reason)
    depth = make_clip(2, 64, 64) // 8
    frames = np.stack([depth / -3, depth / 7], axis=-1) if kind == "flow" else depth.astype(kind)
    coded = peers.by_planes(frames, lambda planes: peers.LOSSY[peer].encode(planes, 8))
    assert 0 < coded.size < frames.nbytes
    assert quality.psnr(frames, coded.decode(), peer) > 44


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
@pytest.mark.parametrize(
    ("script", "cause"), [("echo no such option >&2; exit 1", "no such option"), (": >stream.266", "cannot decode")]
)
def test_a_broken_encoder_is_named(script, cause, folder, no_programs):
    (folder / programs.VVC_PROGRAM).write_text(f"#!/bin/sh\n{script}\n")
    (folder / programs.VVC_PROGRAM).chmod(0o755)
    with pytest.raises(BenchmarkError, match=cause):
        programs.vvc(np.zeros((1, 8, 8), np.uint8), 30)


def test_a_curve_encloses_its_targets_and_no_more():
    def measure(quantiser):
        return 1000 - quantiser, 70.0 - quantiser

    assert [psnr for _, psnr in curves.trace(measure, range(0, 50, 5), [42, 50])] == [40, 45, 50, 55]
    assert curves.trace(lambda quantiser: (9, np.inf), range(3), [50]) == []


def test_sizes_are_read_only_near_a_curve():
    curve = [(100, 40.0), (400, 42.0), (3600, 44.0)]
    assert [curves.size_at(curve, psnr) for psnr in (39, 41, 43, 45)] == pytest.approx([50, 200, 1200, 10800])
    assert [curves.size_at(curve, psnr) for psnr in (37, 47, np.inf)] == [None] * 3


@pytest.mark.parametrize(
    ("table", "spoil", "cause"),
    [
        ("lossy", lambda frames: frames + 20, "for a target of 44.00 dB"),
        ("lossless", lambda frames: frames ^ 1, "off by 1"),
        ("bounded", lambda frames: np.maximum(frames, 1), "did not keep the holes"),
        ("bounded", lambda frames: frames[1:], "decoded (2, 32, 40)"),
    ],
)
def test_a_wrong_decode_gives_no_figure(table, spoil, cause, run, folder, monkeypatch, no_programs):
    decode = mscvideo.decode
    monkeypatch.setattr(mscvideo, "decode", lambda data, threads: spoil(decode(data)))
    status, output, errors = run("--tables", table, "--cache", write_cache(folder, box={"lossy": {"x265": CURVE}}))
    assert (status, output) == (1, "")
    assert cause in errors[-1]


def test_preparation(tmp_path):
    picture = np.zeros((9, 10, 3), np.uint8)
    picture[..., 2], picture[0, 0], picture[0, 1] = 100, (1, 0, 0), (0, 0, 200)
    encoder = av.CodecContext.create("png", "w")
    encoder.height, encoder.width, encoder.pix_fmt = 9, 10, "rgb24"
    (tmp_path / "a.png").write_bytes(bytes(encoder.encode(av.VideoFrame.from_ndarray(picture, "rgb24"))[0]))
    frames = clips.load(tmp_path, Clip("a", "made", "a.png", SOURCE, prepare=["rgb24", "invert", "10-bit"]))
    assert (frames.shape, frames.dtype) == ((1, 8, 8), np.uint16)
    assert frames[0, 0, :3].tolist() == [1, 511, 1023]


def test_stretching_turns_round_and_tiles():
    frames = np.arange(3)[:, None, None] * 10 + np.array([[1, 2]])
    rows = [frame[1].tolist() for frame in stretching.stretched(frames, 5, (3, 2))]
    assert rows == [[1, 2, 1], [11, 12, 11], [21, 22, 21], [11, 12, 11], [1, 2, 1]]


def test_sources_and_digests(run, folder):
    assert rows(run("--tables", "sources")[1])["sensor"]["Files"] == "`9.npy` to `11.npy`"
    digest = clips.digest(clips.load(folder, Clip("sensor", **SENSOR)))
    write_manifest(folder, same=SENSOR | {"digest": digest}, other=SENSOR | {"digest": "0"})
    output = run("--tables", "lossless", "--default-preset")[1]
    assert re.findall(r"(\w+)'s frames have the digest (\w+)", output) == [("other", digest)]


def test_the_timing_tables_have_the_pages_columns(run, folder, monkeypatch):
    timed = {"timed_in": ["speed", "threads", "frame-size", "memory"]}
    write_manifest(folder, box=BOX | timed, sensor=SENSOR | {"timed_in": ["speed"]})
    monkeypatch.setattr(scaling, "THREAD_FRAMES", 2)
    monkeypatch.setattr(scaling, "VGA", (32, 24))
    monkeypatch.setattr(scaling, "SIZES", [(16, 8), (32, 24)])
    monkeypatch.setattr(processes, "DEPTH_CASES", [(2, (32, 24))])
    monkeypatch.setattr(processes, "IMPORTS", "pass")
    monkeypatch.setattr(processes, "TINY_ENCODE", "import mscvideo")  # the real one compiles its kernels
    monkeypatch.setattr(processes, "FIRST_COMMANDS", {"Its version": ["--version"]})
    monkeypatch.setattr(reading, "CASES", [(3, (32, 24))])
    tables = "speed", "threads", "frame-size", "one-frame", "reading", "kernels", "memory", "start-up"
    status, output, _ = run("--runs", 1, "--tables", *tables)
    assert status == 0
    assert "–" not in output
    headers = re.findall(r"^(\|.*)\n\|---", output.replace("16x8", "640x480").replace("32x24", "3840x2160"), re.M)
    assert len(headers) == len(tables)
    assert set(headers) <= set(PAGE.read_text("utf-8").splitlines())


def test_the_page_credits_every_public_clip():
    page = PAGE.read_text("utf-8")
    for clip in read_manifest(benchmark.PUBLIC_CLIPS).clips:
        assert " | ".join([clip.name, *clip.source.values()]) in page


def test_the_pages_manifest_is_valid(tmp_path):
    (tmp_path / "clips.json").write_text(re.search(r"```json\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1])
    assert read_manifest(tmp_path / "clips.json").clips


def assert_refused(result, cause):
    status, output, errors = result
    assert (status, output, len(errors)) == (1, "", 1)
    assert cause in errors[0]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        (3, "clip 'box': it must be an object"),
        (BOX | {"pnsr": [40]}, "unknown key 'pnsr'"),
        (BOX | {"psnr": ["40"]}, "'psnr' must be a list of numbers"),
        (BOX | {"psnr": []}, "it has no target"),
        (BOX | {"frames": True}, "'frames' must be a whole number"),
        (BOX | {"source": {"authors": "Me"}}, "'source' must be an object"),
        ({"group": "made", "psnr": [40], "source": SOURCE}, "'files' is missing"),
        (BOX | {"group": "other"}, "its group 'other'"),
        (BOX | {"files": "gone/*.png"}, "box: no file matches"),
        (BOX | {"files": "clips.json"}, "clips.json: "),
        (BOX | {"frames": 4}, "asks for 4 frames, but there are 3"),
        (BOX | {"prepare": []}, "add '10-bit'"),
        (BOX | {"prepare": ["invert", "10-bit"]}, "above 0"),
    ],
)
def test_a_bad_clip(entry, cause, run, folder):
    write_manifest(folder, box=entry)
    assert_refused(run(), cause)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("clips.json", "{", "not JSON"),
        ("clips.json", "[]", "'groups' and 'clips'"),
        ("clips.json", '{"groups": {}, "clips": {}}', "at least one clip"),
        ("cache.json", "", "not JSON"),
        ("cache.json", '{"box": {"lossy": {"x265": [[5, 50], [9, 40]]}}}', "the entry 'box'"),
        ("cache.json", '{"box": {"lossless": {"ffv1": 0}}}', "the entry 'box'"),
    ],
)
def test_a_bad_file(name, text, cause, run, folder):
    (folder / name).write_text(text)
    assert_refused(run("--cache", folder / "cache.json"), cause)


def test_bad_names(run, folder):
    assert_refused(run("--only", "bxo"), "no clip or group is called 'bxo'")
    assert_refused(run("--cache", folder / "gone" / "cache.json"), "its folder does not exist")
    shutil.rmtree(folder)
    assert_refused(run(), "No such file")
