from fractions import Fraction

import numpy as np
import pytest
from sample_files import depth, png, read, refused, saved, source, times

from mscvideo import InputError


def folder(path, *names):
    """The n-th name gets a picture of the value n."""
    for value, name in enumerate(names):
        (path / name).parent.mkdir(parents=True, exist_ok=True)
        saved(path / name, png(np.full((2, 3), value, np.uint16)))
    return path


def values(*inputs, **options):
    return read(*inputs, **options)[:, 0, 0].tolist()


def test_natural_order_however_the_files_are_named(tmp_path):
    names = ["d1.PNG", "d2.PNG", "d9.PNG", "d10.PNG", "d100.PNG"]
    path = folder(tmp_path / "my [clip] 1.5", *names)
    saved(path / "notes.txt", b"hello")
    saved(path / "._d1.PNG", b"macOS")
    assert values(path) == values(*sorted(path.glob("d*"))) == values(path / "d%d.PNG") == [0, 1, 2, 3, 4]
    assert values(tmp_path / "*" / "d1*") == [0, 3, 4]
    with source(path) as clip:
        assert [frame.name for frame in clip] == names
        assert (clip.count, clip.default_output) == (5, tmp_path / "my [clip] 1.5.mscv")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["1305031229.46.png", "1305031229.5.png"], ["1305031229.46", "1305031229.5"]),
        (["1403636579763555584.png"], ["1403636579.763555584"]),
        (["d_1700000000.17.png", "d_1700000000.2.png"], ["1700000000.17", "1700000000.2"]),
        (["1700000000123_depth.png", "1700000000156_depth.png"], ["1700000000.123", "1700000000.156"]),
        (["1700000000.66666660.png", "1700000000.100000000.png"], ["1700000000.06666666", "1700000000.1"]),
        (["t0.05.png", "t0.25.png", "t0.5.png", "t1.0.png", "t9.png", "t10.png"], [None] * 6),
        (["s1.2.png", "s1.9.png", "s1.10.png", "s2.0.png"], [None] * 4),
        (["v1.2.9.png", "v1.2.11.png", "v1.10.0.png"], [None] * 3),
        (["1.1.png", "1.10.png"], [None, None]),
        (["20240101120000.png"], [None]),
    ],
)
def test_times_in_names(tmp_path, names, expected):
    assert times(folder(tmp_path, *names)) == [text and Fraction(text) for text in expected]
    assert values(tmp_path) == list(range(len(names)))


def test_two_sequences_in_one_folder(tmp_path):
    folder(tmp_path, "0_depth.png", "0_rgb.png", "1_depth.png", "1_rgb.png")
    refused(r"--channel: '\*_depth.png', '\*_rgb.png'", tmp_path)
    assert values(tmp_path, channel="depth") == values(tmp_path, channel="*_depth.png") == [0, 2]


def test_names_with_no_pattern_are_one_sequence(tmp_path):
    assert values(folder(tmp_path, "hall.png", "kitchen.png", "stairs2.png")) == [0, 1, 2]


def test_single_files_of_different_contents_are_no_sequence(tmp_path):
    folder(tmp_path, "color.png", "depth.png", "ir.png")
    refused("--channel: 'color.png', 'depth.png', 'ir.png'", tmp_path)
    assert values(tmp_path, channel="depth") == [1]


def test_a_file_s_name_picks_it_from_a_sequence(tmp_path):
    assert values(folder(tmp_path, "hall.png", "kitchen.png"), channel="kitchen.*") == [1]


def test_names_that_repeat_are_dropped_with_a_note(tmp_path):
    with source(folder(tmp_path, "a/depth.png", "b/depth.png") / "*" / "depth.png") as clip:
        assert [frame.name for frame in clip] == [None, None]
        assert "names repeat" in clip.notes[0]


def test_refusals(tmp_path):
    refused("no such file", tmp_path / "missing.png")
    refused("holds no frames; its folders: 'depth', 'rgb'", folder(tmp_path / "tum", "depth/1.png", "rgb/1.png"))
    saved(folder(tmp_path / "sizes", "0.png") / "1.png", png(depth()[0]))
    refused("1.png: it is 33x19 uint16 depth, but the first frame is 3x2", tmp_path / "sizes")
    refused("empty", saved(tmp_path / "empty.mkv", b""))
    refused("Git LFS", saved(tmp_path / "a.png", b"version https://git-lfs"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_timestamps_file(tmp_path, encoding):
    frames = folder(tmp_path / "clip", "0.png", "1.png", "2.png")
    listing = saved(tmp_path / "t.txt", "# café\r\n0.5 depth/0.png\r\n\r\n 6e-1\r\n7,2.png".encode(encoding))
    assert times(frames, timestamps=str(listing)) == [Fraction(1, 2), Fraction(3, 5), 7]


def test_timestamps_from_a_spreadsheet(tmp_path):
    table = saved(tmp_path / "t.csv", b'time,file\n"0.5","a.png"\n,\n"2",7\n')
    assert times(folder(tmp_path / "clip", "0.png", "1.png"), timestamps=str(table)) == [0.5, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1", "more frames"),
        ("1\n2\n3", "but 2 frames"),
        ("0,5\n1", "line 1"),
        ('1\n"1,500"', "line 2"),
        ("1403636579763555584,a.png", "nanoseconds"),
    ],
)
def test_timestamps_that_do_not_fit(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        times(folder(tmp_path / "clip", "0.png", "1.png"), timestamps=str(saved(tmp_path / "t.txt", text.encode())))
