import numpy as np
import pytest

from mscvideo._bitstream.entropy import bytewise, streams
from mscvideo._bitstream.filters import deblocking
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._bitstream.transform import blocks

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


def test_a_block_adds_its_cosine():
    """As a byte stream, the symbols are plain numbers."""
    codes, has_transform, stacked, empty, whole = np.full((1, 32, 32), 50000, np.int32), [2], [1, 1, 1], [0], [1, 0]
    coefficients = [0, 13, 1]  # 0, -7, and that it is the last
    data = bytewise.pack(bytes(has_transform + stacked + empty + whole + coefficients), "zstd")
    blocks.read(streams.reader(data, MASK_MODEL, "zstd", {}, 100), codes, MAX_CODE, 16000)
    cosine = -7 * 13000 * np.cos(np.pi / 32 * (np.arange(32) + 0.5)) * (2 / 32 / 16) ** 0.5
    assert (codes[0, :16] == 50000).all()
    assert abs(codes[0, 16:] - 50000 - cosine).max() < 15
