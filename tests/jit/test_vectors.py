"""Vector operations against NumPy's."""

import numpy as np
import pytest

from mscvideo._jit import vectors as v
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


@kernel
def on_integers(a, b, out):
    a, b, out = view((a, b, out))
    x, y = v.load(a, 1), v.load(b, 1)
    v.store(out[0], 0, 3 * x - y + 7)
    v.store(out[1], 0, (x >> 3) ^ (y << 2) & 255)
    v.store(out[2], 0, v.where((x > y) | (y < 0), v.absolute(x), -1))
    v.store(out[3], 0, v.minimum(v.maximum(x, -1000), y))
    v.store(out[4], 0, v.scale_down(x >> 1, 4))
    v.store(out[5], 0, v.take(x, y))
    v.store(out[6], 0, v.odd_lanes(x, y))
    return v.dot(x, y)


@kernel
def on_floats(a, b, out):
    a, b, out = view((a, b, out))
    result = v.scale_down(v.load(a, 0) * v.to_float(v.load(b, 0)) - 0.1, 2)
    v.store(out, 0, result)
    return v.total(result)


@kernel
def on_rows(short, wide, out):
    short, wide, out = view((short, wide, out))
    x, y = v.load_row(short, 0), v.load_row(wide, 0)
    v.store_row(out, 0, v.add_saturated(x, x))
    v.store_row(out, 1, x + y + (x > 0))
    v.store_row(out, 2, v.bit_lengths(y) + 100 * v.bit_counts(y))
    return v.to_bits(v.from_bits(0xFF0F) & (x > 0))


@kernel
def on_wide(numbers, count, out, short):
    numbers, out, short = view((numbers, out, short))
    x = v.load_wide(numbers, 3)
    v.store_wide(out, 1, v.where(v.first_lanes(count), x, 7))
    v.store_wide(short, 1, v.to_short(x))
    v.store_wide(short, 17, v.load_wide(short, 1) + 1)
    return v.largest(x)


@kernel
def on_pairs(sums, weights, inputs, offset):
    sums, weights, inputs = view((sums, weights, inputs))
    v.store_wide(sums, 0, v.add_pair_products(v.load_wide(sums, 0), v.load(weights, 0), inputs, offset))


@pytest.mark.parametrize("seed", range(5))
def test_integers_wrap_as_numpy_does(seed):
    a, b = np.random.default_rng(seed).integers(-(2**31) + 1, 2**31, (2, 9), np.int32)
    out, x, y = np.empty((7, 8), np.int32), a[1:], b[1:]
    assert on_integers(a, b, out) == (x * y).sum(dtype=np.int32)
    expected = [3 * x - y + 7, (x >> 3) ^ (y << 2) & 255, np.where((x > y) | (y < 0), abs(x), -1)]
    expected += [np.minimum(np.maximum(x, -1000), y), (x >> 1) + 8 >> 4, x[y & 7], np.append(x, y)[1::2]]
    assert np.array_equal(out, expected)


@pytest.mark.parametrize("seed", range(5))
def test_floats_are_rounded_at_each_step_and_summed_by_halves(seed):
    rng, out = np.random.default_rng(seed), np.empty(8, np.float32)
    a, b = rng.normal(size=8).astype(np.float32), rng.integers(-999, 999, 8, np.int32)
    expected = (a * b.astype(np.float32) - np.float32(0.1)) / 4
    halves = expected[:4] + expected[4:]
    assert on_floats(a, b, out) == (halves[0] + halves[2]) + (halves[1] + halves[3])
    assert np.array_equal(out, expected)


@pytest.mark.parametrize("seed", range(5))
def test_rows_of_unlike_widths_mix(seed):
    rng, out = np.random.default_rng(seed), np.empty((3, 16), np.int32)
    short, wide = rng.integers(-(2**15), 2**15, (1, 16), np.int16), rng.integers(0, 2**20, (1, 16), np.int32)
    x, y = short[0].astype(int), wide[0].tolist()
    assert on_rows(short, wide, out) == 0xFF0F & sum(1 << lane for lane in range(16) if x[lane] > 0)
    bits = [value.bit_length() + 100 * value.bit_count() for value in y]
    assert np.array_equal(out, [(2 * x).clip(-(2**15), 2**15 - 1), x + y + (x > 0), bits])


@pytest.mark.parametrize("count", [-3, 0, 1, 15, 16, 129])
@pytest.mark.parametrize("top", [0, 2**31])
def test_wide_vectors_move_sixteen_lanes_at_any_offset(count, top):
    numbers = np.random.default_rng(count + 3).integers(-(2**31), top, 19, np.int32)
    x, out, short = numbers[3:], np.full(18, 5, np.int32), np.full(34, 5, np.int16)
    assert on_wide(numbers, count, out, short) == x.max()
    assert out.tolist() == [5, *np.where(np.arange(16) < count, x, 7), 5]
    assert short.tolist() == [5, *x.astype(np.int16), *x.astype(np.int16) + 1, 5]


@pytest.mark.parametrize("offset", range(4))
def test_products_of_pairs_are_added_and_wrap(offset):
    rng = np.random.default_rng(offset)
    sums = rng.integers(-(2**31), 2**31, 16, np.int32)
    weights, inputs = (rng.integers(-(2**15), 2**15, count, np.int16) for count in (32, 5))
    weights[:2] = inputs[:2] = -(2**15)  # the one pair of products that overflows by itself
    expected = (sums + weights.reshape(16, 2).astype(np.int64) @ inputs[offset : offset + 2]).astype(np.int32)
    on_pairs(sums, weights, inputs, offset)
    assert np.array_equal(sums, expected)


@kernel
def copy_lanes(source, out, offset, bits):
    source, out = view((source, out))
    v.store_where(out, offset, v.from_bits(bits), v.load_where(source, offset, v.from_bits(bits)) + 1)
    return v.total(v.load_where(source, offset, v.from_bits(bits)))


@pytest.mark.parametrize(("offset", "bits"), [(0, 0), (2, 0xFFFF), (-3, 0xA5F8), (15, 0b10111)])
def test_masked_lanes_are_left_alone_even_outside_the_array(offset, bits):
    source, out = np.arange(100, 120, dtype=np.int32), np.zeros(20, np.int32)
    places = [offset + lane for lane in range(16) if bits >> lane & 1]
    assert copy_lanes(source, out, offset, bits) == source[places].sum()
    assert out.tolist() == [101 + at if at in places else 0 for at in range(20)]


@kernel
def flagged_bytes(data, offset, bits):
    return v.bytes_with(view(data), offset, bits)


@pytest.mark.parametrize("bits", [1, 6, 128, 255])
def test_bytes_with_some_bits_are_found(bits):
    data = np.random.default_rng(bits).choice(np.array([0, 1, 2, 4, 128, 255], np.uint8), 40)
    expected = sum(bool(byte & bits) << lane for lane, byte in enumerate(data[5 : 5 + v.BYTE_LANES]))
    assert flagged_bytes(data, 5, bits) == expected
