import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

from mscvideo import FormatError, Metadata, OptionError
from mscvideo._container import metadata_packet
from mscvideo._metadata import known, metres, select

FULL = Metadata(
    kind="normalised-disparity",
    unit=0.001,
    near=0.5,
    far=math.inf,
    baseline=0.1,
    intrinsics=[[500, 0, 4], [0, 500, 3], [0, 0, 1]],
    poses=np.arange(48).reshape(3, 4, 4),
    frame_rate=Fraction(30000, 1001),
    bits=10,
    color_range="full",
    invalid=7,
    extra={"camera": "v0 é", "position": np.arange(3)},
)


def test_every_field_survives_the_file_and_pickle():
    assert known(FULL).keys() == Metadata.__dataclass_fields__.keys()
    assert metadata_packet.parse(metadata_packet.pack(FULL)) == FULL == pickle.loads(pickle.dumps(FULL))
    assert metadata_packet.pack(Metadata()) == b""


def test_a_later_key_is_skipped():
    assert metadata_packet.parse(b"\x63\x03abc" + metadata_packet.pack(FULL)) == FULL


@pytest.mark.parametrize("body", [b"\x01\x02ab", b"\x07\x02\x01\x00", b"\x05\x00", b"\x0b\x02[]", b"\x0b\x01\xff"])
def test_a_malformed_entry_is_refused(body):
    with pytest.raises(FormatError):
        metadata_packet.parse(body)


@pytest.mark.parametrize(
    "fields",
    [
        {"unit": 0},
        {"kind": "colour"},
        {"near": 2, "far": 1},
        {"poses": np.eye(3)},
        {"intrinsics": np.full((3, 3), np.nan)},
        {"frame_rate": 0},
        {"extra": {1: 2}},
        {"extra": {"a": object()}},
    ],
)
def test_a_bad_field_is_refused(fields):
    with pytest.raises(OptionError, match=next(iter(fields))):
        Metadata(**fields)


def test_select_keeps_the_chosen_frames_poses():
    part = select(FULL, slice(1, 3))
    assert np.array_equal(part.poses, FULL.poses[1:])
    assert np.array_equal(part.intrinsics, FULL.intrinsics)


def test_select_keeps_the_chosen_frames_windows():
    extra = {"exr_data_window": [[0, 0, 1, 1], [5, 0, 6, 1]], "exr_display_window": [0, 0, 9, 9]}
    assert select(Metadata(extra=extra), slice(1, 2)).extra == extra | {"exr_data_window": [[5, 0, 6, 1]]}


@pytest.mark.parametrize(
    ("metadata", "expected"),
    [
        (Metadata(unit=0.001, invalid=0), [np.nan, 0.341, 1.023]),
        (Metadata(kind="normalised-disparity", near=1, far=4, bits=10), [4, 2, 1]),
        (Metadata(kind="normalised-disparity", near=1, far=math.inf, bits=10), [np.inf, 3, 1]),
        (Metadata(kind="disparity", unit=0.5, baseline=0.5, intrinsics=np.diag([1023, 9, 1])), [np.inf, 3, 1]),
    ],
)
def test_metres(metadata, expected):
    result = metres(np.array([[0, 341, 1023]], np.uint16), metadata)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result[0], expected, rtol=1e-6)


def test_metres_are_never_guessed():
    with pytest.raises(OptionError, match="need unit"):
        metres(np.ones((2, 2), np.uint16), Metadata())
