"""The full sample model, and its compact and extended forms: a code is a series of decisions that a network predicts.

Where the neighbourhood is flat, or unchanged since the reference, the first decision is whether a guess is right.
Otherwise, or after a wrong guess, the code is found relative to a linear prediction.

With `neural`, the full model becomes the dense one, and the extended model the deep one. numba drops the branches that
an argument of None rules out, so each of the four is compiled by itself.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.carryless_coder import POSITION
from mscvideo._bitstream.entropy.network import Network, NetworkCoder, new_network
from mscvideo._bitstream.predictive import binarisation, dense_distance, neighbours, neural_inputs
from mscvideo._bitstream.predictive.bitstreams import Bitstreams, code_low_bits, overrun
from mscvideo._bitstream.predictive.contexts import EXTENDED_CONTEXTS, FULL_CONTEXTS, LocalStats, ThresholdSearch
from mscvideo._bitstream.predictive.neighbours import NEAR, NEAR_IN_PAST, OUTER, PAST, TAPS, Neighbours
from mscvideo._bitstream.predictive.neural import Neural
from mscvideo._bitstream.predictive.steps import Channel, StepPixels, clip, code_run, pixels_at, store_step
from mscvideo._bitstream.predictive.wavefront import LAG, Wavefront, window
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import bit_count, bit_length
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    load_row,
    maximum,
    minimum,
    store_row,
    to_bits,
    where,
    zero_rows,
)

_COMPACT_ROW_BITS, _ROW_BITS, _EXTENDED_ROW_BITS = 10, 12, 14  # small tables stay in the cache
_WARM_UP = 1 << 16  # pixels; after them, the predictor adapts at one step in four
_MIN_STILL_HIT_RATE = 3700  # of 4096; above it, still pixels guess the reference's code

# The entries of `Model.state`
BYTES_CODED = 0  # the network's learning rate falls as they grow
STILL_HIT_RATE = 1  # of 4096: how often a still pixel has the reference's code
TRAINED_PIXELS = 2  # that the predictor has adapted to

_hole_window = window([(-1, 0), (0, -1), (1, -1), (-1, -1), (1, 0), (0, 1), (-2, 0), (0, -2)])
_log_error_window = window([(-1, 0), (0, -1), (-1, -1), (1, -1), (2, -1), (0, -2), (-2, 0), (0, 0)])
_error_window = window([(-1, 0), (0, -1)])
_LAGS = LAG * np.arange(ROW_LANES, dtype=np.int32)[None]


class Model(NamedTuple):
    network: Network
    weights: np.ndarray  # of the linear predictor
    state: np.ndarray
    log_errors: np.ndarray  # this and `errors` are planes; an entry lasts until a later frame replaces it
    errors: np.ndarray
    around: Neighbours  # this and `scratch` are working space
    scratch: np.ndarray


class Coded(NamedTuple):
    """A step's codes, and their prediction errors."""

    codes: Vector
    log_errors: Vector
    errors: Vector


def new_model(wavefront: Wavefront, extended: int | None, compact: bool) -> Model:
    row_bits = _COMPACT_ROW_BITS if compact else _ROW_BITS
    network_size = (FULL_CONTEXTS, row_bits) if extended is None else (EXTENDED_CONTEXTS, _EXTENDED_ROW_BITS)
    return Model(
        new_network(*network_size),
        np.zeros(TAPS, np.int32),
        np.zeros(3, np.int64),
        wavefront.new_plane(np.int8),
        wavefront.new_plane(np.int8),
        Neighbours(*(zero_rows(len(offsets), np.int32) for offsets in (NEAR, OUTER, PAST, NEAR))),
        zero_rows(2, np.int32),
    )


@step
def _local_stats(channel: Channel, model: Model, at: int) -> LocalStats:
    """The errors are averaged as logarithms, so that one large error at an edge counts for little."""
    first, _, period, wrap = channel.wavefront
    w, n, ne, nw, e, s, ww, nn = _hole_window(channel.holes, at, wrap)
    holes = w | n << 1 | ne << 2 | nw << 3 | e << 4 | s << 5 | (ww | nn) << 6
    w, n, nw, ne, nee, nn, ww, own = _log_error_window(model.log_errors, at, wrap)
    log_error = (2 * (w + n) + nw + ne + nee + nn + ww + own) * 205 >> 11
    column = (at - first) % period - load_row(view(_LAGS), 0)
    error_w, error_n = _error_window(model.errors, at, wrap)
    return LocalStats(at - first, where(column < 0, column + period, column), holes, log_error, error_w, error_n)


@step
def _code_distance(
    model: Model,
    network_coder: NetworkCoder,
    streams: Bitstreams,
    extended: int | None,
    dense: Neural | None,
    deep: Neural | None,
    stats: LocalStats,
    search: ThresholdSearch,
    lanes: Vector,
    codes: Vector,
) -> tuple[Vector, Vector]:
    if dense is None:
        found = binarisation.code_distance(network_coder, extended, deep, model.around, stats, search, lanes, codes)
    else:
        found = dense_distance.code(dense, streams, search, lanes, codes)
    return found


@step
def _code_from_prediction(
    model: Model,
    network_coder: NetworkCoder,
    streams: Bitstreams,
    extended: int | None,
    neural: Neural | None,
    pixels: StepPixels,
    stats: LocalStats,
    lanes: Vector,
    missed: Vector,
) -> Coded:
    """Code these lanes relative to the linear prediction, and adapt the predictor."""
    around, state, log_error = model.around, model.state, stats.log_error
    tolerance, scale = neighbours.surface_tolerance(around.near, log_error), maximum(log_error - 24, 0) >> 2
    deep, reach = None if extended is None else neural, tolerance if neural is None else 2 * tolerance
    anchor, far = binarisation.code_surface(
        network_coder, extended, deep, around, stats, lanes, pixels.anchor, reach, pixels.codes
    )
    expected = neighbours.predict(around, anchor, tolerance, scale, model.weights)
    drift = anchor - where(anchor == pixels.anchor, pixels.old_anchor, pixels.colocated)
    low_bits, origin = maximum(log_error - (8 if neural is None else 10), 0) >> 2, anchor + (expected >> 4)
    search = ThresholdSearch(low_bits, anchor, origin, expected & 15, far, drift, missed)
    if neural is not None:
        neural_inputs.keep_taps(neural, around.taps, scale)
    dense = neural if extended is None else None
    flip, distance = _code_distance(
        model, network_coder, streams, extended, dense, deep, stats, search, lanes, pixels.codes
    )
    distance += code_low_bits(streams, model.scratch, where(lanes, low_bits, 0), (pixels.codes - origin - 1) ^ flip)
    codes = origin + 1 + (distance ^ flip)

    errors = where(lanes, 16 * clip(codes - anchor, 1 << 24) - expected, 0)
    if extended is not None or state[TRAINED_PIXELS] < _WARM_UP or stats.step & 3 == 0:
        state[TRAINED_PIXELS] += bit_count(to_bits(lanes))
        rate_boost = 3 - bit_length(min(state[TRAINED_PIXELS] >> 10, 7))
        neighbours.adapt(
            around.taps, model.weights, clip(errors, neighbours.exp_of(log_error) + 4) >> scale, rate_boost
        )
    if neural is not None:
        store_row(neural.errors, pixels.at, clip(errors, minimum(16 * tolerance, 32767)))
    return Coded(codes, neighbours.log_of(absolute(clip(errors, 16 * tolerance))), clip(errors, 127))


@step
def _code_step(
    channel: Channel,
    model: Model,
    network_coder: NetworkCoder,
    streams: Bitstreams,
    extended: int | None,
    neural: Neural | None,
    pixels: StepPixels,
) -> Vector:
    """Code a step that no run covers, and return its codes."""
    around, state, stats = model.around, model.state, _local_stats(channel, model, pixels.at)
    neighbours.gather(extended, around, channel, pixels.at)
    if neural is not None:
        neural_inputs.gather(neural, extended, channel, around, model.log_errors, stats, pixels.at)
    flat = pixels.valid & (neighbours.beyond(around.near, TAPS, pixels.anchor, broadcast(0)) == 0)
    still = pixels.valid ^ flat
    for i in range(8):
        still &= load_row(around.near, i) == load_row(around.past, NEAR_IN_PAST + i)

    missed = guessed = flat | still if state[STILL_HIT_RATE] > _MIN_STILL_HIT_RATE else flat
    codes, log_errors, errors = where(flat, pixels.anchor, pixels.colocated), stats.log_error >> flat, broadcast(0)
    if to_bits(guessed):
        deep = None if extended is None else neural
        missed = binarisation.code_guess(
            network_coder, extended, deep, around, stats, guessed, still, codes, pixels.codes
        )
    lanes = (pixels.valid ^ guessed) | missed
    if to_bits(lanes):
        coded = _code_from_prediction(model, network_coder, streams, extended, neural, pixels, stats, lanes, missed)
        codes, log_errors = where(lanes, coded.codes, codes), where(lanes, coded.log_errors, log_errors)
        errors = coded.errors

    hits = bit_count(to_bits(still & (codes == pixels.colocated)))
    state[STILL_HIT_RATE] += (4096 * hits - state[STILL_HIT_RATE] * bit_count(to_bits(still))) >> 6
    store_row(model.log_errors, pixels.at, log_errors)
    store_row(model.errors, pixels.at, errors)
    return codes


@kernel
def code(channel: Channel, model: Model, streams: Bitstreams, extended: int | None, neural: Neural | None) -> None:
    """Write or read one channel of one stripe. `extended` is 1 or None."""
    channel, model, streams = view((channel, model, streams))
    final_rate = 18 if extended is None else 11
    for at in range(channel.wavefront.first, channel.wavefront.stop):
        if overrun(streams):
            return
        pixels = pixels_at(channel, at)
        done, codes = code_run(channel, pixels, streams)
        if not done:
            rate = final_rate + 5 * 4096 * final_rate // (model.state[BYTES_CODED] + streams.coder[POSITION] + 4096)
            if neural is not None:
                rate = neural.network_rate
            network_coder = NetworkCoder(model.network, rate, streams.coder, streams.packed)
            codes = _code_step(channel, model, network_coder, streams, extended, view(neural), pixels)
        store_step(channel, pixels, codes)
    model.state[BYTES_CODED] += streams.coder[POSITION]
