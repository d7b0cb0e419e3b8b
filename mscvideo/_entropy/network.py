"""A tiny network that learns binary decisions as they are coded.

Each context's hash picks a row of sixteen numbers, in which 4096 is 1. The rows add up to a hidden layer. Its positive
parts, each with the sign that a head gives it, add up to the logit. So one layer can serve a decision and the next.
The first four units keep their negative parts too, so that learning can never stall.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.bitwise import HIGH, LOGIT_LIMIT, LOW, code_bit, logistic
from mscvideo._kernel import step
from mscvideo._lanes import COUNT, Lanes, add_clipped, load, most, store, where, zero_rows
from mscvideo._lean import i64, lean
from mscvideo._vectors import dot

_BIASES = np.array([[0] * 4 + [-128] * 4 + [256] * 4 + [704] * 4], np.int16)
_FLOORS = np.array([[-32768] * 4 + [0] * (COUNT - 4)], np.int16)
_HEADS = np.array([[1, -1, 1, -1] * 4, [1, 1, -1, -1] * 4, [1, -1, -1, 1] * 4], np.int16)


class Network(NamedTuple):
    rows: np.ndarray
    bits: int  # of a context's hash
    rate: int
    coder: np.ndarray
    packed: np.ndarray


def new_rows(contexts: int, bits: int) -> np.ndarray:
    return zero_rows(contexts << bits, np.int16)


@step
def _row(network: Network, which: int, context: int) -> int:
    return (which << network.bits) + ((context * 0x61C88647 & 0xFFFFFFFF) >> (32 - network.bits))


@step
def hidden_layer(network: Network, contexts: tuple[int, ...]) -> Lanes:
    sums = load(lean(_BIASES), 0)
    for which, context in enumerate(contexts):
        sums = add_clipped(sums, load(network.rows, _row(network, which, context)))
    return most(sums, load(lean(_FLOORS), 0))


@step
def answer(network: Network, hidden: Lanes, head: int, bit: int) -> tuple[int, Lanes]:
    """Code a bit. Also gives the change to the layer that would have predicted it better."""
    signs, coder = load(lean(_HEADS), head), network.coder
    probability = logistic(min(max(i64(dot(hidden, signs)) >> 4, -LOGIT_LIMIT), LOGIT_LIMIT))
    bit = code_bit(coder, network.packed, probability, bit)
    # Most changes are less than one unit. The coder's range serves as a random number to round them fairly.
    dither = (coder[HIGH] - coder[LOW]) & 0xFFFF
    return bit, signs * ((((bit << 16) - probability) * network.rate + dither) >> 16)


@step
def learn(network: Network, contexts: tuple[int, ...], hidden: Lanes, change: Lanes) -> None:
    change = where(hidden > load(lean(_FLOORS), 0), change)
    for which, context in enumerate(contexts):
        row = _row(network, which, context)
        store(network.rows, row, add_clipped(load(network.rows, row), change))


@step
def decide(network: Network, contexts: tuple[int, ...], bit: int) -> int:
    hidden = hidden_layer(network, contexts)
    bit, change = answer(network, hidden, 0, bit)
    learn(network, contexts, hidden, change)
    return bit
