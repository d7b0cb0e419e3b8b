"""A reader refuses impossible cameras and chosen references, and version 1 has neither."""

import golden_files
import numpy as np
import pytest
import version2_files

from mscvideo import FormatError
from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.number_lists import code_numbers
from mscvideo._bitstream.frame_header import FrameHeader
from mscvideo._bitstream.geometry.camera import MAX_FOCAL, MAX_NUMBER, STILL, Lens
from mscvideo._bitstream.priors.warped import GEOMETRY_MODEL
from mscvideo._container.records import Chunk, FrameRecord, Layout, Method, Stream
from mscvideo._decoder.segments import SegmentsDecoder
from mscvideo._workers import Workers

PART_FLAGS, FLAGS, LENS, FIRST_POSE, NEW_PART = 0, 1, 2, 3, 6
LAYOUT, INTRA = Layout(9, 12, 1, np.dtype("u1")), FrameRecord(90 << 2, {})
LINEAR, INVERSE, GOOD_LENS = bytes([0, 1, 200]), bytes([32, 1, 200]), Lens(focal=10)


def decoded(records, parameters=LINEAR, layout=LAYOUT, version=2):
    out = np.zeros((len(records), *layout.shape), layout.dtype)
    SegmentsDecoder(version, layout, Workers(1)).decode(Chunk(Method.SEGMENTS, parameters, records), out)
    return out


def warped(*lists, parts=()):
    """A frame whose motion stream holds these pairs of a topic and its numbers."""
    coder = streams.writer(GEOMETRY_MODEL, "context", {}, 0)
    for topic, numbers in (*lists, (FLAGS, [bool(parts)]), *parts):
        code_numbers(coder, topic, np.array(numbers, np.int64))
    return FrameRecord(3 | INTRA.tag | 1 << 11, {Stream.MOTION: streams.finish(coder, GEOMETRY_MODEL, "context", {})})


def assert_only_the_second_is_refused(message, decode, good, bad):
    assert decode(good).min() >= 1
    with pytest.raises(FormatError, match=message):
        decode(bad)


@pytest.mark.parametrize(
    ("name", "last", "beyond"),
    [
        *((name, 0, -1) for name in ("depth", "backdrop", "octave", "precision")),
        *((name, most, most + 1) for name, most in [("depth", 1), ("backdrop", 2), ("octave", 31), ("precision", 7)]),
        ("focal", 1, 0),
        ("focal", MAX_FOCAL, MAX_FOCAL + 1),
        ("stretch", -9, -10),
        ("stretch", MAX_FOCAL - 10, MAX_FOCAL - 9),
        *((name, MAX_NUMBER, MAX_NUMBER + 1) for name in ("centre_x", "centre_y", "offset")),
        *((name, -MAX_NUMBER, -MAX_NUMBER - 1) for name in ("centre_x", "centre_y", "offset")),
    ],
)
def test_a_lens_has_limits(name, last, beyond):
    def decode(value):
        return decoded([INTRA, warped((LENS, GOOD_LENS._replace(**{name: value})), (FIRST_POSE, [1] * 6))])

    assert_only_the_second_is_refused("camera is impossible", decode, last, beyond)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("axis", range(6))
def test_a_pose_has_limits(axis, sign):
    def decode(size):
        return decoded([INTRA, warped((LENS, GOOD_LENS), (FIRST_POSE, sign * size * np.eye(6)[axis]))])

    assert_only_the_second_is_refused("camera is impossible", decode, MAX_NUMBER, MAX_NUMBER + 1)


@pytest.mark.parametrize(("last", "beyond"), [(0, -1), (2, 3)])
def test_the_unused_reference_must_exist(last, beyond):
    def decode(unused):
        return decoded([INTRA, INTRA, warped((LENS, GOOD_LENS), (FLAGS, [unused]), (FIRST_POSE, STILL))])

    assert_only_the_second_is_refused("camera is impossible", decode, last, beyond)


@pytest.mark.parametrize(
    ("index", "last", "beyond"),
    [
        *((index, 0, -1) for index in range(3)),
        *((index, 1, 0) for index in range(3, 6)),
        *((index, most, most + 1) for index, most in enumerate([1, 1, 255, 2, 2, 256])),
        *((index, sign * MAX_NUMBER, sign * (MAX_NUMBER + 1)) for index in range(6, 12) for sign in (-1, 1)),
    ],
)
def test_a_part_has_limits(index, last, beyond):
    def decode(value):
        part = [0, 0, 0, 1, 1, 1, *STILL]
        part[index] = value
        parts = (PART_FLAGS, [1]), (NEW_PART, part)
        return decoded([INTRA, warped((LENS, GOOD_LENS), (FIRST_POSE, STILL), parts=parts)])

    assert_only_the_second_is_refused("part is impossible", decode, last, beyond)


@pytest.mark.parametrize(("last", "beyond"), [(0, -1), (8, 9)])
def test_the_number_of_parts_has_limits(last, beyond):
    def decode(count):
        parts = (PART_FLAGS, [count]), *[(NEW_PART, [0, 0, 0, 1, 1, 1, *STILL])] * count
        return decoded([INTRA, warped((LENS, GOOD_LENS), (FIRST_POSE, STILL), parts=parts)])

    assert_only_the_second_is_refused("moving parts", decode, last, beyond)


def test_an_empty_motion_stream_gives_no_lens():
    with pytest.raises(FormatError, match="camera is impossible"):
        decoded([INTRA, warped()._replace(streams={})])


@pytest.mark.parametrize("change", [{"height": 1}, {"width": 1}, {"channels": 2}], ids=str)
def test_only_a_depth_map_is_warped(change):
    def decode(layout):
        return decoded([INTRA, warped((LENS, GOOD_LENS), (FIRST_POSE, [1] * 6))], layout=layout)

    smallest = LAYOUT._replace(height=2, width=2)
    assert_only_the_second_is_refused("no depth map", decode, smallest, smallest._replace(**change))


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        *((tail, "does not know") for tail in ("00", "02", "03", "04", "06 00000000", "00 00000000", "01 00000000")),
        *((tail, "do not match") for tail in ("02 000000", "02 0000000000")),
        *((tail, "does not exist") for tail in ("02 01000000", "02 00010000", "02 00000200", "02 00002000")),
        *((tail, "does not exist") for tail in ("02 00001100", "02 00000003", "02 000000f0")),
    ],
)
def test_damaged_flags_and_choices_are_refused(tail, message):
    def decode(tail):
        return decoded([INTRA] * 4, LINEAR + bytes.fromhex(tail))

    assert_only_the_second_is_refused(message, decode, "03 00001021", tail)


def test_inverse_codes_are_not_logarithmic():
    def decode(flags):
        return decoded([INTRA] * 3, INVERSE + bytes([flags, 0, 0, 1]))

    assert_only_the_second_is_refused("does not know", decode, 2, 3)


def test_version_1_refuses_chosen_references():
    layout, (piece,) = golden_files.packets(version2_files.data("warped-rig"))

    def decode(version):
        return decoded(piece.chunk.records, piece.chunk.parameters, layout, version)

    assert_only_the_second_is_refused("does not know", decode, 2, 1)


def test_version_1_never_warps():
    """There the bit belongs to `base_offset`, which a guided frame ignores."""
    assert [FrameHeader.unpack(3 | 1 << 11, version).warped for version in (1, 2)] == [False, True]
    layout, (piece,) = golden_files.contents("guided-context")
    records = [record._replace(tag=record.tag & 2047 | 1 << 11) for record in piece.chunk.records]
    assert any(record.tag & 3 == 3 for record in records)
    frames = decoded(records, piece.chunk.parameters, layout, 1)
    assert golden_files.described(frames) == golden_files.EXPECTED["guided-context"]
