"""The `context` backend: mixes what is known around a symbol into a probability, and learns as it codes.

A symbol's features each pick one row of 32 weights. The rows' rectified sum is the hidden vector, and its product
with a head, one for each binary decision, is that decision's log-odds. Rows and heads start from fitted priors and
follow the gradient after every symbol. Decisions that are nearly always zero use a plain counter instead.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.range_coder import ONE, Coder, code_bit, code_bits, plain_number
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i32, i64, u32
from mscvideo._jit.vectors import dot, load, maximum, multiply_q15, store, where, zeros

WIDTH = 32
ROW_ONE, HEAD_ONE = 1 << 11, 1 << 12  # fixed-point scales of the weights
ROW_RATE, HEAD_RATE = 330, 200  # learning rates, times 2^16 and 2^14
IGNORED_ERROR = 200  # of ONE; smaller errors teach nothing

# 1 / (1 + e^-x) for x = -11 ... 11 in steps of 1/64. A running product keeps it the same on every machine.
_REACH = 11 * 64
_ODDS = np.cumprod([1.0] + [1.0157477085866857] * _REACH)
_UPPER = np.rint(ONE * _ODDS / (1 + _ODDS))
SQUASH = np.concatenate([ONE - _UPPER[:0:-1], _UPPER]).astype(np.uint16)

UNARY = 10  # magnitudes past this go on as an exponent and raw bits
NUMBER_HEADS = 2 + 2 * UNARY + 12
WIDE_HEADS = 2 + 16 + 4


class Plan:
    """Lays out one stream's model as rows of WIDTH weights."""

    def __init__(self, base: "Plan | None" = None) -> None:
        """A stream that holds another's symbols too starts with that one's plan."""
        self.rows: int = base.rows if base else 0
        self.counter_rows: list[int] = [*base.counter_rows] if base else []

    def heads(self, count: int) -> int:
        self.rows += count
        return self.rows - count

    def features(self, *sizes: int) -> np.ndarray:
        """The first row of each feature, given how many values each can take."""
        return np.array([self.heads(size) for size in sizes])

    def counters(self, count: int) -> int:
        """The number of the first counter. Each takes two weights: the chance of a one, and a count."""
        rows = -(-2 * count // WIDTH)
        self.counter_rows += range(self.rows, self.rows + rows)
        return self.heads(rows) * WIDTH // 2


class Model(NamedTuple):
    name: str  # of its priors
    plan: Plan


@step
def consider(coder: Coder, first_rows: np.ndarray, features: tuple[int, ...]) -> None:
    """Add features to the symbol at hand."""
    count = coder.state.features
    rows = view(coder.state.rows)
    for index in range(len(features)):
        rows[count + index] = (first_rows[index] + features[index]) * WIDTH
    coder.state.features = count + len(features)


@step
def think(coder: Coder) -> None:
    """Sum the features' rows, after which the symbol's decisions can be coded."""
    rows = view(coder.state.rows)
    hidden = zeros(coder.weights)
    for index in range(coder.state.features):
        hidden += load(coder.weights, rows[index])
    store(coder.state.hidden, 0, maximum(hidden, 0))
    store(coder.state.gradient, 0, zeros(coder.weights))


@routine
def _log(coder: Coder, head: int, bit: bool) -> None:
    """Append 16-bit words to a reader's data: the number of features, the head, the bit, and the features' rows."""
    state = coder.state
    for index in range(-3, state.features):
        word = state.rows[index] // WIDTH if index >= 0 else (state.features, head, i64(bit))[index + 3]
        coder.data[state.logged], coder.data[state.logged + 1] = word & 255, word >> 8
        state.logged += 2


@routine
def decide(coder: Coder, head: int, bit: bool) -> bool:
    """Code one decision of the symbol at hand."""
    state = coder.state
    hidden, weights = load(state.hidden, 0), load(coder.weights, head * WIDTH)
    odds = min(max(dot(hidden, weights) >> 17, -_REACH), _REACH)
    chance = i64(SQUASH[odds + _REACH])
    bit = code_bit(coder, chance, bit)
    if state.logged:
        _log(coder, head, bit)
    error = bit * ONE - chance
    if abs(error) > IGNORED_ERROR:
        store(state.gradient, 0, load(state.gradient, 0) + multiply_q15(weights, error >> 2))
        store(coder.weights, head * WIDTH, weights + multiply_q15(hidden, error * HEAD_RATE >> 14))
        state.taught = 1
    return bit


@step
def learn(coder: Coder) -> None:
    """Finish the symbol at hand."""
    state = coder.state
    if state.taught:
        change = multiply_q15(where(load(state.hidden, 0) > 0, load(state.gradient, 0), 0), ROW_RATE)
        rows = view(state.rows)
        for index in range(state.features):
            store(coder.weights, rows[index], load(coder.weights, rows[index]) + change)
    state.features = state.taught = 0


@step
def code_rare(coder: Coder, counter: int, bit: bool) -> bool:
    """Code a mostly clear bit with a counter, which holds a count of ones, times 16, over a count of all."""
    at = 2 * counter
    ones, seen = i32(coder.weights[at]), i32(coder.weights[at + 1])
    chance = u32((ones + 6) << 12) // u32(seen + 4)
    bit = code_bit(coder, max(i64(chance), 1), bit)
    ones, seen = ones + 16 * bit, seen + 1
    halve = (seen == 32767) | (ones > 1000)
    coder.weights[at], coder.weights[at + 1] = ones >> halve, (seen + halve) >> halve
    return bit


@step
def _plain_signed(coder: Coder, value: int) -> int:
    number = plain_number(coder, 2 * value if value >= 0 else -2 * value - 1) & 0xFFFFFFFF
    return -(number + 1 >> 1) if number & 1 else number >> 1


@routine
def code_small(coder: Coder, heads: int, value: int, can_be_zero: bool) -> int:
    """Code a signed number that is mostly small, with NUMBER_HEADS heads."""
    if coder.state.plain:
        return _plain_signed(coder, value)
    if can_be_zero and not decide(coder, heads, value != 0):
        return 0
    negative = decide(coder, heads + 1, value < 0)
    size = 1
    while size <= UNARY and decide(coder, heads + 2 * size + negative, abs(value) > size):
        size += 1
    if size > UNARY:
        rest, bits = max(abs(value) - UNARY, 1), 0
        while bits < 30 and decide(coder, heads + 2 + 2 * UNARY + min(bits, 11), rest >> bits > 1):
            bits += 1
        size = UNARY + (1 << bits) + code_bits(coder, bits, rest)
    return -size if negative else size


@routine
def code_wide(coder: Coder, heads: int, value: int) -> int:
    """Code a signed number of any size, with WIDE_HEADS heads."""
    if coder.state.plain:
        return _plain_signed(coder, value)
    if not decide(coder, heads, value != 0):
        return 0
    negative = decide(coder, heads + 1, value < 0)
    bits = 0
    while bits < 30 and decide(coder, heads + 2 + min(bits, 15), abs(value) >> bits > 1):
        bits += 1
    size = 1
    if bits:
        size = 2 + decide(coder, heads + 17 + min(bits, 4), abs(value) >> bits - 1 & 1 != 0)
        size = size << bits - 1 | code_bits(coder, bits - 1, abs(value))
    return -size if negative else size


@step
def code_flag(coder: Coder, head: int, bit: bool) -> bool:
    """As `decide`, for any backend."""
    return plain_number(coder, i64(bit)) != 0 if coder.state.plain else decide(coder, head, bit)


@step
def octave(value: int, most: int) -> int:
    """A feature for a size: 0, 1, 2-3, 4-7 and so on."""
    return min(bit_length(value), most)


@step
def signed_octave(value: int, most: int) -> int:
    """A feature from 0 to 2 * most."""
    return most + octave(value, most) if value >= 0 else most - octave(-value, most)


@step
def clamp(value: int, most: int) -> int:
    """A feature from 0 to 2 * most."""
    return min(max(value, -most), most) + most
