"""The fast sample model: a fixed predictor, and one adaptive symbol for each residual.

For the `lpaq2` and `zstd` backends it writes the residuals as bytes instead, which the backend then packs. The
interleaved model is the same with a coder for each lane, which takes half the time and about 50 bytes more.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy import rans
from mscvideo._bitstream.entropy.carryless_coder import CDF_TOTAL, HIGH, LOW, code_symbols
from mscvideo._bitstream.entropy.counters import code_counted
from mscvideo._bitstream.entropy.distributions import (
    Distributions,
    find_symbols,
    learn_symbols,
    new_distributions,
    spans_of,
)
from mscvideo._bitstream.entropy.rans import Rans
from mscvideo._bitstream.predictive.bitstreams import Bitstreams, code_low_bits, code_raw, overrun
from mscvideo._bitstream.predictive.steps import Channel, StepPixels, clip, code_run, pixels_at, store_step
from mscvideo._bitstream.predictive.wavefront import Wavefront, window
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
_WARM_UP = 1 << 15  # steps; after them, the distributions learn from one step in four
_DITHER = 0x9E3779B1  # makes a random number of the count of steps
MAX_ROUNDS = 3  # of the interleaved coders in one step: a symbol, and up to 25 low bits
_MAX_PREFIX = 31  # the longest unary prefix of an escape
_LOCAL_CONTEXTS = 5 * 5 * 5 * 3 * 3  # three gradients and two sizes of residual, for each mode
# Prediction modes. 0 is the median predictor. Modes 1 to 3 are for a still pixel whose spatial prediction is within 1
# of the reference's code; any other still pixel is predicted by that code.
_STEEP, _STILL = 4, 5
_MODES = 6

_nearest_four = window([(-1, 0), (0, -1), (1, -1), (-1, -1)])


class Model(NamedTuple):
    distributions: Distributions
    escape_counters: np.ndarray  # for the bit length of a large residual
    residual_sizes: np.ndarray  # a plane of the residuals' bit lengths
    steps: np.ndarray  # one number: the steps that have coded symbols
    scratch: np.ndarray


class Prediction(NamedTuple):
    expected: Vector
    context: Vector
    low_bits: Vector  # this many low bits of the residual are raw


def new_model(wavefront: Wavefront) -> Model:
    return Model(
        new_distributions(_MODES * _LOCAL_CONTEXTS),
        np.zeros(_MAX_PREFIX, np.int32),
        wavefront.new_plane(np.int8),
        np.zeros(1, np.int64),
        zero_rows(2, np.int32),
    )


@step
def _predict(channel: Channel, residual_sizes: np.ndarray, pixels: StepPixels) -> Prediction:
    w, n, ne, nw = _nearest_four(channel.codes, pixels.at, channel.wavefront.wrap)
    size_w, size_n, size_ne, size_nw = _nearest_four(residual_sizes, pixels.at, channel.wavefront.wrap)

    # Where the slope continues to NE, the plane through W, N and NW. Elsewhere JPEG-LS's median predictor.
    across, ahead, down = n - nw, ne - n, w - nw
    steep = absolute(ahead - across) < absolute(across) >> 1
    expected = where(steep, n + down, minimum(maximum(n + down, minimum(w, n)), maximum(w, n)))
    gradients = (clip(across, 2) * 5 + clip(where(steep, ahead - across, ahead), 2)) * 5 + clip(down, 2) + 62
    above = size_n + size_ne
    local_context = (gradients * 3 + (above > 0) + (above > 2)) * 3 + minimum(size_w, 2)

    close = (pixels.colocated - expected > -2) & (pixels.colocated - expected < 2)
    mode = where(pixels.still, where(close, 2 + pixels.colocated - expected, _STILL), where(steep, _STEEP, 0))
    low_bits = maximum((above + size_w + size_nw - 9) >> 2, 0)
    return Prediction(
        where(mode == _STILL, pixels.colocated, expected),
        mode * _LOCAL_CONTEXTS + local_context,
        where(mode == _STILL, 0, low_bits),
    )


@routine
def _code_bytes(streams: Bitstreams, residuals: np.ndarray, lanes: int) -> None:
    """Each lane's residual as a signed varint, in the raw bits."""
    while lanes:
        lane = lowest_bit(lanes)
        folded, coded = (i64(residuals[lane]) << 1) ^ (residuals[lane] >> 31), 0
        for shift in range(0, 35, 7):
            byte = code_raw(streams, 8, folded >> shift & 127 | (folded >> shift > 127) << 7)
            coded |= (byte & 127) << shift
            if byte < 128:
                break
        residuals[lane] = (coded >> 1) ^ -(coded & 1)
        lanes &= lanes - 1


@routine
def _code_escapes(streams: Bitstreams, escape_counters: np.ndarray, residuals: np.ndarray, lanes: int) -> None:
    """Residuals too large for a symbol, in Exp-Golomb form: the bit length in unary, then the sign and the rest raw."""
    while lanes:
        lane = lowest_bit(lanes)
        number, length = (i64(residuals[lane]) ^ (residuals[lane] >> 31)) - _ZERO + 1, 0
        while length < _MAX_PREFIX and code_counted(
            streams.coder, streams.packed, escape_counters, length, i64(number >> length > 1)
        ):
            length += 1
        coded = code_raw(streams, length + 1, 2 * number + (residuals[lane] < 0))
        residuals[lane] = (_ZERO - 1 + (1 << length | coded >> 1)) ^ -(coded & 1)
        lanes &= lanes - 1


@step
def _code_symbols(streams: Bitstreams, model: Model, valid: Vector, contexts: Vector, symbols: Vector) -> Vector:
    scratch, coder, (cdfs, flat_cdfs, _) = model.scratch, streams.coder, model.distributions
    store_row(scratch, 0, contexts)
    store_row(scratch, 1, symbols)
    code_symbols(coder, streams.packed, cdfs, flat_cdfs, to_bits(valid), scratch[0], scratch[1])
    if model.steps[0] < _WARM_UP or model.steps[0] & 3 == 0:
        learn_symbols(model.distributions, to_bits(valid), scratch[0], scratch[1], coder[HIGH] - coder[LOW])
    return load_row(scratch, 1)


@step
def _code_interleaved(lanes: Rans, model: Model, valid: Vector, contexts: Vector, symbols: Vector) -> Vector:
    scratch, distributions = model.scratch, model.distributions
    store_row(scratch, 0, contexts)
    store_row(
        scratch, 1, where(valid, minimum(rans.slots(lanes), CDF_TOTAL - 2) if rans.is_reading(lanes) else symbols, 0)
    )
    if rans.is_reading(lanes):
        find_symbols(distributions, to_bits(valid), scratch[0], scratch[1])
    symbols = load_row(scratch, 1)
    starts, sizes = spans_of(distributions, contexts, symbols)
    rans.code_round(lanes, where(valid, starts, 0), where(valid, sizes, CDF_TOTAL))
    learn_symbols(distributions, to_bits(valid), scratch[0], scratch[1], model.steps[0] * _DITHER >> 8)
    return symbols


@step
def _code_residuals(
    streams: Bitstreams, lanes: Rans | None, model: Model, valid: Vector, prediction: Prediction, residuals: Vector
) -> Vector:
    """Each residual as a symbol for its high part, an escape if that is large, and raw low bits."""
    scratch, low_bits = model.scratch, where(valid, prediction.low_bits, 0)
    half = 1 << low_bits >> 1
    coarse = (residuals + half) >> low_bits
    symbols = where((coarse >= -_ZERO) & (coarse < _ZERO), coarse + _ZERO, _ESCAPE)
    model.steps[0] += 1
    if lanes is None:
        symbols = _code_symbols(streams, model, valid, prediction.context, symbols)
    else:
        symbols = _code_interleaved(lanes, model, valid, prediction.context, symbols)
    coded, escaped = symbols - _ZERO, valid & (symbols == _ESCAPE)
    if to_bits(escaped):
        store_row(scratch, 0, coarse)
        _code_escapes(streams, model.escape_counters, scratch[0], to_bits(escaped))
        coded = where(escaped, load_row(scratch, 0), coded)
    if lanes is None:
        low = code_low_bits(streams, scratch, low_bits, residuals + half)
    else:
        low = rans.code_plain_bits(lanes, low_bits, residuals + half)
    return (coded << low_bits) + low - half


@kernel
def code(channel: Channel, model: Model, streams: Bitstreams, as_bytes: int | None, lanes: Rans | None) -> None:
    """Write or read one channel of one stripe. `as_bytes` is 1 or None; numba drops what None rules out."""
    channel, model, streams = view((channel, model, streams))
    for at in range(channel.wavefront.first, channel.wavefront.stop):
        if overrun(streams):
            return
        pixels = pixels_at(channel, at)
        done, codes = code_run(channel, pixels, streams)
        residuals = broadcast(0)
        if not done:
            prediction = _predict(channel, model.residual_sizes, pixels)
            residuals = pixels.codes - prediction.expected
            if as_bytes is None:
                residuals = _code_residuals(streams, view(lanes), model, pixels.valid, prediction, residuals)
            else:
                store_row(model.scratch, 0, residuals)
                _code_bytes(streams, model.scratch[0], to_bits(pixels.valid))
                residuals = load_row(model.scratch, 0)
            codes = prediction.expected + residuals
        store_row(model.residual_sizes, at, where(pixels.valid, minimum(bit_lengths(absolute(residuals)), 28), 0))
        store_step(channel, pixels, codes)
