"""A small neural network that predicts binary decisions, and learns as they are coded.

Each context's hash selects a row of sixteen weights, in which 4096 is 1. The rows add up to a hidden layer, which is
rectified (ReLU). A *head* is a fixed sign for each unit, and the signed sum is the logit. With several heads, one
hidden layer serves two decisions in a row. The first four units are linear, so that the gradient never vanishes.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import HIGH, LOW, code_bit
from mscvideo._bitstream.entropy.mixing import LOGIT_LIMIT, logistic
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    add_saturated,
    dot,
    load_row,
    maximum,
    minimum,
    store_row,
    zero_rows,
)

_BIASES = np.array([[0] * 4 + [-128] * 4 + [256] * 4 + [704] * 4], np.int16)
_FLOORS = np.array([[-32768] * 4 + [0] * (ROW_LANES - 4)], np.int16)
_LINEAR = np.array([[32767] * 4 + [0] * (ROW_LANES - 4)], np.int16)
_HEADS = np.array([[1, -1, 1, -1] * 4, [1, 1, -1, -1] * 4, [1, -1, -1, 1] * 4], np.int16)


class Network(NamedTuple):
    rows: np.ndarray  # the weights: a table of 2**bits rows for each context
    selected: np.ndarray  # [context, lane]: the rows selected for up to sixteen decisions
    changes: np.ndarray  # [lane]: what `learn` will add to the selected rows
    bits: int  # of a context's hash


class NetworkCoder(NamedTuple):
    """A network, and the range coder and stream that it predicts for."""

    network: Network
    rate: int  # the learning rate
    coder: np.ndarray
    packed: np.ndarray


def new_network(contexts: int, bits: int) -> Network:
    rows, changes = zero_rows(contexts << bits, np.int16), zero_rows(ROW_LANES, np.int16)
    return Network(rows, zero_rows(contexts, np.int32), changes, bits)


@step
def row_of(network: Network, which: int, context: Vector) -> Vector:
    """The row for a value of context number `which`. It takes one number, or a vector of them."""
    return (which << network.bits) + (context * 0x61C88647 >> (32 - network.bits) & (1 << network.bits) - 1)


@step
def _code_with_head(
    network_coder: NetworkCoder, hidden: Vector, head: int, bit: int, correction: int
) -> tuple[int, int, Vector]:
    """Code a bit. Returns it, its error out of 65536, and the gradient step for the hidden layer."""
    signs, coder = load_row(view(_HEADS), head), network_coder.coder
    probability = logistic(min(max((i64(dot(hidden, signs)) >> 4) + correction, -LOGIT_LIMIT), LOGIT_LIMIT))
    bit = code_bit(coder, network_coder.packed, probability, bit)
    # Most changes are less than one unit. The coder's range serves as a random number to round them without bias.
    dither = (coder[HIGH] - coder[LOW]) & 0xFFFF
    error = (bit << 16) - probability
    return bit, error, signs * ((error * network_coder.rate + dither) >> 16)


@step
def _hidden_layer(network: Network, contexts: int, lane: int) -> Vector:
    hidden = load_row(view(_BIASES), 0)
    for which in range(contexts):
        hidden = add_saturated(hidden, load_row(network.rows, network.selected[which, lane]))
    return maximum(hidden, load_row(view(_FLOORS), 0))


@step
def _keep_change(network: Network, lane: int, hidden: Vector, change: Vector) -> None:
    # Limiting a rectified unit's change to its value leaves inactive units alone. Testing for those would compile to
    # masked stores, which stall.
    limit = maximum(hidden, load_row(view(_LINEAR), 0))
    store_row(network.changes, lane, minimum(maximum(change, 0 - limit), limit))


@step
def code_decision(network_coder: NetworkCoder, contexts: int, lane: int, bits: int, double: bool) -> int:
    """Code bit 0 of `bits` with one lane's rows; and if `double`, bit 16 after it. `learn` must follow."""
    hidden = _hidden_layer(network_coder.network, contexts, lane)
    coded, _, change = _code_with_head(network_coder, hidden, 0, bits & 1, 0)
    if double:
        second, _, more = _code_with_head(network_coder, hidden, 1 + coded, bits >> ROW_LANES & 1, 0)
        coded, change = coded | second << ROW_LANES, change + more
    _keep_change(network_coder.network, lane, hidden, change)
    return coded


@step
def code_corrected(network_coder: NetworkCoder, contexts: int, lane: int, bit: int, correction: int) -> tuple[int, int]:
    """As a single `code_decision`, with a correction added to the logit. Returns the bit and its error."""
    hidden = _hidden_layer(network_coder.network, contexts, lane)
    bit, error, change = _code_with_head(network_coder, hidden, 0, bit, correction)
    _keep_change(network_coder.network, lane, hidden, change)
    return bit, error


@step
def learn(network: Network, contexts: int, lane: int) -> None:
    """Add the step that `code_decision` found to each of a lane's rows."""
    change = load_row(network.changes, lane)
    for which in range(contexts):
        row = network.selected[which, lane]
        store_row(network.rows, row, add_saturated(load_row(network.rows, row), change))


@step
def code_decisions(network_coder: NetworkCoder, contexts: int, lanes: int, bits: int, double: bool) -> int:
    """`code_decision` for each lane whose bit is set. All learn afterwards, so that no lane waits for another."""
    coded, left = 0, lanes
    while left:
        lane = lowest_bit(left)
        coded |= code_decision(network_coder, contexts, lane, bits >> lane, double) << lane
        left &= left - 1
    while lanes:
        learn(network_coder.network, contexts, lowest_bit(lanes))
        lanes &= lanes - 1
    return coded
