"""The quick sample coder: a fixed predictor, and one adaptive symbol for its residual.

For the general-purpose backends it writes the residuals as plain bytes instead.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.bitwise import DECODING
from mscvideo._entropy.counters import code_counted
from mscvideo._entropy.symbols import Distributions, code_symbol, new_distributions
from mscvideo._kernel import kernel, routine, step
from mscvideo._lean import i32, i64, lean
from mscvideo._predictive.planes import PAD, ROW_COUNTERS, Bits, Plane, begin_row, clip, code_plain, fill_hole, overrun
from mscvideo._vectors import bit_length

_ZERO, _ESCAPE = 7, 15  # symbols
_LENGTHS = 34
_MOOD = 5 * 5 * 3 * 5 * 3  # contexts for each way of predicting
_STEEP, _STILL = 4, 5


class Model(NamedTuple):
    distributions: Distributions
    lengths: np.ndarray  # counters for the bit length of a large residual
    counters: np.ndarray
    contexts: np.ndarray  # the rest is for each pixel of a row; see _prepare
    flags: np.ndarray
    misses: np.ndarray  # the residuals' magnitudes; they last until the next row's replace them


def new_model(shape: tuple[int, ...]) -> Model:
    sizes = _LENGTHS, ROW_COUNTERS, shape[1], shape[1], shape[1]
    return Model(new_distributions(6 * _MOOD), *(np.zeros(size, np.int32) for size in sizes))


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
def _code_large(bits: Bits, lengths: np.ndarray, residual: int) -> int:
    """What lies beyond the symbols: its bit length in unary, then its other bits and its sign."""
    number, length = abs(residual) - _ZERO, 0
    while length < _LENGTHS and code_counted(bits.coder, bits.packed, lengths, length, i64(number >> length > 1)):
        length += 1
    found = code_plain(bits, length + 1, 2 * number + (residual < 0))
    return (_ZERO + (1 << length | found >> 1)) * (1 - 2 * (found & 1))


@step
def _code_residual(bits: Bits, model: Model, context: int, unit: int, residual: int) -> int:
    """The low `unit` bits are plain."""
    half = 1 << unit >> 1
    coarse = (residual + half) >> unit
    symbol = code_symbol(
        bits.coder, bits.packed, model.distributions, context, coarse + _ZERO if abs(coarse) <= _ZERO else _ESCAPE
    )
    coarse = _code_large(bits, model.lengths, coarse) if symbol == _ESCAPE else symbol - _ZERO
    return (coarse << unit) + code_plain(bits, unit, residual + half) - half if unit else coarse


@routine
def _prepare(up: np.ndarray, old: np.ndarray, misses: np.ndarray, contexts: np.ndarray, flags: np.ndarray) -> None:
    """All that the row above decides, in a loop that vectorises. The pixel is i + 1, so no index is negative."""
    for i in range(len(up) - 2):
        across, ahead = i32(up[i + 1] - up[i]), i32(up[i + 2] - up[i + 1])
        bend, miss = i32(ahead - across), i32(misses[i + 1] + misses[i + 2])
        steep = abs(bend) < i32(abs(across) >> 1)
        shape = _nearly(across) * 5 + _nearly(bend if steep else ahead) + 12
        contexts[i + 1] = (shape * 3 + (miss > 0) + (miss > 2)) * 15 + 6 + _STEEP * _MOOD * steep
        still = (up[i] == old[i]) & (up[i + 1] == old[i + 1]) & (up[i + 2] == old[i + 2])
        flags[i + 1] = min(miss, i32(misses[i] + misses[i + 1])) >> 4 << 2 | still << 1 | steep


@step
def _nearly(value: np.int32) -> np.int32:
    return min(max(value, i32(-2)), i32(2))


@kernel
def code(plane: Plane, model: Model, bits: Bits, as_bytes: bool) -> None:
    plane, model, bits = lean((plane, model, bits))
    for y in range(PAD, plane.codes.shape[0] - PAD):
        if overrun(bits) or begin_row(plane, bits, model.counters, y):
            continue
        row, up, holes, old = plane.codes[y], plane.codes[y - 1], plane.holes[y], plane.reference[y]
        _prepare(up, plane.reference[y - 1], model.misses, model.contexts, model.flags)
        miss = 0
        for i in range(len(row) - 2 * PAD):
            x = i + PAD
            if holes[x]:
                fill_hole(plane, y, x)
                continue
            # The plane through W, N and NW; but unless the slope lasts, a value between W and N.
            w, n, flags = i64(row[x - 1]), i64(up[x]), i64(model.flags[x])
            down, unit = w - up[x - 1], bit_length(flags >> 2)
            slack = (flags & 1) << 40
            expected = min(max(n + down, min(w, n) - slack), max(w, n) + slack)
            context = model.contexts[x] + 3 * clip(down, 2) + min(miss, 2)
            if flags & 3 == 2 and w == old[x - 1] and abs(old[x] - expected) <= 1:
                context += (2 + old[x] - expected) * _MOOD
            elif flags & 2 and w == old[x - 1]:
                context, expected, unit = context % _MOOD + _STILL * _MOOD, i64(old[x]), 0
            if as_bytes:
                residual = _code_bytes(bits, row[x] - expected)
            else:
                residual = _code_residual(bits, model, context, unit, row[x] - expected)
            miss = model.misses[x] = min(abs(residual), 1 << 28)
            if bits.coder[DECODING]:
                row[x] = min(max(expected + residual, plane.lowest), plane.highest)
