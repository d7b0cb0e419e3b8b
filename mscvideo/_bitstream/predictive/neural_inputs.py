"""The perceptrons' inputs. Codes are seen from a decision's threshold, mirrored and scaled to suit that decision."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.predictive.contexts import LocalStats
from mscvideo._bitstream.predictive.neighbours import NEAR, NEAR_IN_PAST, NW, TAPS, N, Neighbours, W
from mscvideo._bitstream.predictive.neural import Neural
from mscvideo._bitstream.predictive.steps import Channel, clip
from mscvideo._bitstream.predictive.wavefront import LAG, window
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import ROW_LANES, Vector, absolute, broadcast, load_row, minimum, store_row, where

# Where each kind of input starts
_CODES, _TAPS, _ERRORS, _LOG_ERRORS, _HOLES, _LEVEL, _ONE, _QUESTION = 0, 20, 36, 44, 52, 58, 59, 60
_PLACE, _WIDE = 64, 72  # for the deep model only

_WIDE_OFFSETS = sorted(
    ((dx, dy) for dy in range(-6, 1) for dx in range(-6, 7) if -24 <= dx + LAG * dy < 0 and (dx, dy) not in NEAR),
    key=lambda offset: (offset[0] ** 2 + offset[1] ** 2, offset[1], offset[0]),
)[:56]

_wide = window(_WIDE_OFFSETS)
_errors = window([*NEAR[:6], (0, 0), (0, 1)])
_log_errors = window([*NEAR[:4], (2, -1), (0, 0), (1, 0), (0, 1)])
_LANES = np.arange(ROW_LANES, dtype=np.int32)[None]


class Question(NamedTuple):
    """A decision, as the perceptrons see it."""

    centre: Vector  # the code that it compares with
    flip: Vector  # -1 where all is mirrored
    shift: Vector  # the bits by which differences are scaled down
    distance: Vector  # of the prediction, in sixteenths
    missed: Vector  # 1 after a wrong guess


@step
def _squash(value: Vector) -> Vector:
    """Compress sixteenths of a code to an input: steeply near 0, and ever less so further out."""
    size = minimum(absolute(value), 4096)
    size = minimum(minimum(size << 3, 128 + 4 * size), minimum(320 + size, 512 + (size >> 3)))
    return where(value < 0, 0 - size, size)


@step
def gather(
    neural: Neural,
    extended: int | None,
    channel: Channel,
    around: Neighbours,
    log_errors: np.ndarray,
    stats: LocalStats,
    at: int,
) -> None:
    """Collect what is known before a step's first decision, and clear the step's errors."""
    known, wrap, near, past = neural.known, channel.wavefront.wrap, around.near, around.past
    for i in range(TAPS):
        store_row(known, _CODES + i, load_row(near, i))
        store_row(known, _TAPS + i, broadcast(0))
    colocated = load_row(past, 0)
    w = load_row(near, W) - load_row(past, NEAR_IN_PAST + W)
    n = load_row(near, N) - load_row(past, NEAR_IN_PAST + N)
    nw = load_row(near, NW) - load_row(past, NEAR_IN_PAST + NW)
    for i, lanes in enumerate((colocated, colocated + w, colocated + n, colocated + w + n - nw)):
        store_row(known, _CODES + TAPS + i, lanes)
    for i, lanes in enumerate(_errors(neural.errors, at, wrap)):
        store_row(known, _ERRORS + i, lanes)
    store_row(neural.errors, at, broadcast(0))
    for i, lanes in enumerate(_log_errors(log_errors, at, wrap)):
        store_row(known, _LOG_ERRORS + i, clip(32 * (lanes - stats.log_error), 1023))
    for i in range(_LEVEL - _HOLES):
        store_row(known, _HOLES + i, 256 * (stats.holes >> i & 1))
    store_row(known, _LEVEL, 32 * minimum(stats.log_error, 32) - 256)
    store_row(known, _ONE, broadcast(256))
    if extended is not None:
        row = load_row(view(_LANES), 0)
        for i in range(4):
            store_row(known, _PLACE + i, 256 * (stats.column & (2 << i) - 1 == 0))
            store_row(known, _PLACE + 4 + i, 256 * (row & (2 << i) - 1 == 0))
        for i, lanes in enumerate(_wide(channel.codes, at, wrap)):
            store_row(known, _WIDE + i, lanes)


@step
def keep_taps(neural: Neural, taps: np.ndarray, scale: Vector) -> None:
    """Add the linear predictor's taps, which are 0 for the decisions before it."""
    for i in range(TAPS):
        store_row(neural.known, _TAPS + i, load_row(taps, i) << scale)


@step
def _compared(codes: Vector, question: Question, guess: bool) -> Vector:
    """Positive for codes that equal a guess, or that lie beyond a threshold."""
    gap = clip(codes - question.centre, 1 << 26) << 4
    return _squash((8 - absolute(gap) if guess else (gap - 8 ^ question.flip) - question.flip) >> question.shift)


@routine
def describe(neural: Neural, question: Question, guess: bool) -> None:
    """Write the inputs for a decision in each lane."""
    known, inputs, (_, flip, shift, distance, missed) = neural.known, neural.nets.inputs, question
    for i in range(_CODES, _TAPS):
        store_row(inputs, i, _compared(load_row(known, i), question, guess))
    for i in range(_TAPS, _LOG_ERRORS):
        store_row(inputs, i, _squash((load_row(known, i) ^ flip) - flip >> shift))
    for i in range(_LOG_ERRORS, min(_WIDE, len(known))):
        store_row(inputs, i, load_row(known, i))
    for i, lanes in enumerate((_squash(distance >> shift), 128 * minimum(shift, 6), 128 + 256 * flip, 256 * missed)):
        store_row(inputs, _QUESTION + i, lanes)
    for i in range(_WIDE, len(known)):  # These are many and alike. At full size they would dominate the learning.
        store_row(inputs, i, _compared(load_row(known, i), question, guess) >> 1)
