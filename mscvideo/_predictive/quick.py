"""The quick sample coder: a fixed predictor, and one counter for each decision about its residual.

For the general-purpose backends it writes the residuals as plain bytes instead.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.counters import code_counted
from mscvideo._kernel import kernel, routine, step
from mscvideo._lanes import bit_length
from mscvideo._predictive.planes import PAD, ROW_COUNTERS, Bits, Plane, begin_row, clip, code_plain, fill_hole

_SHAPES, _SIZES, _MOODS = 5 * 5 * 5 * 3 * 3, 4, 5
_DECISIONS = 8  # counters for each context: zero, sign, and three magnitudes on each side
_LENGTHS = 34


class Model(NamedTuple):
    counters: np.ndarray
    lengths: np.ndarray  # counters for the bit length of a large residual
    row_counters: np.ndarray
    misses: np.ndarray  # the residuals' magnitudes in the row above, and to the left in this one


def new_model(shape: tuple[int, ...]) -> Model:
    sizes = _SHAPES * _SIZES * _MOODS * _DECISIONS, _SIZES * _LENGTHS, ROW_COUNTERS, shape[1]
    return Model(*(np.zeros(size, np.int32) for size in sizes))


@routine
def _code_bytes(bits: Bits, residual: int) -> int:
    """Signed, seven bits a byte."""
    folded, found = (residual << 1) ^ (residual >> 63), 0
    for shift in range(0, 35, 7):
        byte = code_plain(bits, 8, folded >> shift & 127 | (folded >> shift > 127) << 7)
        found |= (byte & 127) << shift
        if byte < 128:
            break
    return (found >> 1) ^ -(found & 1)


@routine
def _code_large(bits: Bits, lengths: np.ndarray, first: int, number: int) -> int:
    """A positive number: its bit length in unary, then its other bits."""
    length = 0
    while length < _LENGTHS - 1:
        if not code_counted(bits.coder, bits.packed, lengths, first + length, np.int64(number >> length > 1)):
            break
        length += 1
    return 1 << length | code_plain(bits, length, number)


@step
def _code_residual(bits: Bits, model: Model, context: int, size: int, residual: int) -> int:
    coder, packed, counters, first = bits.coder, bits.packed, model.counters, context * _DECISIONS
    if not code_counted(coder, packed, counters, first, np.int64(residual != 0)):
        return 0
    negative = code_counted(coder, packed, counters, first + 1, np.int64(residual < 0))
    found = 1
    while found < 4 and code_counted(
        coder, packed, counters, first + 2 * found + negative, np.int64(abs(residual) > found)
    ):
        found += 1
    if found == 4:
        found = 3 + _code_large(bits, model.lengths, size * _LENGTHS, abs(residual) - 3)
    return (found ^ -negative) + negative


@kernel
def code(plane: Plane, model: Model, bits: Bits, as_bytes: bool) -> None:
    misses = model.misses
    for y in range(PAD, plane.codes.shape[0] - PAD):
        if begin_row(plane, bits, model.row_counters, y):
            continue
        row, up, top, holes = plane.codes[y], plane.codes[y - 1], plane.codes[y - 2], plane.holes[y]
        old, old_up = plane.reference[y], plane.reference[y - 1]
        for i in range(len(row) - 2 * PAD):
            x = i + PAD
            if holes[x]:
                fill_hole(plane, y, x)
                continue
            w, n, nw, ne = np.int64(row[x - 1]), np.int64(up[x]), np.int64(up[x - 1]), np.int64(up[x + 1])
            across, down = n - nw, w - nw
            bend_w, bend_n = w - row[x - 2] - across, n - top[x] - down
            # The plane through W, N and NW; but where its slopes do not last, a value between W and N.
            planar = w + across
            smooth = abs(bend_w) + abs(bend_n) < min(abs(across), abs(down)) * 2
            expected = planar if smooth else min(max(planar, min(w, n)), max(w, n))
            mood = 0
            if (w ^ old[x - 1]) | (n ^ old_up[x]) | (nw ^ old_up[x - 1]) | (ne ^ old_up[x + 1]) == 0:
                mood = 2 + old[x] - expected
                if mood < 1 or mood > 3:
                    expected, mood = np.int64(old[x]), 4
            if as_bytes:
                residual = _code_bytes(bits, row[x] - expected)
            else:
                west, north, east = misses[x - 1], misses[x], misses[x + 1]
                usual = max(min(west, north), min(max(west, north), east))
                unit = bit_length(usual >> 2) if mood == 0 else 0
                size = min(bit_length((np.int64(west) + north + east) >> 1), _SIZES - 1)
                shape = (clip(bend_w >> unit, 2) * 5 + clip(bend_n >> unit, 2)) * 5 + clip(
                    (ne - n - across * smooth) >> unit, 2
                )
                shape = (shape * 3 + clip(across, 1)) * 3 + clip(down, 1) + _SHAPES // 2
                context, half = (mood * _SIZES + size) * _SHAPES + shape, 1 << unit >> 1
                residual = _code_residual(bits, model, context, size, (row[x] - expected + half) >> unit)
                if unit:
                    residual = (residual << unit) + code_plain(bits, unit, row[x] - expected + half) - half
                misses[x] = min(abs(residual), 1 << 30)
            row[x] = min(max(expected + residual, plane.lowest), plane.highest)
