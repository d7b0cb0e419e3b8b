"""A stripe's two strings of bits: one from the range coder, and one of raw bits, which bypass it."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import DECODING, POSITION
from mscvideo._jit.array_view import eight_bytes
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import Vector, load_row, store_row, to_bits

RAW_PADDING = 8  # bytes after the raw bits, so that whole words can be loaded and stored


class Bitstreams(NamedTuple):
    coder: np.ndarray
    packed: np.ndarray  # the range coder's stream
    raw: np.ndarray
    raw_position: np.ndarray  # one number: the raw bits so far


@step
def overrun(streams: Bitstreams) -> bool:
    """Whether coding can stop: a decoder's data is damaged, or an encoder's is too long to be kept."""
    return streams.coder[POSITION] > len(streams.packed)


@step
def code_raw(streams: Bitstreams, count: int, value: int) -> int:
    """Write or read up to 32 raw bits, lowest first. Past the end of the buffer, they are only counted."""
    first, shift, mask = streams.raw_position[0] >> 3, streams.raw_position[0] & 7, (1 << count) - 1
    streams.raw_position[0] += count
    if first + RAW_PADDING > len(streams.raw):
        return 0
    if streams.coder[DECODING]:
        return eight_bytes(streams.raw, first) >> shift & mask
    word = (value & mask) << shift | streams.raw[first] & (1 << shift) - 1
    for i in range(RAW_PADDING):
        streams.raw[first + i] = word >> 8 * i & 255
    return value & mask


@step
def code_low_bits(streams: Bitstreams, scratch: np.ndarray, counts: Vector, values: Vector) -> Vector:
    """Write or read the low `counts` bits of each lane's value, raw. It overwrites two rows of `scratch`."""
    lanes = to_bits(counts != 0)
    if not lanes:
        return counts
    store_row(scratch, 0, counts)
    store_row(scratch, 1, values)
    while lanes:
        lane = lowest_bit(lanes)
        scratch[0, lane] = code_raw(streams, i64(scratch[0, lane]), i64(scratch[1, lane]))
        lanes &= lanes - 1
    return load_row(scratch, 0)
