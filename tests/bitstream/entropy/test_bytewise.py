import os

import numpy as np
import pytest

from mscvideo._bitstream.entropy import mixing
from mscvideo._bitstream.entropy.bytewise import pack, unpack
from mscvideo._bitstream.entropy.lpaq2_states import COUNTS, NEXT
from mscvideo._errors import FormatError
from mscvideo._settings import BACKENDS

CASES = int(os.environ.get("MSCVIDEO_FUZZ_CASES", 300))
TEXT = b"A segment is a set of pixels, and a boundary is a set of cracks. " * 6
every_backend = pytest.mark.parametrize("backend", BACKENDS)


@every_backend
def test_round_trip_adds_at_most_a_byte(backend):
    random = np.random.default_rng(0)
    for length in (0, 1, 2, 3, 7, 127, 128, 1000, 20_000):
        for symbols in (1, 3, 256):
            data = random.integers(symbols, size=length, dtype=np.uint8).tobytes()
            packed = pack(data, backend)
            assert unpack(packed, backend, length) == data
            assert len(packed) <= length + (length > 0)


@pytest.mark.parametrize("backend", ["lpaq2", "context"])
def test_comes_near_the_entropy(backend):
    chances = np.array([0.8, 0.1, 0.1])
    data = np.random.default_rng(1).choice(3, 20_000, p=chances).astype(np.uint8).tobytes()
    entropy = -(chances * np.log2(chances)).sum() * len(data) / 8
    assert entropy * 0.97 < len(pack(data, backend)) < entropy * 1.08


def test_lpaq2_matches_a_long_repeat():
    # Of two symbols, so that no context of six bytes can tell what follows.
    data = np.random.default_rng(2).integers(2, size=1500, dtype=np.uint8).tobytes()
    assert len(pack(data * 4, "lpaq2")) < 1.5 * len(pack(data, "lpaq2"))


@every_backend
@pytest.mark.parametrize("data", [TEXT, b"xq"])
def test_refuses_more_than_the_limit(backend, data):
    with pytest.raises(FormatError, match="longer"):
        unpack(pack(data, backend), backend, len(data) - 1)


@every_backend
def test_refuses_a_cut_stream(backend):
    with pytest.raises(FormatError):
        unpack(pack(TEXT, backend)[:20], backend, 1000)


@every_backend
def test_damage_gives_bounded_bytes_or_our_error(backend):
    random, good, refused = np.random.default_rng(3), pack(TEXT, backend), 0
    for _ in range(CASES):
        data = bytearray(good[: random.integers(1, 2 * len(good))])
        data[random.integers(len(data))] = random.integers(256)
        try:
            assert len(unpack(bytes(data), backend, 5000)) <= 5000
        except FormatError:
            refused += 1
    assert refused > CASES / 3


def test_bit_histories_fit_a_byte_and_count_short_runs():
    assert len(NEXT) <= 256
    state = 0
    for ones in range(1, 20):
        state = NEXT[state, 1]
        assert tuple(COUNTS[state]) == (0, ones)
    zeros, ones = COUNTS[NEXT[state, 0]]
    assert zeros == 1
    assert 2 < ones < 19


def test_logistic_table_follows_the_formula():
    x = np.arange(-mixing.LOGIT_LIMIT, mixing.LOGIT_LIMIT + 1) / 256
    assert np.abs(mixing._LOGISTIC - 65536 / (1 + np.exp(-x))).max() < 1.01
