"""Damaged payloads of every kind give frames or a FormatError. MSCVIDEO_FUZZ_CASES sets how many are tried."""

import os
import random

import golden_files
import numpy as np
import pytest
import version2_files

from mscvideo import FormatError
from mscvideo._container.records import FrameRecord, Stream
from mscvideo._decoder import group
from mscvideo._workers import Workers

CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 1000))


def mutated(data, rng):
    at = rng.choice([0, rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)])
    filler = rng.choice([rng.randbytes(200), bytes(200), b"\xff" * 200])[: rng.choice([0, 1, 1, 3, 200])]
    return data[:at] + filler + data[at + rng.choice([len(filler), 0, 1, len(data)]) :]


def damaged(chunk, others, rng):
    records = list(chunk.records)
    for _ in range(rng.choice([1, 1, 2, 5])):
        place, kind = rng.randrange(len(records)), rng.randrange(10)
        tag, streams = records[place]
        if kind == 0:
            chunk = chunk._replace(parameters=mutated(chunk.parameters, rng))
        elif kind == 1 and chunk.parameters:
            flags = chunk.parameters[0] ^ 1 << rng.randrange(8)
            chunk = chunk._replace(parameters=bytes([flags]) + chunk.parameters[1:])
        elif kind == 2:
            records[place] = FrameRecord(tag ^ 1 << rng.randrange(16), streams)
        elif kind == 3:
            records[place] = rng.choice(rng.choice(others).records)
        else:
            stream = rng.choice([*streams, *streams, rng.choice(list(Stream))])
            records[place] = FrameRecord(tag, streams | {stream: mutated(streams.get(stream, b""), rng)})
    return chunk._replace(records=records)


@pytest.mark.parametrize("version", [1, 2])
def test_damaged_payloads_are_read_or_refused(version, monkeypatch):
    monkeypatch.setattr(group, "has_sample_hash", lambda _: False)  # so that later packets build on the damage
    source, names = (golden_files, golden_files.EXPECTED) if version == 1 else (version2_files, version2_files.CASES)
    files = [golden_files.packets(source.data(name)) for name in names]
    chunks, refused = [piece.chunk for _, pieces in files for piece in pieces], 0
    for case in range(CASES):
        rng = random.Random(case)
        layout, pieces = rng.choice(files)
        if rng.random() < 0.2:
            layout = layout._replace(height=rng.randint(1, 40), width=rng.randint(1, 70), channels=rng.randint(1, 2))
        decoder = group.GroupDecoder(version, layout, Workers(1))
        try:
            for piece in pieces:
                chunk = damaged(rng.choice([piece.chunk] * 20 + [rng.choice(chunks)]), chunks, rng)
                decoder.decode(chunk, np.empty((len(chunk.records), *layout.shape), layout.dtype))
        except FormatError:
            refused += 1
        except Exception as error:
            raise AssertionError(f"case {case}") from error
    assert 0.05 < refused / CASES < 0.95
