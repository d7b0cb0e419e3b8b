"""The `context` backend: a small integer network that predicts each binary decision, and learns as it codes.

Each of a symbol's features picks one row of 32 weights. The rows' rectified sum is the hidden vector. Each decision has
a row of its own, its head, whose product with the hidden vector is the decision's logit. Rows and heads start from
fitted priors, and take a gradient step after every symbol. Decisions that are nearly always zero use a counter instead.

To code a symbol, call `add_features`, then `activate`, then any of the `code_` functions, then `update`.
"""

import numpy as np

from mscvideo._bitstream.entropy.range_coder import (
    LEAST_RANGE,
    ONE,
    Coder,
    code_bit,
    code_bits,
    code_varint,
    range_of_zero,
)
from mscvideo._bitstream.priors.model import WIDTH
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i32, i64, lowest_bit, u32
from mscvideo._jit.vectors import Vector, dot, lane, load, maximum, multiply_q15, store, where, zeros

ROW_ONE, HEAD_ONE = 1 << 11, 1 << 12  # fixed-point scales of the weights
ROW_RATE, HEAD_RATE = 330, 200  # learning rates, times 2^16 and 2^14
IGNORED_ERROR = 200  # of ONE; a smaller error changes no weight

# 1 / (1 + e^-x) for x = -11 ... 11 in steps of 1/64. A running product keeps it the same on every machine.
_MAX_LOGIT = 11 * 64
_ODDS = np.cumprod([1.0] + [1.0157477085866857] * _MAX_LOGIT)
_UPPER = np.rint(ONE * _ODDS / (1 + _ODDS))
SQUASH = np.concatenate([ONE - _UPPER[:0:-1], _UPPER]).astype(np.uint16)
_INFORMATION = -np.log2(SQUASH / ONE).astype(np.float32)  # of a 1, in bits

UNARY = 10  # a larger magnitude continues as an exponent and raw bits


@step
def add_features(coder: Coder, first_rows: np.ndarray, features: tuple[int, ...]) -> None:
    """Add features to the current symbol. `first_rows` has each feature's first row in the model."""
    count = coder.state.features
    rows, sums = view(coder.state.rows), load(coder.state.sums, 0) if count else zeros(coder.weights)
    for index in range(len(features)):
        rows[count + index] = row = (view(first_rows)[index] + features[index]) * WIDTH
        sums += load(coder.weights, row)
    store(coder.state.sums, 0, sums)
    coder.state.features = count + len(features)


@step
def activate(coder: Coder) -> None:
    """Compute the current symbol's hidden vector."""
    store(coder.state.hidden, 0, maximum(load(coder.state.sums, 0), 0))
    store(coder.state.gradient, 0, zeros(coder.weights))


@routine
def _trace(coder: Coder, head: int, bit: bool) -> None:
    """Append 16-bit words to a reader's data: the number of features, the head, the bit, and the features' rows."""
    state = coder.state
    for index in range(-3, state.features):
        word = state.rows[index] // WIDTH if index >= 0 else (state.features, head, i64(bit))[index + 3]
        coder.data[state.trace], coder.data[state.trace + 1] = word & 255, word >> 8
        state.trace += 2


@step
def _code_and_train(coder: Coder, head: int, logit: int, bit: bool) -> bool:
    state = coder.state
    hidden, weights = load(state.hidden, 0), load(coder.weights, head * WIDTH)
    probability = i64(view(SQUASH)[logit + _MAX_LOGIT])
    bit = code_bit(coder, probability, bit)
    if state.trace:
        _trace(coder, head, bit)
    error = bit * ONE - probability
    if abs(error) > IGNORED_ERROR:
        store(state.gradient, 0, load(state.gradient, 0) + multiply_q15(weights, error >> 2))
        store(coder.weights, head * WIDTH, weights + multiply_q15(hidden, error * HEAD_RATE >> 14))
        state.has_gradient = 1
    return bit


@step
def code_decision(coder: Coder, head: int, bit: bool) -> bool:
    """Code one decision of the current symbol, and train its head. Searches only measure it.

    It is inlined whole, so that the CPU predicts each kind of decision by branches of its own.
    """
    state = coder.state
    logit = min(max(dot(load(state.hidden, 0), load(coder.weights, head * WIDTH)) >> 17, -_MAX_LOGIT), _MAX_LOGIT)
    if state.measuring:
        state.information += view(_INFORMATION)[_MAX_LOGIT + (logit if bit else -logit)]
        return bit
    return _code_and_train(coder, head, logit, bit)


@step
def update(coder: Coder) -> None:
    """End the current symbol, and train its features' rows."""
    state = coder.state
    if state.has_gradient:
        change = multiply_q15(where(load(state.hidden, 0) > 0, load(state.gradient, 0), 0), ROW_RATE)
        rows = view(state.rows)
        for index in range(state.features):
            store(coder.weights, rows[index], load(coder.weights, rows[index]) + change)
    state.features = state.has_gradient = 0


@step
def _rare_probability(ones: int, seen: int) -> int:
    return max(i64(u32((ones + 6) << 12) // u32(seen + 4)), 1)


@step
def _is_full(ones: int, seen: int) -> bool:
    return (seen == 32767) | (ones > 1000)


@step
def code_rare(coder: Coder, counter: int, bit: bool) -> bool:
    """Code a bit that is seldom set. Its counter holds 16 times the number of ones, and the number of all bits."""
    at = 2 * counter
    ones, seen = i32(coder.weights[at]), i32(coder.weights[at + 1])
    bit = code_bit(coder, _rare_probability(ones, seen), bit)
    ones, seen = ones + 16 * bit, seen + 1
    halve = _is_full(ones, seen)
    coder.weights[at], coder.weights[at + 1] = ones >> halve, (seen + halve) >> halve
    return bit


@step
def code_rare_zeros(coder: Coder, counters: Vector, lanes: int) -> int:
    """A shortcut for `code_rare`: code a 0 for each of these lanes in turn, with the coder's range in a register.

    It stops before a reader's 1, and before a 0 that would move a byte or halve a counter. Returns the lanes left.
    """
    state = coder.state
    size, least = state.range, max(state.low + 1 if state.reading else 0, LEAST_RANGE)
    while lanes:
        at = 2 * lane(counters, lowest_bit(lanes))
        ones, seen = i32(coder.weights[at]), i32(coder.weights[at + 1])
        narrowed = range_of_zero(size, _rare_probability(ones, seen))
        if narrowed < least or _is_full(ones, seen + 1):
            break
        size, lanes, coder.weights[at + 1] = narrowed, lanes & lanes - 1, seen + 1
    state.range = size
    return lanes


@step
def _code_signed_varint(coder: Coder, value: int) -> int:
    number = code_varint(coder, 2 * value if value >= 0 else -2 * value - 1) & 0xFFFFFFFF
    return -(number + 1 >> 1) if number & 1 else number >> 1


@routine
def code_small(coder: Coder, heads: int, value: int, can_be_zero: bool) -> int:
    """Code a signed number that is mostly small, with 34 heads."""
    if coder.state.bytewise:
        return _code_signed_varint(coder, value)
    if can_be_zero and not code_decision(coder, heads, value != 0):
        return 0
    negative = code_decision(coder, heads + 1, value < 0)
    size = 1
    while size <= UNARY and code_decision(coder, heads + 2 * size + negative, abs(value) > size):
        size += 1
    if size > UNARY:
        rest, bits = max(abs(value) - UNARY, 1), 0
        while bits < 30 and code_decision(coder, heads + 2 + 2 * UNARY + min(bits, 11), rest >> bits > 1):
            bits += 1
        size = UNARY + (1 << bits) + code_bits(coder, bits, rest)
    return -size if negative else size


@routine
def code_wide(coder: Coder, heads: int, value: int) -> int:
    """Code a signed number of any size, with 22 heads."""
    if coder.state.bytewise:
        return _code_signed_varint(coder, value)
    if not code_decision(coder, heads, value != 0):
        return 0
    negative = code_decision(coder, heads + 1, value < 0)
    bits = 0
    while bits < 30 and code_decision(coder, heads + 2 + min(bits, 15), abs(value) >> bits > 1):
        bits += 1
    size = 1
    if bits:
        size = 2 + code_decision(coder, heads + 17 + min(bits, 4), abs(value) >> bits - 1 & 1 != 0)
        size = size << bits - 1 | code_bits(coder, bits - 1, abs(value))
    return -size if negative else size


@step
def code_flag(coder: Coder, head: int, bit: bool) -> bool:
    """As `code_decision`, for any backend."""
    return code_varint(coder, i64(bit)) != 0 if coder.state.bytewise else code_decision(coder, head, bit)


@step
def octave(value: int, limit: int) -> int:
    """A magnitude as a feature: 0, 1, 2-3, 4-7 and so on, up to `limit`."""
    return min(bit_length(value), limit)


@step
def signed_octave(value: int, limit: int) -> int:
    """The sign and `octave` as one feature, from 0 to 2 * limit."""
    return limit + (value >> 63 | 1) * octave(abs(value), limit)


@step
def clamped(value: int, limit: int) -> int:
    """A small signed number as a feature, from 0 to 2 * limit."""
    return min(max(value, -limit), limit) + limit
