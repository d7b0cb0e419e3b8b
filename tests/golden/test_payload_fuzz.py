"""Damaged payloads of every kind give frames or a FormatError. MSCVIDEO_FUZZ_CASES sets how many are tried."""

import os
import random

import golden_files
import numpy as np
import pytest
import version2_files

from mscvideo import FormatError
from mscvideo._container.records import Chunk, FrameRecord, Layout, Method, Stream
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
    source = golden_files if version == 1 else version2_files
    files = [golden_files.packets(source.data(name)) for name in source.EXPECTED]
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


def random_blocks(rng):
    """Under trained priors, random bytes read as likely blocks. Runs of ones read as the largest numbers."""
    parts = [rng.choice([rng.randbytes, rng.randbytes, bytes, lambda n: b"\xff" * n]) for _ in range(rng.randrange(6))]
    return b"".join(part(rng.choice([1, 4, 30, 1000])) for part in parts)


def test_any_bytes_are_blocks(monkeypatch):
    monkeypatch.setattr(group, "has_sample_hash", lambda _: False)
    sides, varied = [1, 1, 2, 3, 4, 5, 12, 17, 33, 64, 125, 128, 129, 150], 0
    for case in range(CASES):
        rng = random.Random(case)
        layout = Layout(rng.choice(sides), rng.choice(sides), rng.choice([1, 1, 2]), np.dtype("f4"))
        decoder, high = group.GroupDecoder(2, layout, Workers(1)), rng.choice([0, 0.6, 1, 1 - 2**-24])
        for count in rng.choice([[1], [2], [5], [1, 1], [3, 2]]):
            tags = [rng.choice([1, 1, 2]) | rng.choice([0, 138, rng.randrange(139)]) << 2 for _ in range(count)]
            records = [FrameRecord(tag, {Stream.SAMPLES: random_blocks(rng)}) for tag in tags]
            out = np.full((count, *layout.shape), np.nan, layout.dtype)
            decoder.decode(Chunk(Method.SEGMENTS, b"\0" + np.array([0, high], "<f4").tobytes(), records), out)
            assert ((out >= 0) & (out <= np.float32(high))).all(), f"case {case}"
        varied += out.min() < out.max()
    assert varied > CASES / 4
