"""What every sample model does at each step of the wavefront: load the pixels, code runs, and fill holes."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.counters import code_counted
from mscvideo._bitstream.predictive.bitstreams import Bitstreams
from mscvideo._bitstream.predictive.wavefront import Wavefront, window
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_count, bit_length, i64
from mscvideo._jit.vectors import Vector, load_row, maximum, minimum, store_row, to_bits, where

_LONG_RUN = 128  # pixels; from this length on, one flag per step says whether the run continues
_LONGEST_RUN = 1 << 14  # a run's length is counted up to this
STILL, FLAT = range(2)  # kinds of run: codes equal to the reference's, or to their anchors
RUN_STATE = 2 + 4 * 16  # entries: each kind's length in pixels, then the flag's counters

_first_three = window([(-1, 0), (0, -1), (1, -1)])
_hole_window = window([(0, 0), (-1, 0), (0, -1), (1, -1)])


class Channel(NamedTuple):
    """One channel of one stripe, as planes. An encoder's codes are there already; a decoder's are stored as read."""

    wavefront: Wavefront
    codes: np.ndarray  # int32
    reference: np.ndarray  # the previous frame's codes
    has_reference: bool  # if not, that plane is all zeros, and need not be read
    holes: np.ndarray  # int8
    lowest: int  # the range of valid codes
    highest: int
    runs: np.ndarray  # see RUN_STATE


class StepPixels(NamedTuple):
    """The pixels of one step."""

    at: int  # the step's row in a plane
    valid: Vector  # a condition: the pixel is not a hole
    codes: Vector  # a decoder must not use them
    colocated: Vector  # the reference's codes
    anchor: Vector  # the code of W, or failing that of N, or else of NE
    old_anchor: Vector  # the reference's code at the anchor
    hole_code: Vector  # the code given to a hole, so that later pixels can be predicted from it
    flat: Vector  # a condition: W, N and NE are equal
    still: Vector  # a condition: W, N and NE are as in the reference


@step
def clip(value: Vector, limit: Vector) -> Vector:
    return minimum(maximum(value, 0 - limit), limit)


@step
def pixels_at(channel: Channel, at: int) -> StepPixels:
    wrap = channel.wavefront.wrap
    hole, hole_w, hole_n, hole_ne = _hole_window(channel.holes, at, wrap)
    w, n, ne = _first_three(channel.codes, at, wrap)
    old_at = at if channel.has_reference else channel.wavefront.first  # the same zeros stay in the cache
    old_w, old_n, old_ne = _first_three(channel.reference, old_at, wrap)
    return StepPixels(
        at,
        hole == 0,
        load_row(channel.codes, at),
        load_row(channel.reference, old_at),
        where(hole_w == 0, w, where(hole_n == 0, n, ne)),
        where(hole_w == 0, old_w, where(hole_n == 0, old_n, old_ne)),
        where(hole_n == 0, n, where(hole_ne == 0, ne, where(hole_w == 0, w, n))),
        (w == n) & (n == ne),
        (w == old_w) & (n == old_n) & (ne == old_ne),
    )


@step
def code_run(channel: Channel, pixels: StepPixels, streams: Bitstreams) -> tuple[bool, Vector]:
    """Try to code a whole step as part of a long run. Returns whether the step is done, and if so its codes.

    A step that has only holes is done at no cost.
    """
    runs, valid = channel.runs, to_bits(pixels.valid)
    kind = FLAT if runs[FLAT] > runs[STILL] else STILL
    if not valid or runs[kind] < _LONG_RUN:
        return not valid, pixels.colocated
    codes = pixels.anchor if kind == FLAT else pixels.colocated
    likely = valid & ~to_bits(pixels.flat if kind == FLAT else pixels.still) == 0
    context = 2 + (bit_length(runs[kind]) << 2 | likely << 1 | kind)
    continues = i64(valid & to_bits(pixels.codes != codes) == 0)
    return code_counted(streams.coder, streams.packed, runs, context, continues) != 0, codes


@step
def store_step(channel: Channel, pixels: StepPixels, codes: Vector) -> None:
    """Store a step's codes and update the runs. Codes are clamped, since damaged data can give any."""
    store_row(
        channel.codes,
        pixels.at,
        where(pixels.valid, minimum(maximum(codes, channel.lowest), channel.highest), pixels.hole_code),
    )
    runs, valid = channel.runs, to_bits(pixels.valid)
    runs[STILL] = min(runs[STILL] + bit_count(valid), _LONGEST_RUN) * (valid & to_bits(codes != pixels.colocated) == 0)
    runs[FLAT] = min(runs[FLAT] + bit_count(valid), _LONGEST_RUN) * (valid & to_bits(codes != pixels.anchor) == 0)
