import pytest
from synthetic import join, make_file, salvage, split

from mscvideo import FormatError
from mscvideo._container.access import Memory
from mscvideo._container.demuxer import Demuxer
from mscvideo._container.packets import SYNC
from mscvideo._container.seek_table import SeekTable


def survivors(written, damaged):
    """The packets that are undamaged, as are those before them in their group."""
    broken, left = set(), {}
    for first, group, body, span in written:
        if any(position in span for position in damaged):
            broken.add(group)
        if group not in broken:
            left[first] = body
    return left


def check_account(bodies, faults, total=11):
    """Each frame is either delivered or named as lost."""
    kept = [first + n for first, body in bodies.items() for n in range(len(body.chunk.records))]
    lost = [n for fault in faults for n in range(fault.first, total if fault.stop is None else fault.stop)]
    assert faults
    assert sorted(kept + lost) == list(range(total))


@pytest.mark.parametrize("last", [False, True])
def test_every_flipped_bit_is_found_and_costs_only_its_group(last):
    data, written = make_file(last=last)
    for bit in range(8 * len(data)):
        damaged = bytearray(data)
        damaged[bit // 8] ^= 1 << bit % 8
        bodies, faults = salvage(bytes(damaged), pipe=bit % 3 == 0)
        assert bodies == survivors(written, [bit // 8])
        check_account(bodies, faults)


@pytest.mark.parametrize("last", [False, True])
def test_every_cut_is_found_and_keeps_what_came_before(last):
    data, written = make_file(last=last)
    for size in range(12):
        with pytest.raises(FormatError):
            salvage(data[:size])
    for size in range(12, len(data)):
        bodies, faults = salvage(data[:size], pipe=size % 2)
        assert bodies == {first: body for first, _, body, span in written if span.stop <= size}
        check_account(bodies, faults)
        with pytest.raises(FormatError, match="cut off"):
            SeekTable(Demuxer(Memory(data[:size]))).count()


def test_a_lost_run_of_bytes_is_skipped():
    data, written = make_file()
    for start in range(12, len(data) - 30, 7):
        bodies, faults = salvage(data[:start] + data[start + 20 :])
        assert survivors(written, range(start, start + 20)).items() <= bodies.items()
        check_account(bodies, faults)


def test_a_packet_that_is_gone_or_repeated_is_noticed():
    seed, parts = split(make_file()[0])
    for position in range(1, len(parts) - 1):
        check_account(*salvage(join(seed, parts[:position] + parts[position + 1 :])))
        check_account(*salvage(join(seed, parts[: position + 1] + parts[position:])))


def test_a_wiped_first_block_is_rebuilt_from_the_end():
    data, written = make_file([(2,)] * 40, size=2000)
    bodies, faults = salvage(bytes(4096) + data[4096:])
    assert bodies == survivors(written, range(4096))
    check_account(bodies, faults, 80)


def test_a_damaged_index_costs_no_frame():
    data, written = make_file([(2,)] * 20, size=2000)
    for position in range(written[-1][3].stop, len(data)):
        table = SeekTable(Demuxer(Memory(data[:position] + bytes([data[position] ^ 4]) + data[position + 1 :])))
        assert [piece.body for piece in table.pieces(table.find(39))] == [written[-1][2]]


@pytest.mark.parametrize("size", [6, 9000])
def test_two_files_joined_are_not_read_as_one(size):
    data, _ = make_file(size=size)
    with pytest.raises(FormatError, match="other data follows"):
        SeekTable(Demuxer(Memory(data + data))).count()


def test_false_sync_marks_cannot_make_the_search_quadratic():
    class Counting(Memory):
        def read(self, offset, count):
            nonlocal total
            total += count
            return super().read(offset, count)

    total, marks = 0, (SYNC + b"\x00\x7f\x01\xff\xff\x1f") * (1 << 17)
    *_, fault = Demuxer(Counting(make_file()[0][:150] + marks), salvage=True).walk()
    assert fault.stop is None
    assert total < 200 * len(marks)
