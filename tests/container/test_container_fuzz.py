"""Mutations with the checksums repaired. MSCVIDEO_FUZZ_CASES sets how many."""

import binascii
import contextlib
import os
import random

from synthetic import checksummed, make_file, salvage, split

from mscvideo import FormatError
from mscvideo._container.access import Memory
from mscvideo._container.demuxer import Demuxer
from mscvideo._container.packets import SYNC
from mscvideo._container.seek_table import SeekTable

CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 1000))


def mutate(rng, data):
    at = rng.randrange(len(data) + 1)
    new = rng.choice([rng.randbytes(1), rng.randbytes(4), b"", b"\0", b"\x7f", b"\xff" * rng.randint(1, 11) + b"\x01"])
    return data[:at] + new + data[at + rng.choice([len(new), len(new), 0, 1, 9]) :]


def mutant(rng, seed, parts):
    parts = list(parts)
    if rng.random() < 0.1:
        fields = mutate(rng, seed[:10]).ljust(10)[:10]
        seed = fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "little")
    for _ in range(rng.randint(1, 2)):
        at = rng.choice([rng.randrange(len(parts)), -1])
        parts[at] = rng.choice([parts[at]._replace(body=mutate(rng, parts[at].body))] * 5 + [rng.choice(parts)])
    raws = [packet.pack(12, seed)[:-4] for packet in parts]
    if rng.random() < 0.4:
        at = rng.randrange(len(raws))
        raws[at] = mutate(rng, raws[at][:4]) + raws[at][4:]
    return seed + SYNC.join(checksummed(seed, raw) for raw in raws)


def read_every_way(data):
    bodies, faults = salvage(data)
    assert repr(salvage(data, pipe=True)[0]) == repr(bodies)
    demuxer = Demuxer(Memory(data))
    faults += demuxer.check_index()
    table = SeekTable(demuxer)
    for number in (1, 4, 7, 11):
        with contextlib.suppress(FormatError, IndexError):
            for piece in table.pieces(table.find(number)):
                assert faults or piece.body == bodies[piece.first]  # seeking agrees with reading in order
    return not faults


def test_a_mutated_file_is_read_or_refused(monkeypatch):
    originals = [split(make_file(last=last)[0]) for last in (False, True)]
    monkeypatch.setattr("mscvideo._container.muxer.INDEX_FROM", 0)
    originals.append(split(make_file()[0]))
    whole = 0
    for case in range(CASES):
        rng = random.Random(case)
        with contextlib.suppress(FormatError):
            whole += read_every_way(mutant(rng, *rng.choice(originals)))
    assert 0.02 < whole / CASES < 0.9  # the mutations get past the checksums, and some do harm
