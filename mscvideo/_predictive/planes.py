"""What the sample coders share: padded planes of codes, filled holes, repeated rows, and bits that need no model."""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.bitwise import DECODING, POSITION
from mscvideo._entropy.counters import code_counted
from mscvideo._kernel import routine, step
from mscvideo._lean import i64

PAD = 4  # on every side
ROW_COUNTERS = 6  # two for each of a row's two flags, then those flags' last values


class Plane(NamedTuple):
    """One channel of one stripe. An encoder's codes are there already; a decoder's appear as they are read."""

    codes: np.ndarray  # int32
    reference: np.ndarray
    holes: np.ndarray  # uint8
    lowest: int
    highest: int


class Bits(NamedTuple):
    """An arithmetic coder, and a string of plain bits beside it."""

    coder: np.ndarray
    packed: np.ndarray
    plain: np.ndarray
    position: np.ndarray  # one number: the plain bits so far


def padded(height: int, width: int, dtype: type) -> np.ndarray:
    return np.zeros((height + 2 * PAD, width + 2 * PAD), dtype)


def inside(plane: np.ndarray) -> np.ndarray:
    return plane[..., PAD:-PAD, PAD:-PAD]


@routine
def code_plain(bits: Bits, count: int, value: int) -> int:
    """Code `count` bits, lowest first. Past the end of the string they are dropped, or read as zeros."""
    first, shift = bits.position[0] >> 3, bits.position[0] & 7
    bits.position[0] += count
    value, found = (value & (1 << count) - 1) << shift, 0
    for i in range(min(shift + count + 7 >> 3, len(bits.plain) - first)):
        if not bits.coder[DECODING]:
            bits.plain[first + i] |= value >> 8 * i & 255
        found |= i64(bits.plain[first + i]) << 8 * i
    return found >> shift & (1 << count) - 1


@step
def overrun(bits: Bits) -> bool:
    """The data is damaged, or too long to keep: there is no use in going on."""
    return bits.coder[POSITION] > len(bits.packed)


@step
def fill_hole(plane: Plane, y: int, x: int) -> None:
    """Give a hole a valid neighbour's code, so that the samples after it have something to go by."""
    codes, holes = plane.codes, plane.holes
    code = codes[y - 1, x]
    if holes[y - 1, x]:
        if not holes[y - 1, x + 1]:
            code = codes[y - 1, x + 1]
        elif not holes[y, x - 1]:
            code = codes[y, x - 1]
    codes[y, x] = code


@routine
def begin_row(plane: Plane, bits: Bits, counters: np.ndarray, y: int) -> bool:
    """Pad the row's left and the right of the row above. Code whether it repeats the reference, or the row above."""
    codes, holes, end = plane.codes, plane.holes, plane.codes.shape[1] - PAD
    for i in range(PAD):
        codes[y, i], codes[y - 1, end + i] = codes[y - 1, PAD], codes[y - 1, end - 1]
    for kind in range(2):
        source = codes[y - 1] if kind else plane.reference[y]
        same = not bits.coder[DECODING]
        x = PAD
        while same and x < end:
            same = holes[y, x] != 0 or codes[y, x] == source[x]
            x += 1
        counters[4 + kind] = code_counted(bits.coder, bits.packed, counters, 2 * kind + counters[4 + kind], i64(same))
        if counters[4 + kind]:
            for x in range(PAD, end):
                codes[y, x] = min(max(source[x], plane.lowest), plane.highest)
                if holes[y, x]:
                    fill_hole(plane, y, x)
            return True
    return False


@step
def clip(value: int, limit: int) -> int:
    return min(max(value, -limit), limit)
