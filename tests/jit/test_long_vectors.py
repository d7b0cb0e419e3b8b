"""Operations on lanes of 64 bits, and lane by lane in memory, against NumPy's."""

import numpy as np
import pytest

from mscvideo._jit import vectors as v
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.long_vectors import copy_transposed, from_long, look_up, quotient, store_chosen, to_long


@kernel
def divide(dividends, divisors, out):
    dividends, divisors, out = view((dividends, divisors, out))
    for at in range(0, len(out), v.ROW_LANES):
        v.store_wide(out, at, quotient(v.load_wide(dividends, at), v.load_wide(divisors, at)))


@kernel
def pick(table, indices, chosen, out):
    table, indices, out = view((table, indices, out))
    found = look_up(table, v.load_wide(indices, 0))
    store_chosen(out, 2, from_long(to_long(found) * found >> 31), v.from_bits(chosen))


def test_a_quotient_is_exact_where_floats_round():
    rng = np.random.default_rng(0)
    divisors, wanted = rng.integers(1, 1 << rng.integers(1, 32, 4096)), rng.integers(-(1 << 31), 1 << 31, 4096)
    dividends, out = wanted * divisors + rng.integers(-1, 2, 4096), np.zeros(4096, np.int64)
    divide(dividends, divisors, out)
    assert np.array_equal(out, dividends // divisors)
    assert not np.array_equal(out, np.floor(dividends / divisors))


@pytest.mark.parametrize("chosen", [0, 1, 0x8421, 0xFFFF])
def test_chosen_lanes_of_a_look_up_are_stored_in_order(chosen):
    rng = np.random.default_rng(chosen)
    table, indices = rng.integers(-(1 << 30), 1 << 30, 50, np.int32), rng.integers(0, 50, 16, np.int32)
    out = np.zeros(18, np.int32)
    pick(table, indices, chosen, out)
    wanted = (table[indices].astype(np.int64) ** 2 >> 31)[chosen >> np.arange(16) & 1 == 1]
    assert out[: 2 + len(wanted)].tolist() == [0, 0, *wanted]


@kernel
def transpose(source, out):
    source, out = view((source, out))
    copy_transposed(source, 3, source.shape[1], out, out.shape[1], out.shape[1])


@pytest.mark.parametrize("dtype", [np.int8, np.int32])
def test_a_square_is_copied_transposed(dtype):
    source, out = np.random.default_rng(0).integers(1, 100, (16, 21), dtype), np.zeros((17, 16), dtype)
    transpose(source, out)
    assert np.array_equal(out[1:], source[:, 3:19].T)
    assert not out[0].any()
