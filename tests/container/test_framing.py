import binascii
import random
from fractions import Fraction

import numpy as np
import pytest
from synthetic import LAYOUT, chunk, join, make_file, salvage, split

from mscvideo import FormatError, Metadata
from mscvideo._container import index
from mscvideo._container.access import Memory
from mscvideo._container.body import Body
from mscvideo._container.demuxer import Demuxer
from mscvideo._container.fields import Fields, varint, varints
from mscvideo._container.header import Header
from mscvideo._container.muxer import Muxer
from mscvideo._container.packets import Flag
from mscvideo._container.records import Chunk, FrameRecord, Method, Stream
from mscvideo._container.seek_table import SeekTable


def empty_chunk(frames):
    return Chunk(Method.SEGMENTS, b"", [FrameRecord(0, {})] * frames)


def mux(body, metadata=None):
    data = bytearray()
    muxer = Muxer(data.extend, LAYOUT, False, metadata or Metadata(invalid=0))
    muxer.add(body, last=True)
    muxer.finish()
    return bytes(data)


@pytest.mark.parametrize("seed", range(12))
def test_what_is_muxed_comes_back(seed):
    data, written = make_file(size=[6, 300, 9000][seed % 3], seed=seed, last=seed % 2)
    for pipe in (False, True):
        assert salvage(data, pipe) == ({first: body for first, _, body, _ in written}, [])


def test_a_still_costs_26_bytes_and_a_frame_one():
    record = FrameRecord(0, {Stream.CONTOURS: bytes(700), Stream.MASK: bytes(100), Stream.HOLES: b""})
    assert len(mux(Body(Chunk(Method.SEGMENTS, b"", [record])))) == 26 + record.size
    assert len(mux(Body(empty_chunk(21)))) == len(mux(Body(empty_chunk(2)))) + 19 == len(mux(Body(empty_chunk(1)))) + 21


@pytest.mark.parametrize("size", [6, 1500, 9000])
def test_a_chunk_knows_its_size(size):
    for frames in (1, 2, 9):
        body = Body(chunk(random.Random(frames), frames, size))
        lengths = len(varint(len(body.packet(0, Flag(0)).body)))
        assert len(mux(body)) == 24 + lengths + body.chunk.size


def test_a_run_of_numbers_reads_as_one_by_one():
    rng = random.Random(0)
    for _ in range(300):
        data = b"".join(varint(rng.getrandbits(rng.choice([3, 9, 30, 63, 64, 64]))) for _ in range(rng.randrange(6)))
        data += rng.choice([b"", b"", b"\x80", varint(2**64), b"\x80" * 9 + b"\0", b"\x80" * 10 + b"\0"])
        fields, numbers = Fields(data), []
        try:
            while fields.position < len(data):
                numbers.append(fields.varint())
        except FormatError:
            with pytest.raises(FormatError):
                varints(data)
        else:
            assert varints(data).tolist() == numbers


def test_short_and_long_indexes_are_parsed_alike():
    rng, accepted = random.Random(0), 0
    for _ in range(2000):
        numbers = [
            rng.choice([0, 1, 1, 1, 1, 40] if at % 2 == 0 else [1, 90, 90, 300, 2**15, 2**63]) for at in range(8)
        ]
        data = b"".join(map(varint, numbers[: rng.randrange(9)]))
        data += rng.choice(
            [b""] * 6 + [b"\x80", b"\1" + varint(2**64), b"\x81" + b"\x80" * rng.choice([8, 9]) + b"\0\5"]
        )
        short, long = index._parse_short(data, 50_000), index._parse_long(data, 50_000)
        assert short == (long and tuple(column.tolist() for column in long))
        accepted += bool(short and len(short[0]) > 1)
    assert accepted > 100


@pytest.mark.parametrize(
    ("times", "most"),
    [
        ([n / 30 for n in range(20)], 22),
        ([n * 1001 / 30000 for n in range(20)], 24),
        ([round(n / 30, 3) for n in range(20)], 22),
        ([1305031229.528784, 1305031229.564442, 1305031229.596617], 16),
        ([5.0, -2.5, 5.0, 5.0], 8),
        ([random.Random(n).random() for n in range(5)], 41),
        ([1e300, 5e-324], 17),
    ],
)
def test_timestamps_are_exact_and_small(times, most):
    body = Body(empty_chunk(len(times)), times)
    assert Body.parse(body.packet(0, Flag(0)), 2).times == times
    assert len(body.packet(0, Flag(0)).body) - len(times) - 5 <= most  # less the records, the hash and one length


def test_regular_timestamps_are_free():
    metadata, times = Metadata(frame_rate=Fraction(30000, 1001)), [float(n * Fraction(1001, 30000)) for n in range(9)]
    data = mux(Body(empty_chunk(9), times), metadata)
    assert data == mux(Body(empty_chunk(9)), metadata)
    assert salvage(data)[0][0].times == times


def test_names_of_any_text_come_back():
    names = ["aa", "aaa", "a", "", "é.png", "è.png", "\udcff.png", "../x\n", "x" * 1024]
    assert Body.parse(Body(empty_chunk(len(names)), None, names).packet(0, Flag(0)), 2).names == names


def test_the_index_finds_a_group_without_reading_the_others():
    class Counting(Memory):
        total = 0

        def read(self, offset, count):
            self.total += count
            return super().read(offset, count)

    data, written = make_file([(2,)] * 50, size=2000)
    access = Counting(data)
    table = SeekTable(Demuxer(access))
    assert table.count() == 100
    assert [piece.body for piece in table.pieces(table.find(61))] == [written[30][2]]
    assert access.total < len(written[30][3]) + 700


@pytest.mark.parametrize(
    ("position", "value", "message"),
    [(4, 3, "format version 3"), (5, 7, "sample type 0x07"), (5, 0x81, "type 0x81"), (7, 255, "a side is 1 to 16384")],
)
def test_an_unknown_header_is_refused_by_name(position, value, message):
    fields = bytearray(Header(LAYOUT, False, False, False).pack()[:10])
    fields[position] = value
    with pytest.raises(FormatError, match=message):
        Header.parse(bytes(fields) + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "little"))


def test_an_unknown_method_costs_only_its_group():
    seed, parts = split(make_file()[0])
    parts[1] = parts[1]._replace(type=9)
    bodies, faults = salvage(join(seed, parts))
    assert [str(fault) for fault in faults] == ["coding method 9 is unknown to this release: frames 0 to 2 are lost"]
    assert min(bodies) == 3


def test_a_group_past_the_limit_is_refused():
    seed = Header(LAYOUT._replace(height=16384, width=16384, dtype=np.dtype("uint8")), False, False, False).pack()
    _, faults = salvage(join(seed, [Body(empty_chunk(9)).packet(0, Flag.LAST)]))
    assert "more than the limit" in str(faults[0])
