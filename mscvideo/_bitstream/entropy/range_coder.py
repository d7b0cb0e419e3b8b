"""The range coder of the context models: binary, with carry propagation, and the same calls for writing and reading.

Each call takes the value to write, which a reader ignores, and returns the value coded. So one routine states a
stream's syntax for both directions. Version 1 prescribes the bytes of both this coder and `carryless_coder`.
"""

import struct
from typing import Any, NamedTuple

import numpy as np

from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, short_kernel, step
from mscvideo._jit.scalars import i64

ONE = 1 << 16  # probabilities are 16-bit
LEAST_RANGE = 1 << 24  # below it, a byte is moved
MAX_FEATURES = 48

STATE = np.dtype(
    [
        ("reading", "i8"),
        ("bytewise", "i8"),  # symbols go to a byte stream, for a general-purpose backend to pack
        ("trace", "i8"),  # where in its data a reader records the next decision, for fitting priors; 0 for no trace
        ("measuring", "i8"),  # nothing is written or learnt, and `information` grows by what would have been written
        ("information", "f8"),  # in bits
        ("low", "i8"),  # a reader holds here the code's offset from the interval's low end
        ("range", "i8"),
        ("position", "i8"),
        # The context model's work on the current symbol. Its vectors start on cache lines.
        ("sums", "i2", 32),
        ("hidden", "i2", 32),
        ("gradient", "i2", 32),
        ("rows", "i4", MAX_FEATURES),
        ("features", "i8"),
        ("has_gradient", "i8"),
        ("few_features", "i8"),  # as the model says
    ]
)
_FIRST_FIELDS = struct.Struct("=2q24x3q")  # reading and bytewise; low, range and position


class Coder(NamedTuple):
    state: Any  # one STATE record
    data: np.ndarray  # uint8; past its end, a reader sees zeros and a writer counts bytes without storing them
    weights: np.ndarray  # int16: the context model


def new_state(reading: bool, bytewise: bool, low: int, position: int) -> Any:
    state = aligned.zeros((), STATE)
    _FIRST_FIELDS.pack_into(state, 0, reading, bytewise, low, 1 << 32, position)  # far quicker than field by field
    return state


@step
def get_byte(coder: Coder) -> int:
    position = coder.state.position
    coder.state.position = position + 1
    return i64(coder.data[position]) if position < len(coder.data) else 0


@step
def put_byte(coder: Coder, byte: int) -> None:
    if coder.state.position < len(coder.data):
        coder.data[coder.state.position] = byte & 255
    coder.state.position += 1


@routine
def code_varint(coder: Coder, value: int) -> int:
    """In a byte stream: code a non-negative number, seven bits a byte."""
    if coder.state.reading:
        value = 0
        for shift in range(0, 42, 7):
            byte = get_byte(coder)
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value
    rest = value
    while rest > 127:
        put_byte(coder, rest | 128)
        rest >>= 7
    put_byte(coder, rest)
    return value


@routine
def _renormalise(coder: Coder) -> None:
    """Move the interval's top byte out of, or the next byte into, the 32-bit window."""
    state = coder.state
    state.range <<= 8
    if state.reading:
        state.low = (state.low << 8 | get_byte(coder)) & 0xFFFFFFFF
    else:
        if state.low >> 32 and state.position <= len(coder.data):
            carry = state.position - 1
            while coder.data[carry] == 255:
                coder.data[carry] = 0
                carry -= 1
            coder.data[carry] += 1
        put_byte(coder, state.low >> 24)
        state.low = (state.low & 0xFFFFFF) << 8


@step
def range_of_zero(size: int, probability: int) -> int:
    return size * (ONE - probability) >> 16


@step
def code_bit(coder: Coder, probability: int, bit: bool) -> bool:
    """Code one bit. `probability` is that of a 1, out of ONE, and lies strictly between 0 and ONE."""
    state = coder.state
    split = range_of_zero(state.range, probability)
    if state.reading:
        bit = state.low >= split
    if bit:
        state.low += -split if state.reading else split
        state.range -= split
    else:
        state.range = split
    while state.range < LEAST_RANGE:
        _renormalise(coder)
    return bit


@routine
def code_bits(coder: Coder, count: int, value: int) -> int:
    """Code the low bits of a value, highest first, with no model."""
    if coder.state.measuring:
        coder.state.information += count
        return value & (1 << count) - 1
    result = 0
    for place in range(count - 1, -1, -1):
        result = 2 * result + code_bit(coder, ONE // 2, value >> place & 1 != 0)
    return result


@short_kernel
def flush(coder: Coder) -> None:
    """End on the number in the interval that has the most trailing zeros, which need not be stored."""
    coder = view(coder)
    state = coder.state
    for bits in (32, 24):
        rounded = (state.low + (1 << bits) - 1) >> bits << bits
        if rounded < state.low + state.range:
            state.low = rounded
            break
    _renormalise(coder)
