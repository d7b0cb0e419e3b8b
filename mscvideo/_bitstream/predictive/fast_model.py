"""The quick sample coder: a fixed predictor, and one adaptive symbol for its residual.

For the general-purpose backends it writes the residuals as plain bytes instead.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.counters import code_counted
from mscvideo._bitstream.entropy.symbols import Distributions, code_symbols, learn_symbols, new_distributions
from mscvideo._bitstream.predictive.steps import (
    Bits,
    Front,
    Plane,
    clip,
    code_low_bits,
    code_plain,
    code_run,
    finish,
    front_at,
    overrun,
)
from mscvideo._bitstream.predictive.wavefront import Course, window
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import (
    Vector,
    absolute,
    bit_lengths,
    broadcast,
    load_row,
    maximum,
    minimum,
    store_row,
    to_bits,
    where,
    zero_rows,
)

_ZERO, _ESCAPE = 7, 14  # symbols; the residuals from -7 to 6 have their own
_YOUNG = 1 << 15  # steps; after them, the distributions learn from one step in four
_LENGTHS = 31
_MOOD = 5 * 5 * 3 * 5 * 3  # contexts for each way of predicting
_STEEP, _STILL = 4, 5

_four = window([(-1, 0), (0, -1), (1, -1), (-1, -1)])


class Model(NamedTuple):
    distributions: Distributions
    lengths: np.ndarray  # counters for the bit length of a large residual
    misses: np.ndarray  # a plane of the residuals' bit lengths
    steps: np.ndarray  # one number: how many have had symbols
    spare: np.ndarray


class Forecast(NamedTuple):
    expected: Vector
    context: Vector
    unit: Vector  # this many low bits are plain


def new_model(course: Course) -> Model:
    return Model(
        new_distributions(6 * _MOOD),
        np.zeros(_LENGTHS, np.int32),
        course.new_plane(np.int8),
        np.zeros(1, np.int64),
        zero_rows(2, np.int32),
    )


@step
def _forecast(plane: Plane, misses: np.ndarray, front: Front) -> Forecast:
    w, n, ne, nw = _four(plane.codes, front.at, plane.course.wrap)
    miss_w, miss_n, miss_ne, miss_nw = _four(misses, front.at, plane.course.wrap)

    # The plane through W, N and NW; but unless the slope lasts, a value between W and N.
    across, ahead, down = n - nw, ne - n, w - nw
    steep = absolute(ahead - across) < absolute(across) >> 1
    expected = where(steep, n + down, minimum(maximum(n + down, minimum(w, n)), maximum(w, n)))
    shape = (clip(across, 2) * 5 + clip(where(steep, ahead - across, ahead), 2)) * 5 + clip(down, 2) + 62
    above = miss_n + miss_ne
    mood = (shape * 3 + (above > 0) + (above > 2)) * 3 + minimum(miss_w, 2)

    close = (front.here - expected > -2) & (front.here - expected < 2)
    way = where(front.still, where(close, 2 + front.here - expected, _STILL), where(steep, _STEEP, 0))
    unit = maximum((above + miss_w + miss_nw - 9) >> 2, 0)
    return Forecast(where(way == _STILL, front.here, expected), way * _MOOD + mood, where(way == _STILL, 0, unit))


@routine
def _code_bytes(bits: Bits, residuals: np.ndarray, lanes: int) -> None:
    """Signed, seven bits a byte."""
    while lanes:
        lane = lowest_bit(lanes)
        folded, found = (i64(residuals[lane]) << 1) ^ (residuals[lane] >> 31), 0
        for shift in range(0, 35, 7):
            byte = code_plain(bits, 8, folded >> shift & 127 | (folded >> shift > 127) << 7)
            found |= (byte & 127) << shift
            if byte < 128:
                break
        residuals[lane] = (found >> 1) ^ -(found & 1)
        lanes &= lanes - 1


@routine
def _code_large(bits: Bits, lengths: np.ndarray, residuals: np.ndarray, lanes: int) -> None:
    """What lies beyond the symbols: its bit length in unary, then its sign and its other bits."""
    while lanes:
        lane = lowest_bit(lanes)
        number, length = (i64(residuals[lane]) ^ (residuals[lane] >> 31)) - _ZERO + 1, 0
        while length < _LENGTHS and code_counted(bits.coder, bits.packed, lengths, length, i64(number >> length > 1)):
            length += 1
        found = code_plain(bits, length + 1, 2 * number + (residuals[lane] < 0))
        residuals[lane] = (_ZERO - 1 + (1 << length | found >> 1)) ^ -(found & 1)
        lanes &= lanes - 1


@step
def _code_residuals(bits: Bits, model: Model, valid: Vector, forecast: Forecast, residuals: Vector) -> Vector:
    spare, unit = model.spare, where(valid, forecast.unit, 0)
    half = 1 << unit >> 1
    coarse = (residuals + half) >> unit
    store_row(spare, 0, forecast.context)
    store_row(spare, 1, where((coarse >= -_ZERO) & (coarse < _ZERO), coarse + _ZERO, _ESCAPE))
    code_symbols(bits.coder, bits.packed, model.distributions, to_bits(valid), spare[0], spare[1])
    model.steps[0] += 1
    if model.steps[0] < _YOUNG or model.steps[0] & 3 == 0:
        learn_symbols(bits.coder, model.distributions, to_bits(valid), spare[0], spare[1])
    symbols = load_row(spare, 1)
    found, large = symbols - _ZERO, valid & (symbols == _ESCAPE)
    if to_bits(large):
        store_row(spare, 0, coarse)
        _code_large(bits, model.lengths, spare[0], to_bits(large))
        found = where(large, load_row(spare, 0), found)
    return (found << unit) + code_low_bits(bits, spare, unit, residuals + half) - half


@kernel
def code(plane: Plane, model: Model, bits: Bits, as_bytes: int | None) -> None:
    """`as_bytes` is None or 1, so that numba compiles only what the usual case needs."""
    plane, model, bits = view((plane, model, bits))
    for at in range(plane.course.first, plane.course.stop):
        if overrun(bits):
            return
        front = front_at(plane, at)
        settled, codes = code_run(plane, front, bits)
        residuals = broadcast(0)
        if not settled:
            forecast = _forecast(plane, model.misses, front)
            residuals = front.codes - forecast.expected
            if as_bytes is None:
                residuals = _code_residuals(bits, model, front.valid, forecast, residuals)
            else:
                store_row(model.spare, 0, residuals)
                _code_bytes(bits, model.spare[0], to_bits(front.valid))
                residuals = load_row(model.spare, 0)
            codes = forecast.expected + residuals
        store_row(model.misses, at, where(front.valid, minimum(bit_lengths(absolute(residuals)), 28), 0))
        finish(plane, front, codes)
