from fractions import Fraction

import golden_files
import numpy as np
import pytest
import version2_files

import mscvideo
from mscvideo._bitstream.frame_header import MAX_QP, FrameHeader, Mode
from mscvideo._container.access import Memory
from mscvideo._container.demuxer import Demuxer
from mscvideo._decoder.segments import SegmentsDecoder
from mscvideo._workers import Workers


def decoded(version, layout, chunk):
    """Without the check of the samples' hash."""
    out = np.empty((len(chunk.records), *layout.shape), layout.dtype)
    SegmentsDecoder(version, layout, Workers(1)).decode(chunk, out)
    return out


def test_every_file_is_listed():
    assert {path.stem for path in version2_files.FOLDER.glob("*.mscv")} == set(version2_files.EXPECTED)


@pytest.mark.parametrize("name", version2_files.EXPECTED)
def test_a_file_gives_its_frames(name):
    frames = mscvideo.decode(version2_files.data(name))
    assert golden_files.described(frames) == version2_files.EXPECTED[name]


def test_names_times_metadata_and_the_index_are_read():
    data = version2_files.data("described")
    assert [group.first for group in Demuxer(Memory(data)).read_index()] == [0, 4, 8]
    with mscvideo.open(data) as clip:
        assert list(clip.timestamps) == [number * number / 30 for number in range(9)]
        assert list(clip.names) == [f"00{number}.png" for number in range(9)]
        assert clip.metadata == mscvideo.Metadata(
            kind="depth",
            unit=0.001,
            near=0.5,
            far=9,
            baseline=0.1,
            intrinsics=[[70, 0, 36], [0, 70, 24], [0, 0, 1]],
            poses=[np.eye(4) + number * np.eye(4, k=3) for number in range(9)],
            frame_rate=Fraction(30000, 1001),
            bits=16,
            color_range="full",
            invalid=7,
            extra={"camera": "left"},
        )


def test_the_version_says_what_a_mode_code_means():
    modes = [[FrameHeader.unpack(code, version).mode for code in range(4)] for version in (1, 2)]
    assert modes[0] == [Mode.INTRA, Mode.SOFT_INTRA, Mode.INTER, Mode.GUIDED_INTER]
    assert modes[1] == [Mode.INTRA, Mode.HYBRID, Mode.LAYERED, Mode.GUIDED_INTER]


@pytest.mark.parametrize("offset", [0, 3, 14])
def test_a_sharp_frame_is_stored_as_hybrid_with_an_offset(offset):
    header = FrameHeader(Mode.SHARP, 70, base_offset=offset)
    assert header.pack() == 1 | 70 << 2 | offset + 1 << 11
    assert FrameHeader.unpack(header.pack(), 2) == header


def test_only_version_2_has_independent_frames():
    assert FrameHeader.unpack(1 << 15, 2).independent
    with pytest.raises(mscvideo.FormatError, match="out of range"):
        FrameHeader.unpack(1 << 15, 1)


@pytest.mark.parametrize("tag", [3, 1 | 1 << 10, 3 | 1 << 11])
def test_an_independent_frame_cannot_be_predicted(tag):
    layout, (piece,) = golden_files.packets(version2_files.data("hybrid"))
    first, second, *others = piece.chunk.records
    with pytest.raises(mscvideo.FormatError, match="has no reference"):
        decoded(2, layout, piece.chunk._replace(records=[first, second._replace(tag=tag | 1 << 15), *others]))


def test_version_1_never_reads_blocks():
    layout, (piece,) = golden_files.packets(version2_files.data("hybrid"))
    emptied = piece.chunk._replace(records=[record._replace(streams={}) for record in piece.chunk.records])
    assert np.array_equal(decoded(1, layout, piece.chunk), decoded(1, layout, emptied))
    assert not np.array_equal(decoded(2, layout, piece.chunk), decoded(2, layout, emptied))


def test_a_first_frame_with_the_code_of_layered_is_refused_in_version_1():
    layout, (piece,) = golden_files.packets(version2_files.data("layered"))
    with pytest.raises(mscvideo.FormatError, match="has no reference"):
        decoded(1, layout, piece.chunk)


@pytest.mark.parametrize(
    ("tag", "message"),
    [
        *((code | MAX_QP + 1 << 2, "out of range") for code in range(4)),
        (1 << 11, "out of range"),
        *((3 | field << 11, "out of range") for field in (2, 3, 8, 18)),
        (3 | 1 << 11, "has no reference"),
        *((code | 1 << place, "out of range") for code in (1, 2) for place in (16, 31)),
        *((code | 1 << 10, "has no reference") for code in (1, 2)),
    ],
)
def test_a_bad_tag_is_refused(tag, message):
    layout, (piece,) = golden_files.packets(version2_files.data("hybrid"))
    with pytest.raises(mscvideo.FormatError, match=message):
        decoded(2, layout, piece.chunk._replace(records=[piece.chunk.records[0]._replace(tag=tag)]))
