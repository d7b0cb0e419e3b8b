import numpy as np
import pytest

from mscvideo._bitstream.entropy import streams
from mscvideo._bitstream.entropy.context_model import code_rare, code_rare_zeros
from mscvideo._bitstream.entropy.number_lists import Topic, code_numbers
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import lowest_bit
from mscvideo._jit.vectors import load_row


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


@kernel
def code_rare_rows(coder, counters, bits, shortcut):
    """Each of `bits` has those of a row of counters. A reader's are 0, and are filled in."""
    coder, counters, bits = view((coder, counters, bits))
    for row in range(len(bits)):
        left = 0xFFFF
        while left:
            zeros = left & (left & bits[row] & -(left & bits[row])) - 1 if shortcut else 0
            left = left & ~zeros | code_rare_zeros(coder, load_row(counters, row), zeros)
            if left:
                place, left = lowest_bit(left), left & left - 1
                bits[row] |= code_rare(coder, counters[row, place], bits[row] >> place & 1 != 0) << place


@pytest.mark.parametrize("seed", range(10))
def test_the_shortcut_for_rare_zeros_changes_no_byte_and_no_counter(seed):
    rng = np.random.default_rng(seed)
    counters = rng.integers(0, 4, (600, 16), np.int32)
    bits = (rng.random(counters.shape) < np.array([0, 0.001, 0.05, 0.5])[counters]) @ (1 << np.arange(16))
    weights = np.array([0, 32000, 16, 32700, 990, 1200, 0, 0], np.int16)  # three counters are about to be halved
    results = []
    for shortcut in (False, True):
        written, read, found = {MASK_MODEL.name: weights}, {MASK_MODEL.name: weights}, np.zeros_like(bits)
        code_rare_rows(coder := streams.writer(MASK_MODEL, "context", written, 0), counters, bits, shortcut)
        data = streams.finish(coder, MASK_MODEL, "context", written)
        code_rare_rows(streams.reader(data, MASK_MODEL, "context", read, 0), counters, found, shortcut)
        assert np.array_equal(found, bits)
        results += [(data, contexts[MASK_MODEL.name].tolist()) for contexts in (written, read)]
    assert results == 4 * results[:1]
