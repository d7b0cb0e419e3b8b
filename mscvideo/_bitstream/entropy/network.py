"""A small neural network that predicts binary decisions, and learns as they are coded.

Each context's hash selects a row of sixteen weights, in which 4096 is 1. The rows add up to a hidden layer, which is
rectified (ReLU). A *head* is a fixed sign for each unit, and the signed sum is the logit. With several heads, one
hidden layer serves two decisions in a row. The first four units are linear, so that the gradient never vanishes.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import HIGH, LOW, code_bit, narrow
from mscvideo._bitstream.entropy.mixing import LOGIT_LIMIT, logistic
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    add_saturated,
    broadcast,
    dot,
    even_lanes,
    load_row,
    load_wide,
    maximum,
    minimum,
    odd_lanes,
    shuffler,
    store_row,
    store_wide,
    zero_rows,
)

_BIASES = np.array([[0] * 4 + [-128] * 4 + [256] * 4 + [704] * 4], np.int16)
_FLOORS = np.array([[-32768] * 4 + [0] * (ROW_LANES - 4)], np.int16)
_LINEAR = np.array([[32767] * 4 + [0] * (ROW_LANES - 4)], np.int16)
_HEADS = np.array([[1, -1, 1, -1] * 4, [1, 1, -1, -1] * 4, [1, -1, -1, 1] * 4], np.int16)
# Each picks from two vectors.
_lower_halves, _upper_halves, _even_quarters, _odd_quarters = (
    shuffler([lane for lane in range(2 * ROW_LANES) if lane // size % 2 == odd]) for size in (8, 4) for odd in (0, 1)
)


class Network(NamedTuple):
    rows: np.ndarray  # the weights: a table of 2**bits rows for each context
    selected: np.ndarray  # flat, by context and lane: the rows selected for up to sixteen decisions
    changes: np.ndarray  # [lane]: the hidden layer, or what `learn` will add to the selected rows
    numbers: np.ndarray  # flat, by head and lane: the logits, and then the sizes of the steps
    bits: int  # of a context's hash


class NetworkCoder(NamedTuple):
    """A network, and the range coder and stream that it predicts for."""

    network: Network
    rate: int  # the learning rate
    coder: np.ndarray
    packed: np.ndarray


def new_network(contexts: int, bits: int) -> Network:
    rows, changes = zero_rows(contexts << bits, np.int16), zero_rows(ROW_LANES, np.int16)
    return Network(
        rows,
        zero_rows(contexts, np.int32).ravel(),
        changes,
        zero_rows(len(_HEADS), np.int32).ravel(),
        bits,
    )


@step
def row_of(network: Network, which: int, context: Vector) -> Vector:
    """Where the row for a value of context number `which` starts. It takes one number, or a vector of them."""
    row = (which << network.bits) + (context * 0x61C88647 >> (32 - network.bits) & (1 << network.bits) - 1)
    return row * ROW_LANES


@step
def _hidden_layer(network: Network, contexts: int, lane: int) -> Vector:
    hidden = load_row(view(_BIASES), 0)
    for which in range(contexts):
        hidden = add_saturated(hidden, load_wide(network.rows, network.selected[which * ROW_LANES + lane]))
    return maximum(hidden, load_row(view(_FLOORS), 0))


@step
def _probability(hidden: Vector, correction: int) -> int:
    """By the first head."""
    logit = (i64(dot(hidden, load_row(view(_HEADS), 0))) >> 4) + correction
    return logistic(min(max(logit, -LOGIT_LIMIT), LOGIT_LIMIT))


@step
def _limited(hidden: Vector, change: Vector) -> Vector:
    # Limiting a rectified unit's change to its value leaves inactive units alone. Testing for those would compile to
    # masked stores, which stall.
    limit = maximum(hidden, load_row(view(_LINEAR), 0))
    return minimum(maximum(change, 0 - limit), limit)


@step
def _add_to_rows(network: Network, contexts: int, lane: int, change: Vector) -> None:
    for which in range(contexts):
        row = network.selected[which * ROW_LANES + lane]
        store_wide(network.rows, row, add_saturated(load_wide(network.rows, row), change))


@step
def _step_size(rate: int, low: int, high: int, probability: int, bit: int) -> int:
    """Most steps are less than one unit. The coder's range serves as a random number to round them without bias."""
    return ((bit << 16) - probability) * rate + (high - low & 0xFFFF) >> 16


@step
def code_decision(network_coder: NetworkCoder, contexts: int, lane: int, bit: int, correction: int) -> tuple[int, int]:
    """Code a bit with one lane's rows, and a correction to the logit. `learn` must follow.

    Returns the bit, and its error out of 65536.
    """
    network, rate, coder, packed = network_coder
    hidden = _hidden_layer(network, contexts, lane)
    probability = _probability(hidden, correction)
    bit = code_bit(coder, packed, probability, bit)
    change = load_row(view(_HEADS), 0) * _step_size(rate, coder[LOW], coder[HIGH], probability, bit)
    store_row(network.changes, lane, _limited(hidden, change))
    return bit, (bit << 16) - probability


@step
def learn(network: Network, contexts: int, lane: int) -> None:
    """Add the step that `code_decision` found to each of a lane's rows."""
    _add_to_rows(network, contexts, lane, load_row(network.changes, lane))


@step
def _eight_sums(network: Network, lane: int) -> Vector:
    """For this lane and the next: the two halves of the hidden layer, added up."""
    first, second = load_row(network.changes, lane), load_row(network.changes, lane + 1)
    return broadcast(0) + _lower_halves(first, second) + _upper_halves(first, second)


@step
def _four_sums(network: Network, lane: int) -> Vector:
    """For four lanes from this one: the four quarters of the hidden layer, added up."""
    first, second = _eight_sums(network, lane), _eight_sums(network, lane + 2)
    return _even_quarters(first, second) + _odd_quarters(first, second)


@step
def _find_logits(network: Network, contexts: int, lanes: int) -> None:
    """For all heads. Their signs repeat after four units, so each lane's units are first added up in four sums."""
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & lanes - 1
        store_row(network.changes, lane, _hidden_layer(network, contexts, lane))
    rows = _four_sums(network, 0), _four_sums(network, 4), _four_sums(network, 8), _four_sums(network, 12)
    evens, odds = (
        (even_lanes(rows[0], rows[1]), even_lanes(rows[2], rows[3])),
        (odd_lanes(rows[0], rows[1]), odd_lanes(rows[2], rows[3])),
    )
    a, b, c, d = even_lanes(*evens), even_lanes(*odds), odd_lanes(*evens), odd_lanes(*odds)
    for head, logit in enumerate((a - b + c - d, a + b - c - d, a - b - c + d)):
        store_wide(network.numbers, head * ROW_LANES, minimum(maximum(logit >> 4, -LOGIT_LIMIT), LOGIT_LIMIT))


@step
def code_decisions(network_coder: NetworkCoder, contexts: int, lanes: int, bits: int, double: bool) -> int:
    """Code the bit of each lane that is set in `lanes`; and if `double`, the one ROW_LANES higher after it.

    All lanes are coded before any learns, so no lane waits for another's rows. Only a double round has enough logits
    to gain from working them out together.
    """
    network, rate, coder, packed = network_coder
    if double:
        _find_logits(network, contexts, lanes)
    numbers, low, high, coded, left = network.numbers, coder[LOW], coder[HIGH], 0, lanes
    while left:
        lane, left = lowest_bit(left), left & left - 1
        if double:
            probability = logistic(i64(numbers[lane]))
        else:
            hidden = _hidden_layer(network, contexts, lane)
            store_row(network.changes, lane, hidden)
            probability = _probability(hidden, 0)
        low, high, bit = narrow(coder, packed, low, high, probability, bits >> lane & 1)
        numbers[lane], coded = _step_size(rate, low, high, probability, bit), coded | bit << lane
        if double:
            after_0, after_1 = logistic(i64(numbers[ROW_LANES + lane])), logistic(i64(numbers[2 * ROW_LANES + lane]))
            probability = after_0 + (after_1 - after_0 & -bit)  # both are loaded before the bit is known
            low, high, bit = narrow(coder, packed, low, high, probability, bits >> lane + ROW_LANES & 1)
            numbers[ROW_LANES + lane], coded = (
                _step_size(rate, low, high, probability, bit),
                coded | bit << lane + ROW_LANES,
            )
    coder[LOW], coder[HIGH] = low, high
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & lanes - 1
        change = load_row(view(_HEADS), 0) * numbers[lane]
        if double:
            change += load_row(view(_HEADS), 1 + (coded >> lane & 1)) * numbers[ROW_LANES + lane]
        _add_to_rows(network, contexts, lane, _limited(load_row(network.changes, lane), change))
    return coded
