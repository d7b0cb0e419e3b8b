"""Timestamp files, as people and tools save them."""

from fractions import Fraction

import numpy as np
import pytest
from sample_files import depth, saved, times

from mscvideo import InputError
from mscvideo._formats.timestamps import read_times

SECONDS = [Fraction("0.5"), Fraction("0.533"), Fraction("1.567")]


def read(tmp_path, text, encoding="utf-8"):
    return read_times(saved(tmp_path / "t.txt", text.encode(encoding)))


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0.533\n1.567",
        "time,cam0\n0.5,a.png\n0.533,b.png\n1.567,c.png",
        "frame,timestamp\n0,0.5\n1,0.533\n2,1.567",
        "Take 3\n\nfile;Time (s)\nmy a.png;0,5\n;\nmy b.png;0,533\nmy c.png;1,567",
        "sep=,\nexposure time [ms],frameTime\n8,0.5\n8,0.533\n9,1.567",
        "time\n0,5\n0,533\n1,567",
        "frame time\n7 0,5\n9 0,533\n12 1,567",
        '"time","file"\n"0,5","a,1.png"\n"0,533","b.png"\n"1,567","c.png"',
        "# depth maps\n# file: 'desk 1.bag'\n# timestamp filename\n0.5 a.png\n0.533 b.png # blurred\n1.567 c.png",
        "# frame timestamp\n3 0.5\n5 0.533\n9 1.567",
        "#timestamp [ns],filename\n500000000,a.png\n533000000,b.png\n1567000000,c.png",
        "index time [ms]\n0 500\n1 533\n2 1567",
        "id\ttime_us\n0\t500000\n1\t533000\n2\t1567000",
        "# times in milliseconds\n500 a.png\n533 b.png\n1567 c.png",
        "# offset time 5 ms\n0.5\n0.533\n1.567",
        "\uff10.\uff15\n0.533\n1.567",
        "time\n00:00:00,500\n00:00:00,533\n00:00:01,567",
        "frame,time\n-,[ms]\n0,500\n1,533\n2,1567",
        "500 ms\n533ms\n1.567 s",
        "seq,stamp.sec,stamp.nanosec\n1,0,500000000\n2,0,533000000\n3,1,567000000",
        "a.png,0.5\nb.png,0.533\nc.png,1.567",
        "0.5 a,1.png\n0.533 b,2.png\n1.567 c,3.png",
        "0.4 rgb/a.png 0.5 depth/a.png\n0.6 rgb/b.png 0.533 depth/b.png\n1.6 rgb/c.png 1.567 depth/c.png",
        "00:00:00.500\n0:00.533\n00:00:01.567",
        "1970-01-01T00:00:00.5Z\n1970-01-01 01:00:00.533+01:00\n1970-01-01T00:00:01.567Z",
        "# timestamp format v2\n500\n533\n1567",
        "# timecode format v4\n500\n1567\n533.0",
    ],
)
def test_the_same_times_in_many_forms(tmp_path, text):
    assert read(tmp_path, text)[:2] == (SECONDS, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_unit_that_is_not_ascii(tmp_path, encoding):
    assert read(tmp_path, "Zeit [µs]\r\n500000\r\n533000\r\n1567000\r\n", encoding).times == SECONDS


@pytest.mark.parametrize(
    ("text", "seconds", "note"),
    [
        ("timestamp,frame\n0,0\n0.5,1\n1,2", [0, 0.5, 1], None),
        ("time,x\n0,0.5\n1,0.7", [0, 1], None),
        ("0\n1\n2", [0, 1, 2], None),
        ("time (min)\n0.5\n1", [30, 60], None),
        ("00000 0.5 8.1\n00001 0.75 8.1", [0.5, 0.75], "column 2"),
        (",0\n0,0.5\n1,0.75", [0.5, 0.75], "column 2"),
        ("rgb_time,depth_time\n1,1.5\n2,2.5", [1.5, 2.5], "not 'rgb_time'"),
        ("0\n33\n67", [0, 33, 67], "read as seconds"),
        ("2\n1", [2, 1], "line 2"),
        ("2011-09-26 13:02:25.964389445", [Fraction("1317042145.964389445")], "UTC"),
    ],
)
def test_a_choice_is_told(tmp_path, text, seconds, note):
    found = read(tmp_path, text)
    assert found.times == seconds
    assert [note in told for told in found.notes] == [True] * (note is not None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no time"),
        ("time\nsoon", "line 2"),
        ("0.5\nn/a\n0.7", "line 2"),
        ("time,file\n0.5,a\n,b\n0.7,c", "line 3"),
        ("0,5 a.png\n0,6 b.png", "decimal mark or a separator"),
        ("12:00:00,533\n12:00:00,567", "decimal mark or a separator"),
        ("file,time\na,n/a\nb,0.6\nc,0.7", "line 2"),
        ("time;file\n1,500;a\n2,500;b", "thousands"),
        ("frame,file\n0,a.png\n1,b.png", "count the frames"),
        ("0 0.5 0.1\n1 0.6 0.2", "count the frames"),
        ("1403636579763,a.png", "heading"),
        ("# timestamp format v1\nassume 25\n0,9,30", "v1"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_only_mkvmerge_may_give_the_end_of_the_last_frame(tmp_path):
    np.save(tmp_path / "a.npy", depth())
    path = saved(tmp_path / "t.txt", b"# timestamp format v2\n500\n533\n1567\n1600\n")
    assert times(tmp_path / "a.npy", timestamps=str(path)) == SECONDS
    with pytest.raises(InputError, match="4 timestamps, but 3 frames"):
        times(tmp_path / "a.npy", timestamps=str(saved(path, b"1\n2\n3\n4\n")))
