import numpy as np
import pytest

from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.number_lists import Topic, code_numbers
from mscvideo._bitstream.priors.version1 import MASK_MODEL


def round_trip(lists, backend="context", contexts=None):
    contexts = {} if contexts is None else contexts
    start, coder = dict(contexts), streams.writer(MASK_MODEL, backend, contexts, lists.size)
    for values in lists:
        code_numbers(coder, Topic.EDGE_TAPS, values.copy())
    data, read = streams.finish(coder, MASK_MODEL, backend, contexts), np.zeros_like(lists)
    coder = streams.reader(data, MASK_MODEL, backend, start, 10**6)
    for values in read:
        code_numbers(coder, Topic.EDGE_TAPS, values)
    assert np.array_equal(read, lists)
    return len(data)


@pytest.mark.parametrize("backend", ["context", "lpaq2", "zstd"])
@pytest.mark.parametrize("seed", range(20))
def test_numbers_of_any_size_come_back(seed, backend):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 60), 18)
    assert round_trip(rng.integers(-(2**30), 2**30, shape) >> rng.integers(0, 31, shape), backend) > 0


def test_the_model_learns_and_hands_that_on():
    lists, contexts = np.tile(np.arange(18) % 5 - 2, (100, 1)), {}
    first = round_trip(lists, contexts=contexts)
    assert first < lists.size / 8
    assert round_trip(lists, contexts=contexts) < first / 3
