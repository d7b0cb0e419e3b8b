"""The `lpaq2` backend's byte model, of lpaq2's design. Its streams are not interchangeable with the original's.

Bit histories for orders 1 to 4 and 6 and for the current word, and a match model, feed one logistic mixer. Two adaptive
probability maps (APMs) refine its output. Tables are sized by the input and start as zeros, so a short input needs
next to no set-up.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import POSITION, code_bit
from mscvideo._bitstream.entropy.lpaq2_states import COUNTS, NEXT
from mscvideo._bitstream.entropy.mixing import LOGIT_LIMIT, hash31, logistic, logit, mix, train
from mscvideo._jit.kernel import kernel, routine, step

CONTEXTS = 6  # orders 1, 2, 3, 4 and 6, then the word
MATCH, BIAS = CONTEXTS, CONTEXTS + 1  # the mixer's other inputs
MATCH_ORDER = 12  # bytes that are hashed to find a match
MAX_MATCH = 63
KNOTS = 25  # of an APM's curve, 256 apart in the logit
_RATES = 131072 // (2 * np.arange(1024) + 3)  # 1 / (count + 1.5), out of 65536


class Model(NamedTuple):
    slots: np.ndarray  # a row is a check byte, then the 15 bit histories of one context's nibble
    maps: np.ndarray  # [input, state]: a 22-bit probability above a 10-bit count
    weights: np.ndarray  # [mixer set, input]
    apms: np.ndarray  # [context, knot]: what an APM adds to a probability
    match_table: np.ndarray  # where each hash of MATCH_ORDER bytes last ended
    hashes: np.ndarray  # the rest is scratch, one entry for each input
    rows: np.ndarray
    states: np.ndarray
    inputs: np.ndarray


def code(plain: np.ndarray, packed: np.ndarray, coder: np.ndarray) -> None:
    """Encode `plain` into `packed`, or decode `packed` into `plain`."""
    size = 1 << min(max(len(plain).bit_length(), 6), 17)
    maps = np.full((CONTEXTS + 1, 256), 1 << 31, np.int64)
    maps[:CONTEXTS, : len(COUNTS)] = (((3 * COUNTS[:, 1] + 1) << 22) // (3 * COUNTS.sum(axis=1) + 2) << 10) + 3
    weights = np.full((CONTEXTS + 1, BIAS + 1), 15000, np.int64)
    weights[:, BIAS] = 0
    slots, apms = np.zeros((8 * size, 16), np.uint8), np.zeros((256 + 4096, KNOTS), np.int32)
    scratch = np.zeros((4, BIAS + 1), np.int64)
    _code(plain, packed, coder, Model(slots, maps, weights, apms, np.zeros(size, np.int64), *scratch))


@routine
def _find_slot(slots: np.ndarray, key: int) -> int:
    """The row that holds a context. A new context takes the least used of three."""
    check, first = key >> 23, key & (len(slots) - 1)
    weakest = first
    for probe in range(3):
        row = first ^ probe
        if slots[row, 0] == check:
            return row
        if slots[row, 1] < slots[weakest, 1]:
            weakest = row
    for i in range(16):
        slots[weakest, i] = 0
    slots[weakest, 0] = check
    return weakest


@step
def _update_map(entry: int, bit: int) -> int:
    """An entry of `Model.maps`, moved towards a bit."""
    count = entry & 1023
    change = ((bit << 22) - bit - (entry >> 10)) * _RATES[count] >> 16
    return entry + (change << 10) + (count < 1023)


@step
def _apply_apm(knots: np.ndarray, x: int) -> int:
    """The probability for the logit x, plus a correction interpolated between two knots."""
    knot, part = (x + LOGIT_LIMIT) >> 8, (x + LOGIT_LIMIT) & 255
    return logistic(x) + ((knots[knot] * (256 - part) + knots[knot + 1] * part) >> 16)


@step
def _update_apm(knots: np.ndarray, x: int, error: int) -> None:
    knot, part = (x + LOGIT_LIMIT) >> 8, (x + LOGIT_LIMIT) & 255
    knots[knot] += error * (256 - part) >> 7
    knots[knot + 1] += error * part >> 7


@routine
def _code_byte(
    model: Model, coder: np.ndarray, packed: np.ndarray, byte: int, last: int, predicted: int, length: int, rate: int
) -> int:
    """`last` is the previous byte. `predicted` is the byte that follows the current match, of `length` bytes."""
    slots, maps, rows, states, inputs = model.slots, model.maps, model.rows, model.states, model.inputs
    partial, node = 1, 1  # the byte's and the nibble's bits so far, under a leading 1
    for shift in range(7, -1, -1):
        if shift & 3 == 3:
            node = 1
            for i in range(CONTEXTS):
                rows[i] = _find_slot(slots, hash31(model.hashes[i] + partial))
        known = 0
        for i in range(CONTEXTS):
            states[i] = slots[rows[i], node]
            inputs[i] = logit(maps[i, states[i]] >> 16) if states[i] else 0
            known += states[i] != 0
        matching = length > 0 and (predicted | 256) >> (shift + 1) == partial
        states[MATCH] = 2 * length + (predicted >> shift & 1) if matching else 0
        inputs[MATCH] = logit(maps[MATCH, states[MATCH]] >> 16) if matching else 0
        inputs[BIAS] = 256

        weights = model.weights[known]
        x = mix(weights, inputs)
        order0, order1 = model.apms[partial], model.apms[256 + (hash31(last << 8 | partial) >> 19)]
        mixed, first, second = logistic(x), _apply_apm(order0, x), _apply_apm(order1, x)
        bit = code_bit(coder, packed, min(max((2 * mixed + first + second) >> 2, 1), 65535), byte >> shift & 1)

        train(weights, inputs, ((bit << 16) - mixed) * rate)
        _update_apm(order0, x, (bit << 16) - first)
        _update_apm(order1, x, (bit << 16) - second)
        for i in range(CONTEXTS + 1):
            maps[i, states[i]] = _update_map(maps[i, states[i]], bit)
        for i in range(CONTEXTS):
            slots[rows[i], node] = NEXT[states[i], bit]
        partial, node = 2 * partial + bit, 2 * node + bit
    return partial & 255


@kernel
def _code(plain: np.ndarray, packed: np.ndarray, coder: np.ndarray, model: Model) -> None:
    word = match = length = 0
    for at in range(len(plain)):
        if coder[POSITION] >= len(packed):
            return  # the stream is damaged, or too long to be kept
        key = 0
        for order in range(1, MATCH_ORDER + 1):
            key = hash31(key + 1 + (plain[at - order] if order <= at else 0))
            if order <= 6:
                model.hashes[min(order - 1, 4)] = key
        model.hashes[5] = hash31(word + 512)
        key &= len(model.match_table) - 1
        if length == 0:
            match = model.match_table[key]
            while length < min(match, MAX_MATCH) and plain[match - 1 - length] == plain[at - 1 - length]:
                length += 1
        model.match_table[key] = at

        last, predicted, rate = plain[at - 1] if at else 0, plain[match], 12 + 40 * 1024 // (1024 + at)
        byte = plain[at] = _code_byte(model, coder, packed, plain[at], last, predicted, length, rate)
        length = min(length + 1, MAX_MATCH) if length and byte == predicted else 0
        match += 1 if length else 0
        word = hash31(word + (byte | 32)) if 97 <= byte | 32 <= 122 else 0
