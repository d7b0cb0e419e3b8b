"""What the sample coders share at each step: filled holes, runs of calm steps, and bits that need no model."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.bitwise import DECODING, POSITION
from mscvideo._bitstream.entropy.counters import code_counted
from mscvideo._bitstream.predictive.wavefront import Course, window
from mscvideo._jit.array_view import eight_bytes
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_count, bit_length, i64, lowest_bit
from mscvideo._jit.vectors import Vector, load_row, maximum, minimum, store_row, to_bits, where

_LONG_RUN, _LONGEST_RUN = 128, 1 << 14  # pixels
SPARE_BYTES = 8  # after the plain bits, so that whole words can be moved
STILL, FLAT = range(2)  # kinds of run
RUN_STATE = 2 + 4 * 16  # each kind's pixels so far, then counters

_first_three = window([(-1, 0), (0, -1), (1, -1)])
_hole_window = window([(0, 0), (-1, 0), (0, -1), (1, -1)])


class Plane(NamedTuple):
    """One channel of one stripe. An encoder's codes are there already; a decoder's appear as they are read."""

    course: Course
    codes: np.ndarray  # int32
    reference: np.ndarray
    holes: np.ndarray  # int8
    lowest: int
    highest: int
    runs: np.ndarray


class Bits(NamedTuple):
    """An arithmetic coder, and a string of plain bits beside it."""

    coder: np.ndarray
    packed: np.ndarray
    plain: np.ndarray
    position: np.ndarray  # one number: the plain bits so far


class Front(NamedTuple):
    """The pixels of one step."""

    at: int
    valid: Vector  # a test
    codes: Vector  # a decoder must not use them
    here: Vector  # the reference's codes
    anchor: Vector  # the code of a neighbour that is likely to be valid
    old_anchor: Vector  # the reference's code there
    filling: Vector  # what a hole takes, so that the samples after it have something to go by
    flat: Vector  # a test: W, N and NE are equal
    still: Vector  # and: they are as in the reference


@step
def clip(value: Vector, limit: Vector) -> Vector:
    return minimum(maximum(value, 0 - limit), limit)


@step
def overrun(bits: Bits) -> bool:
    """The data is damaged, or too long to keep: there is no use in going on."""
    return bits.coder[POSITION] > len(bits.packed)


@step
def front_at(plane: Plane, at: int) -> Front:
    wrap = plane.course.wrap
    hole, hole_w, hole_n, hole_ne = _hole_window(plane.holes, at, wrap)
    w, n, ne = _first_three(plane.codes, at, wrap)
    old_w, old_n, old_ne = _first_three(plane.reference, at, wrap)
    return Front(
        at,
        hole == 0,
        load_row(plane.codes, at),
        load_row(plane.reference, at),
        where(hole_w == 0, w, where(hole_n == 0, n, ne)),
        where(hole_w == 0, old_w, where(hole_n == 0, old_n, old_ne)),
        where(hole_n == 0, n, where(hole_ne == 0, ne, where(hole_w == 0, w, n))),
        (w == n) & (n == ne),
        (w == old_w) & (n == old_n) & (ne == old_ne),
    )


@step
def code_run(plane: Plane, front: Front, bits: Bits) -> tuple[bool, Vector]:
    """Settle a step at once, if it is all holes or goes on with a long run. Gives whether it did, and the codes."""
    runs, valid = plane.runs, to_bits(front.valid)
    kind = FLAT if runs[FLAT] > runs[STILL] else STILL
    if not valid or runs[kind] < _LONG_RUN:
        return not valid, front.here
    codes = front.anchor if kind == FLAT else front.here
    likely = valid & ~to_bits(front.flat if kind == FLAT else front.still) == 0
    context = 2 + (bit_length(runs[kind]) << 2 | likely << 1 | kind)
    lasts = i64(valid & to_bits(front.codes != codes) == 0)
    return code_counted(bits.coder, bits.packed, runs, context, lasts) != 0, codes


@step
def finish(plane: Plane, front: Front, codes: Vector) -> None:
    """Keep a step's codes. Damaged data may have given some that do not exist."""
    store_row(
        plane.codes, front.at, where(front.valid, minimum(maximum(codes, plane.lowest), plane.highest), front.filling)
    )
    runs, valid = plane.runs, to_bits(front.valid)
    runs[STILL] = min(runs[STILL] + bit_count(valid), _LONGEST_RUN) * (valid & to_bits(codes != front.here) == 0)
    runs[FLAT] = min(runs[FLAT] + bit_count(valid), _LONGEST_RUN) * (valid & to_bits(codes != front.anchor) == 0)


@step
def code_plain(bits: Bits, count: int, value: int) -> int:
    """Code up to 32 bits, lowest first. Once they have run out, the position alone goes on."""
    first, shift, mask = bits.position[0] >> 3, bits.position[0] & 7, (1 << count) - 1
    bits.position[0] += count
    if first + SPARE_BYTES > len(bits.plain):
        return 0
    if bits.coder[DECODING]:
        return eight_bytes(bits.plain, first) >> shift & mask
    word = (value & mask) << shift | bits.plain[first] & (1 << shift) - 1
    for i in range(SPARE_BYTES):
        bits.plain[first + i] = word >> 8 * i & 255
    return value & mask


@step
def code_low_bits(bits: Bits, spare: np.ndarray, counts: Vector, values: Vector) -> Vector:
    """`code_plain` in each lane. It overwrites two rows of `spare`."""
    lanes = to_bits(counts != 0)
    if not lanes:
        return counts
    store_row(spare, 0, counts)
    store_row(spare, 1, values)
    while lanes:
        lane = lowest_bit(lanes)
        spare[0, lane] = code_plain(bits, i64(spare[0, lane]), i64(spare[1, lane]))
        lanes &= lanes - 1
    return load_row(spare, 0)
