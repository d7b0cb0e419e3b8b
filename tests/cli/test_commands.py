import json
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import mscvideo
from mscvideo_cli.main import main

SAMPLE = Path(__file__).parents[2] / "samples" / "scene.mkv"


class Result(NamedTuple):
    status: int
    out: str
    errors: list[str]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        out, errors = capsys.readouterr()
        return Result(status, out, [line for line in errors.splitlines() if "compiling" not in line])

    return run


@pytest.fixture
def frames(command, make_clip):
    """a.npy, and a.mscv in groups of four."""
    np.save("a.npy", make_clip(11))
    assert command("encode a.npy --lossless --keyint 4 -q") == (0, "", [])
    return make_clip(11)


def damage_second_group():
    data = bytearray(Path("a.mscv").read_bytes())
    data[list(mscvideo.open("a.mscv")._packets())[1].offset + 9] ^= 1
    Path("a.mscv").write_bytes(data)


def test_the_summary_gives_the_real_size_and_error(command):
    assert command("encode -o s.mscv --lossless", SAMPLE).errors[-1].endswith("RMSE 0, worst error 0")
    original = mscvideo.decode("s.mscv")
    summary = command("encode -f -o s.mscv --rmse 20", SAMPLE).errors[-1]
    assert command("decode s.mscv -o s.npy") == (0, "", ["s.npy: 12 frames"])
    error, size = (np.load("s.npy") - original.astype(float))[original > 0], os.path.getsize("s.mscv")
    assert summary.startswith(f"s.mscv: 12 frames, {size} bytes, ratio {original.nbytes / size:.1f}")
    rmse, worst = (float(part.split()[-1]) for part in summary.split(", ")[-2:])
    assert (rmse, worst) == pytest.approx((np.sqrt(np.mean(error**2)), np.abs(error).max()), rel=1e-3)


def test_the_summary_names_the_default_rule_and_the_relative_error(command):
    assert command("encode -o a.mscv --lossless -q", SAMPLE).status == 0
    summary = command("encode -o s.mscv --verify", SAMPLE).errors[-1]
    original, decoded = mscvideo.decode("a.mscv"), mscvideo.decode("s.mscv")
    percent = 100 * abs(decoded[original > 0] / original[original > 0] - 1)
    assert "default rule for depth" in summary and summary.endswith("verified")
    stated = [float(number) for number in re.findall(r"([\d.]+)%", summary)]
    assert stated == pytest.approx([np.sqrt(np.mean(percent**2)), percent.max()], rel=0.05)


@pytest.mark.parametrize(
    ("text", "chosen"),
    [("5", slice(5, 6)), ("3:9", slice(3, 9)), (":2", slice(2)), ("9:99", slice(9, 99)), ("-1", slice(-1, None))],
)
def test_a_frame_range(command, frames, text, chosen):
    assert command(f"decode a.mscv -o b.npy --frames={text}").status == 0
    assert np.array_equal(np.load("b.npy"), frames[chosen])


def test_uneven_times_and_names_come_back(command, frames):
    names = ["1305031229.528784.png", "1305031229.564442.png", "1305031230.100000.png"]
    command("decode a.mscv -o in/ --frames :3")
    for old, new in zip(sorted(Path("in").iterdir()), names, strict=True):
        old.rename(Path("in", new))
    command("encode in --lossless -o out.mscv")
    assert mscvideo.open("out.mscv").timestamps.tolist() == [float(name[:-4]) for name in names]
    assert command("decode out.mscv --timestamps t.txt").status == 0
    assert sorted(os.listdir("out")) == names
    assert list(map(float, Path("t.txt").read_text().split())) == [float(name[:-4]) for name in names]


def test_info_accounts_for_every_byte(command, frames):
    command("encode a.npy -f --lossless --keyint 4 --unit mm --near 1 --far inf --rate 25")
    facts = json.loads(command("info a.mscv --json").out)
    assert [facts[key] for key in ("width", "height", "dtype", "frames", "groups")] == [8, 6, "uint16", 11, 3]
    assert sum(facts["streams"].values()) == facts["bytes"] == os.path.getsize("a.mscv")
    assert facts["metadata"] == {"unit": 0.001, "near": 1, "far": "inf", "frame_rate": 25, "invalid": 0}
    assert (facts["first_time"], facts["last_time"], facts["lossless"]) == (0, 0.4, True)
    assert "8x6 uint16" in command("info a.mscv").out


def test_damage_is_named_and_the_rest_salvaged(command, frames):
    assert command("verify a.mscv") == (0, "a.mscv: ok, 11 frames\n", [])
    damage_second_group()
    for line in ("verify a.mscv", "info a.mscv", "decode a.mscv -o b.npy"):
        status, _, (message,) = command(line)
        assert status == 1 and "frames 4 to 7 are lost" in message
    assert "--salvage" in message
    assert sorted(os.listdir()) == ["a.mscv", "a.npy"]
    assert "frames 4 to 7 are lost" in command("decode a.mscv -o b.npy --salvage -q").errors[0]
    assert np.array_equal(np.load("b.npy"), frames[[0, 1, 2, 3, 8, 9, 10]])
    assert (
        command("decode a.mscv -o c.npy --frames 8:").status
        == command("decode a.mscv -o d.npy --frames :4").status
        == 0
    )


def test_salvage_survives_lost_metadata(command, frames):
    with mscvideo.open("b.mscv", "w", lossless=True, keyint=2, metadata=mscvideo.Metadata(frame_rate=10)) as out:
        for frame, time in zip(frames, (0, 0.11, 0.2, 0.3, 0.4, 0.55), strict=False):
            out.write(frame, timestamp=time)
    data = Path("b.mscv").read_bytes()
    Path("b.mscv").write_bytes(data[:14] + b"\xff" + data[15:])
    assert "metadata is damaged" in command("decode b.mscv").errors[0]
    assert command("decode b.mscv --salvage").status == command("encode b.mkv -o c.mscv --lossless").status == 0
    assert np.array_equal(mscvideo.decode("c.mscv"), frames[:6])


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("encode a.npy", 1, "a.mscv already exists; give --force"),
        ("encode a.npy -f -o a.npy", 2, "also the input"),
        ("encode a.npy -o .", 1, "is a folder"),
        ("encode a.npy -o no/b.mscv", 1, "cannot write no/b.mscv"),
        ("encode missing.mkv", 1, "missing.mkv"),
        ("encode a.npy -f --rmse 1 --bpp 1", 2, "give only one"),
        ("encode a.npy -f --rmse nan", 2, "finite"),
        ("encode a.npy -f --keyint x", 2, "--keyint"),
        ("encode a.npy -f --invalid 1e9", 2, "cannot be"),
        ("encode a.npy -f --threads 0", 2, "threads"),
        ("encode a.npy -f --scheduler 1:2:3:x", 2, "Dask"),
        ("encode a.npy --loss", 2, "unrecognized"),
        ("decode a.mscv -o a.npy", 1, "already exists"),
        ("decode a.mscv -f -o a.mscv --format npy", 2, "also the input"),
        ("decode a.mscv --frames 11", 2, "no frame 11 in a clip of 11"),
        ("decode a.mscv --frames 4:4", 2, "empty"),
        ("decode a.mscv --frames 1-3", 2, "START:STOP"),
        ("decode a.npy", 1, "not a .mscv stream"),
        ("info .", 1, "cannot read ."),
        ("verify a.mscv missing", 1, "cannot read missing"),
        ("play", 2, "invalid choice"),
    ],
)
def test_a_mistake_is_one_line_and_changes_nothing(command, frames, line, status, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = command(line)
    assert (result.status, len(result.errors)) == (status, 1)
    assert message in result.errors[0]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_input_that_fails_midway_leaves_the_old_file_and_no_other(command, frames):
    command("decode a.mscv -o in/")
    max(Path("in").iterdir()).write_bytes(b"\x89PNG\r\n\x1a\n")
    before = Path("a.mscv").read_bytes()
    assert command("encode in -o a.mscv -f --lossless --keyint 2").status == 1
    assert (Path("a.mscv").read_bytes(), sorted(os.listdir())) == (before, ["a.mscv", "a.npy", "in"])


def test_a_name_cannot_control_the_terminal(command):
    assert command("info", "a\n\x1b[2J").errors == [
        "mscvideo: error: cannot read a\\n\\x1b[2J: No such file or directory"
    ]


def test_a_terminal_gets_a_bar_but_no_binary(command, frames, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert "to a terminal" in command("encode a.npy -o -").errors[0]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert any("0/11" in line for line in command("encode a.npy -f --lossless").errors)


@pytest.mark.parametrize("line", ["compare old.mscv.old old.mscv.old", "preview old.mscv.old -o a.png"])
def test_a_mscv_file_is_known_by_its_contents(command, make_clip, line):
    Path("old.mscv.old").write_bytes(mscvideo.encode(make_clip(2), lossless=True))
    assert command(line).status == 0


def test_a_users_keys_in_version_1_do_not_change_the_samples(command):
    """Release 1 wrote this file, and gave neither of these keys a meaning."""
    Path("old.mscv").write_bytes(
        bytes.fromhex(
            "4d53435601710200020011360e00002b0b297b227061636b696e67223a2268616c66222c22736f757263655f647479706522"
            "3a22696e743332227da3c14775b51d2100011402010190030e0001ffff0302840385038603409cd9479fff"
        )
    )
    with mscvideo.open("old.mscv") as clip:
        assert clip.metadata.extra == {"source_dtype": "int32", "packing": "half"}
    assert command("encode old.mscv --frames 0 --lossless -o new.mscv").status == 0
    for name in "old", "new":
        for output in f"{name}.npy", f"{name}/":
            assert command(f"decode {name}.mscv -o {output}").status == 0
            (frame,) = mscvideo.read(output)
            assert (frame.dtype, frame.ravel().tolist()) == (np.uint16, [900, 901, 902, 40000])
