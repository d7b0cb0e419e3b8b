import numpy as np
import pytest

from mscvideo._bitstream.values import holes
from mscvideo._container.records import Layout
from mscvideo._encoder.hole_layers import encode_holes
from mscvideo._errors import FormatError
from mscvideo._invalid import find_holes, hole_value

DTYPES = ["u1", "u2", "f2", "f4", "f8"]


def round_trip(frame, hole_mask, previous=None):
    layout = Layout(*frame.shape[:2], frame[0, 0].size, frame.dtype)
    data = encode_holes(frame, hole_mask, previous)
    mask, samples = holes.read(data, layout, previous)
    assert np.array_equal(mask, hole_mask)
    out = frame.copy()
    out[hole_mask] = 77
    samples.put(out)
    assert out.tobytes() == frame.tobytes()
    return data


def disc():
    y, x = np.mgrid[:120, :160]
    return (y - 60) ** 2 + (x - 70) ** 2 < 1600


@pytest.mark.parametrize(
    ("dtype", "invalid", "markers", "valid"),
    [
        ("u1", None, [], [0, 255]),
        ("u1", 255, [255], [0, 254]),
        ("u1", 300, [], [44, 255]),
        ("u2", 0, [0, 65535], [1, 65504, 65534]),
        ("u2", -1, [65535], [0]),
        ("u2", 1.5, [65535], [1, 2]),
        ("f2", 1e10, [np.nan, np.inf, -np.inf, 65504, -65504], [0, 65472]),
        ("f4", 0.1, [0.1, 1e9, -1.6667e9, 65504, np.nan], [0, 65505, 9.9e8]),
        ("f8", 0, [0.0, -0.0, 1e10, -65504], [5e-324, 65535]),
    ],
)
def test_which_samples_are_holes(dtype, invalid, markers, valid):
    found = find_holes(np.array([markers + valid], dtype), invalid)
    assert found[0].tolist() == [True] * len(markers) + [False] * len(valid)


def test_one_special_component_marks_the_pixel():
    flow = np.array([[[1, np.nan], [1, 2], [1e10, 2]]], np.float32)
    assert find_holes(flow, None).tolist() == [[True, False, True]]


def test_only_uint16_has_a_hole_by_default():
    assert [hole_value(np.dtype(dtype), "auto") for dtype in DTYPES] == [None, 0, None, None, None]
    assert hole_value(np.dtype("u2"), None) is None
    assert hole_value(np.dtype("u1"), 7) == 7


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("tail", [(), (2,)])
def test_any_mask_and_any_bits_come_back(dtype, tail):
    rng = np.random.default_rng(1)
    for shape in [(1, 1), (1, 9), (9, 1), (8, 8), (23, 41)]:
        for distinct in (1, 2, 4, 5, 1000):
            values = np.frombuffer(rng.bytes(distinct * 16), dtype)[: distinct * (1 + len(tail))].reshape(-1, *tail)
            frame = values[rng.integers(distinct, size=shape)]
            for share in (0, 0.05, 0.5, 1):
                round_trip(frame, rng.random(shape) < share, rng.random(shape) < 0.5 if distinct % 2 else None)


@pytest.mark.parametrize(("dtype", "value"), [("u2", 0), ("u2", 65535), ("f2", np.nan), ("f4", np.inf), ("f8", 1e10)])
def test_an_unchanged_mask_costs_one_byte(dtype, value):
    assert len(round_trip(np.full((120, 160), value, dtype), disc(), disc())) == 1


def test_a_reference_helps():
    rng = np.random.default_rng(2)
    previous = rng.random((120, 160)) < 0.1
    frame, hole_mask = np.zeros((120, 160), np.uint16), previous | disc()
    assert len(round_trip(frame, hole_mask, previous)) < len(round_trip(frame, hole_mask)) / 3
    assert len(round_trip(frame, disc())) < 90


def test_a_repeat_needs_a_reference():
    data = encode_holes(np.zeros((120, 160), np.uint16), disc(), disc())
    with pytest.raises(FormatError, match="not there"):
        holes.read(data, Layout(120, 160, 1, np.dtype("u2")), None)
