import numpy as np
import pytest

from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.filters import deblocking
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._bitstream.transform import blocks
from mscvideo._encoder.filters import deblocking_taps
from mscvideo._encoder.transform import block_search

MAX_CODE = 1 << 22


def plain_terms(plane, qstep):
    small, large, terms = qstep >> 4, 3 * qstep >> 3, []
    for place in deblocking.OFFSETS:
        pair = np.stack([np.roll(plane, sign * place, (0, 1)) - plane for sign in (1, -1)]).astype(int)
        limit = (small + (small >> 2) - (abs(pair) >> 2)).clip(0)
        terms += [pair.clip(-limit, limit).sum(0), pair.clip(-large, large).sum(0)]
    return np.stack(terms, -1)[4:-4, 4:-4]


@pytest.mark.parametrize("shape", [(9, 16), (20, 37)])
def test_deblocking(shape):
    rng = np.random.default_rng(0)
    codes, taps = rng.integers(0, 5000, (1, *shape)).astype(np.int32), rng.integers(-20, 20, deblocking.TAPS)
    expected = codes.copy()
    expected[0, 4:-4, 4:-4] += plain_terms(codes[0], 8000) @ taps + 32 >> 6
    assert np.array_equal(deblocking.apply(codes, taps, MAX_CODE, 8000, np.empty_like(codes)), expected.clip(0))


def test_the_deblocking_equations_give_back_the_taps():
    rng = np.random.default_rng(0)
    codes, taps = rng.integers(10000, 15000, (1, 60, 64)).astype(np.int32), rng.integers(-20, 20, deblocking.TAPS)
    wanted = deblocking.apply(codes, taps, MAX_CODE, 8000, np.empty_like(codes)).astype(np.float32)
    system, rhs = deblocking_taps.equations(wanted, codes, np.zeros((60, 64), bool), 8000)
    assert np.array_equal(np.rint(np.linalg.solve(system, rhs)), taps)


def test_a_block_adds_its_cosine():
    codes = np.full((1, 32, 32), 50000, np.int32)
    symbols = np.array([blocks.STACKED, blocks.EMPTY, blocks.WHOLE, 2, 0, -7], np.int32)
    blocks.code(streams.writer(MASK_MODEL, "context", {}, 1024), codes, MAX_CODE, 16000, [symbols])
    cosine = -7 * 13000 * np.cos(np.pi / 32 * (np.arange(32) + 0.5)) * (2 / 32 / 16) ** 0.5
    assert (codes[0, :16] == 50000).all()
    assert abs(codes[0, 16:] - 50000 - cosine).max() < 15


@pytest.mark.parametrize("aspect", [0, 3])
def test_chosen_blocks_cut_the_error_and_come_back(aspect):
    wanted = np.random.default_rng(0).normal(1e6, 3e4, (2, 45, 50)).astype(np.float32)
    written, read = (np.full(wanted.shape, 10**6, np.int32) for _ in range(2))
    symbols = block_search.choose_blocks(wanted, written, np.zeros((45, 50), bool), 1e6, 5200, aspect)
    coder = streams.writer(MASK_MODEL, "context", {}, wanted.size)
    blocks.code(coder, written, MAX_CODE, 5200, symbols)
    data = streams.finish(coder, MASK_MODEL, "context", {})
    blocks.code(streams.reader(data, MASK_MODEL, "context", {}, 0), read, MAX_CODE, 5200, None)
    assert np.array_equal(read, written)
    assert (wanted - read).std() < 2000
