"""A mutated file gives frames or an InputError, in little memory. MSCVIDEO_FUZZ_CASES sets the length."""

import os
import tracemalloc
import zlib

import numpy as np
import pytest
from sample_files import depth, flow, saved, source, write

from mscvideo import InputError

CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", "120"))
WORDS = [b"0", b"-1", b"16384", b"9" * 30, b"\xff\xff\xff\x7f", b"\0\0\0\0", b"\n", b" ", b"#", b"nan", b"(", b"'O'"]


def mutate(data, random):
    data = bytearray(data)
    for _ in range(random.integers(1, 4)):
        at = random.integers(min(len(data), random.choice([16, 128, 9999])) + 1)
        match random.integers(4):
            case 0:
                del data[at : at + random.choice([1, 9999])]
            case 1:
                data[at : at + random.integers(5)] = WORDS[random.integers(len(WORDS))]
            case _:
                data[at : at + 1] = random.bytes(1)
    return data


def repair_png(data):
    at = 8
    while at + 12 <= len(data) and (end := at + 8 + int.from_bytes(data[at : at + 4])) + 4 <= len(data):
        data[end : end + 4] = zlib.crc32(data[at + 4 : end]).to_bytes(4)
        at = end + 4
    return data


@pytest.mark.parametrize("suffix", ["npy", "npz", "y4m", "pgm", "pfm", "flo", "dpt", "bin", "png"])
@pytest.mark.filterwarnings("error")
def test_mutated_files(tmp_path, suffix):
    frames = flow(count=1) if suffix in ("flo", "pfm") else depth(count=2 if suffix in ("npy", "npz", "y4m") else 1)
    path = tmp_path / f"a.{suffix}"
    write(path, frames[:, :5, :6])
    data, random, refusals = path.read_bytes(), np.random.default_rng(len(suffix)), 0
    tracemalloc.start()
    try:
        for case in range(CASES):
            mutated = bytes(repair_png(mutate(data, random)) if suffix == "png" else mutate(data, random))
            try:
                with source(mutated if case % 4 == 0 else saved(path, mutated)) as clip:
                    assert all(frame.samples.shape == clip.layout.shape for frame in clip)
            except InputError as error:
                assert "\n" not in str(error)
                refusals += 1
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert refusals > CASES / 4
