"""A tiny network that learns binary decisions as they are coded.

Each context's hash picks a row of sixteen numbers, in which 4096 is 1. The rows add up to a hidden layer. Its positive
parts, each with the sign that a head gives it, add up to the logit. So one layer can serve a decision and the next.
The first four units keep their negative parts too, so that learning can never stall.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.bitwise import HIGH, LOGIT_LIMIT, LOW, code_bit, logistic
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
    rows: np.ndarray
    places: np.ndarray  # [context, lane]: the rows for up to sixteen decisions
    changes: np.ndarray  # [lane]: working space
    bits: int  # of a context's hash


class Decider(NamedTuple):
    """A network at work on one stream."""

    network: Network
    rate: int
    coder: np.ndarray
    packed: np.ndarray


def new_network(contexts: int, bits: int) -> Network:
    rows, changes = zero_rows(contexts << bits, np.int16), zero_rows(ROW_LANES, np.int16)
    return Network(rows, zero_rows(contexts, np.int32), changes, bits)


@step
def place(network: Network, which: int, context: Vector) -> Vector:
    """A context's row; for one number or for lanes."""
    return (which << network.bits) + (context * 0x61C88647 >> (32 - network.bits) & (1 << network.bits) - 1)


@step
def _answer(decider: Decider, hidden: Vector, head: int, bit: int) -> tuple[int, Vector]:
    """Code a bit. Also gives the change to the layer that would have predicted it better."""
    signs, coder = load_row(view(_HEADS), head), decider.coder
    probability = logistic(min(max(i64(dot(hidden, signs)) >> 4, -LOGIT_LIMIT), LOGIT_LIMIT))
    bit = code_bit(coder, decider.packed, probability, bit)
    # Most changes are less than one unit. The coder's range serves as a random number to round them fairly.
    dither = (coder[HIGH] - coder[LOW]) & 0xFFFF
    return bit, signs * ((((bit << 16) - probability) * decider.rate + dither) >> 16)


@step
def decide(decider: Decider, contexts: int, lane: int, bits: int, twice: bool) -> int:
    """Code bit 0 of `bits` with one lane's rows; and if `twice`, bit 16 after it. `learn` must follow."""
    network, hidden = decider.network, load_row(view(_BIASES), 0)
    for which in range(contexts):
        hidden = add_saturated(hidden, load_row(network.rows, network.places[which, lane]))
    hidden = maximum(hidden, load_row(view(_FLOORS), 0))
    found, change = _answer(decider, hidden, 0, bits & 1)
    if twice:
        second, more = _answer(decider, hidden, 1 + found, bits >> ROW_LANES & 1)
        found, change = found | second << ROW_LANES, change + more

    # No unit moves by more than its size, so one at zero rests. A plain test would become masked stores, which stall.
    limit = maximum(hidden, load_row(view(_LINEAR), 0))
    store_row(network.changes, lane, minimum(maximum(change, 0 - limit), limit))
    return found


@step
def learn(network: Network, contexts: int, lane: int) -> None:
    change = load_row(network.changes, lane)
    for which in range(contexts):
        row = network.places[which, lane]
        store_row(network.rows, row, add_saturated(load_row(network.rows, row), change))


@step
def decide_lanes(decider: Decider, contexts: int, lanes: int, bits: int, twice: bool) -> int:
    """`decide` for each of the lanes whose bit is set. Learning comes after, so that no lane waits for another's."""
    found, left = 0, lanes
    while left:
        lane = lowest_bit(left)
        found |= decide(decider, contexts, lane, bits >> lane, twice) << lane
        left &= left - 1
    while lanes:
        learn(decider.network, contexts, lowest_bit(lanes))
        lanes &= lanes - 1
    return found
