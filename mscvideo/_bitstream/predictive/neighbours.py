"""The full model's neighbourhood of a pixel, and its adaptive linear predictor.

Predictions and errors are in sixteenths of a code. A *log error* is about 4 log2(1 + |error| / 4).
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive.steps import Channel, clip
from mscvideo._bitstream.predictive.wavefront import window
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import (
    Vector,
    absolute,
    bit_lengths,
    broadcast,
    load_row,
    maximum,
    minimum,
    store_row,
    total,
    where,
)

# Offsets (dx, dy): NEAR and OUTER in this frame, PAST in the reference
NEAR = [(-1, 0), (0, -1), (1, -1), (-1, -1), (-2, 0), (0, -2), (1, -2), (2, -1)]
NEAR += [(-2, -1), (-1, -2), (2, -2), (-2, -2), (-3, 0), (0, -3), (3, -1), (-3, -1)]
OUTER = [(1, -3), (-1, -3), (-4, 0), (0, -4), (3, -2), (-3, -2), (2, -3), (-2, -3)]
PAST = [(0, 0), (1, 0), (0, 1), (-1, 1), (1, 1), *NEAR[:8]]
W, N, NE, NW, WW, NN, NNE = range(7)  # indices into NEAR
NEAR_IN_PAST = 5  # where NEAR begins in PAST
TAPS = len(NEAR)

_near, _outer, _past = window(NEAR), window(OUTER), window(PAST)
_OFFSETS = np.array(NEAR, np.int32)


class Neighbours(NamedTuple):
    """Matrices with a row for each neighbour and a column for each lane."""

    near: np.ndarray
    outer: np.ndarray  # for the extended model only
    past: np.ndarray
    taps: np.ndarray  # the linear predictor's inputs


@step
def gather(extended: int | None, around: Neighbours, channel: Channel, at: int) -> None:
    codes, wrap = channel.codes, channel.wavefront.wrap
    for i, lanes in enumerate(_near(codes, at, wrap)):
        store_row(around.near, i, lanes)
    if channel.has_reference:  # until then, `past` keeps the zeros that it was made with
        for i, lanes in enumerate(_past(channel.reference, at, wrap)):
            store_row(around.past, i, lanes)
    if extended is not None:
        for i, lanes in enumerate(_outer(codes, at, wrap)):
            store_row(around.outer, i, lanes)


@step
def above(rows: np.ndarray, count: int, threshold: Vector) -> Vector:
    """A bit for each of the first `count` neighbours: whether it is above the threshold."""
    bits = broadcast(0)
    for i in range(count):
        bits = where(load_row(rows, i) > threshold, bits | 1 << i, bits)
    return bits


@step
def beyond(rows: np.ndarray, count: int, centre: Vector, tolerance: Vector) -> Vector:
    """A bit for each of the first `count` neighbours: whether it is more than `tolerance` from `centre`."""
    bits = broadcast(0)
    for i in range(count):
        bits = where(absolute(load_row(rows, i) - centre) > tolerance, bits | 1 << i, bits)
    return bits


@step
def midway(first: Vector, second: Vector) -> Vector:
    """The mean, rounded down, computed so that it cannot overflow."""
    return (first >> 1) + (second >> 1) + (first & second & 1)


@step
def log_of(error: Vector) -> Vector:
    """The log error for an absolute error."""
    length = bit_lengths(error + 4)
    return 4 * length + ((error + 4) >> (length - 3) & 3) - 12


@step
def exp_of(log_error: Vector) -> Vector:
    """The least absolute error with this log error, plus 1."""
    return ((4 + (log_error & 3)) << (log_error >> 2)) - 3


@step
def _gap(near: np.ndarray, first: int, second: int) -> Vector:
    return absolute(clip(load_row(near, first) - load_row(near, second), 1 << 19))


@step
def surface_tolerance(near: np.ndarray, log_error: Vector) -> Vector:
    """How far apart two codes of one surface can be, given the local slope and error."""
    across = minimum(minimum(_gap(near, W, WW), _gap(near, N, NW)), _gap(near, NE, N))
    down = minimum(minimum(_gap(near, N, NN), _gap(near, W, NW)), _gap(near, NE, NNE))
    return minimum(2 + 3 * maximum(across, down) + (exp_of(log_error) >> 2), 1 << 21)


@step
def predict(around: Neighbours, anchor: Vector, limit: Vector, scale: Vector, weights: np.ndarray) -> Vector:
    """The prediction less the anchor. Neighbours more than twice `limit` from the anchor count as equal to it.

    A plane is fitted to the nearest neighbours, and a weighted sum of taps corrects it. A tap is a neighbour's height
    above that plane; taps 0 and 1 are the plane's slopes instead.
    """
    taps, offsets = around.taps, view(_OFFSETS)
    for i in range(TAPS):
        gap = load_row(around.near, i) - anchor
        store_row(taps, i, where(clip(gap, 2 * limit) == gap, gap << 4, 0))
    w, n, nw = load_row(taps, W), load_row(taps, N), load_row(taps, NW)
    across = ((load_row(taps, NE) - nw + w - load_row(taps, WW)) >> 4) * 85 >> 4
    down = (w - nw + n - load_row(taps, NN)) >> 1
    base = (w + across + n + down) >> 1
    sums = broadcast(0)
    for i in range(TAPS):
        tap = (load_row(taps, i) - base) * i64(i > N) - offsets[i, 0] * across - offsets[i, 1] * down
        tap = clip(tap >> scale, 2047)
        store_row(taps, i, tap)
        sums += tap * (weights[i] >> 6)
    return base + (sums >> 14 << scale)


@step
def adapt(taps: np.ndarray, weights: np.ndarray, errors: Vector, rate_boost: int) -> None:
    """One step of normalised least mean squares, summed over the lanes. A weight of 2**20 is 1."""
    size = broadcast(0)
    for i in range(TAPS):
        size += absolute(load_row(taps, i))
    size >>= 1
    gain = clip(errors, 2047) << 19 >> (bit_lengths(size * size + 65536) - 7 - rate_boost)
    for i in range(TAPS):
        change = (total(load_row(taps, i) * gain) + 512) >> 10
        weights[i] = min(max(weights[i] + change, -(1 << 21)), 1 << 21)
