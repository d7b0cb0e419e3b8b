"""The full model's contexts, for its three kinds of binary decision: guess, surface and threshold.

A threshold's main context is the same comparison applied to the neighbours, which suits staircases and noise alike.
Downward comparisons are mirrored, so that both directions share their statistics. `extended` is 1 for the extended
model and otherwise None, for which numba drops the extra contexts at compile time.
"""

from typing import NamedTuple

from mscvideo._bitstream.entropy.network import Network, row_of
from mscvideo._bitstream.predictive.neighbours import Neighbours, above, beyond, midway
from mscvideo._bitstream.predictive.steps import clip
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    bit_counts,
    bit_lengths,
    broadcast,
    load_row,
    minimum,
    store_wide,
    where,
)

# A decision's stage, which is a part of each of its contexts
GUESS = 0  # plus 1 where the guess is the reference's code
SURFACE = 2  # plus 1 for the second candidate
BISECT = 4
SIDE = 5
FIRST_STEP, FIRST_DOUBLING, LAST_STEP = 6, 8, 13  # each step away from the prediction has the next stage
_AFTER_WRONG_GUESS = 16  # added to a threshold's stage

FULL_CONTEXTS = 6
EXTENDED_CONTEXTS = 16  # for a threshold
EXTENDED_CHOICE_CONTEXTS = 10  # for a guess or a surface


class LocalStats(NamedTuple):
    """The position of a step's pixels, and the holes and errors around them."""

    step: int  # counted from the stripe's first
    column: Vector
    holes: Vector  # a bit for each of W, N, NE, NW, E, S, and WW or NN
    log_error: Vector  # the neighbours' mean
    error_w: Vector  # the signed prediction errors at W and N
    error_n: Vector


class ThresholdSearch(NamedTuple):
    """What stays the same for all the thresholds of one pixel."""

    low_bits: Vector  # this many low bits of the distance are raw
    anchor: Vector
    origin: Vector  # the prediction's whole part
    fraction: Vector  # the rest of it, in sixteenths
    far: Vector  # a bit for each neighbour on another surface
    drift: Vector  # the anchor's change since the reference
    missed: Vector  # a condition: a guess was wrong


@step
def _log_bucket(value: Vector) -> Vector:
    """Quantise a value: four buckets for each octave of 16 + |value|, with the sign in bit 0."""
    size = absolute(clip(value, 1023)) + 16
    length = bit_lengths(size)
    return (4 * length + (size >> (length - 3)) - 24) << 1 | (value < 0)


@step
def _select(network: Network, first: int, stage: Vector, contexts: tuple[Vector, ...]) -> None:
    """Select the network's rows for these contexts, which are numbered from `first`."""
    for i, context in enumerate(contexts):
        store_wide(network.selected, (first + i) * ROW_LANES, row_of(network, first + i, stage << 27 | context))


@step
def for_guess(
    network: Network, extended: int | None, around: Neighbours, stats: LocalStats, stage: Vector, guess: Vector
) -> None:
    """Select the contexts for whether the code differs from the guess."""
    colocated, zero = load_row(around.past, 0), broadcast(0)
    past = beyond(around.past, 13, colocated, zero)
    moved = beyond(around.near, 16, guess, zero)
    common = (
        stats.log_error << 7 | stats.holes,
        guess & 4095,
        bit_counts(past) << 5 | bit_counts(moved),
        moved,
        (past >> 1 & 255) << 3 | clip(colocated - guess, 3) & 7,
        broadcast(stats.step >> 4),
    )
    _select(network, 0, stage, common)
    if extended is not None:
        extra = stats.column, beyond(around.outer, 8, guess, zero), above(around.outer, 8, guess), past
        _select(network, FULL_CONTEXTS, stage, extra)


@step
def for_surface(
    network: Network,
    extended: int | None,
    around: Neighbours,
    stats: LocalStats,
    stage: int,
    anchor: Vector,
    other: Vector,
) -> None:
    """Select the contexts for whether the code is nearer to `other`, a neighbour's code, than to the anchor."""
    middle, mirror = midway(anchor, other), where(other < anchor, 0xFFFF, 0)
    near = above(around.near, 16, middle) ^ mirror
    past, gap = above(around.past, 7, middle) ^ mirror, _log_bucket(8 * clip(other - anchor, 128))
    common = (
        (near & 15) << 7 | stats.holes,
        near & 4095,
        (near & 7) << 4 | gap >> 2,
        (near >> 12) << 8 | bit_counts(near) << 3 | near & 7,
        (past & 127) << 2 | near & 3,
        (near & 63) << 4 | minimum(stats.log_error >> 1, 7) << 1 | gap & 1,
    )
    _select(network, 0, broadcast(stage), common)
    if extended is not None:
        outer = above(around.outer, 8, middle) ^ (mirror & 255)
        extra = near, outer << 16 | near, stats.step >> 4 << 2 | near >> 1 & 3, (anchor & 4095) << 1 | gap & 1
        _select(network, FULL_CONTEXTS, broadcast(stage), extra)


@routine
def for_threshold(
    network: Network,
    extended: int | None,
    around: Neighbours,
    stats: LocalStats,
    search: ThresholdSearch,
    stage: Vector,
    offset: Vector,
    flip: Vector,
) -> None:
    """Select the contexts for whether the code is above origin + offset; or, where `flip` is -1, not above it."""
    stage += where(search.missed, _AFTER_WRONG_GUESS, 0)
    threshold, mirror, stride = search.origin + offset, flip & 0xFFFF, (flip | 1) << search.low_bits
    near, past = above(around.near, 16, threshold) ^ mirror, above(around.past, 7, threshold - search.drift) ^ mirror
    ahead = above(around.near, 16, threshold + stride) ^ mirror
    behind = above(around.near, 16, threshold - stride) ^ mirror
    apart = ahead | (behind ^ 0xFFFF)  # the neighbours that are more than a stride from the threshold
    distance = _log_bucket(
        4 * (flip | 1) * (((search.fraction - 8) >> search.low_bits) - 16 * clip(offset >> search.low_bits, 64))
    )
    old = clip(((load_row(around.past, 0) - threshold - 1) ^ flip) >> search.low_bits, 3) & 7
    counts = bit_counts(near) >> 1 << 8 | bit_counts(ahead) >> 1 << 4 | bit_counts(behind) >> 1
    error_signs = (clip((stats.error_w ^ flip) >> 3, 2) & 7) << 3 | clip((stats.error_n ^ flip) >> 3, 2) & 7
    common = (
        (search.far & 15) << 12 | distance << 6 | stats.log_error >> 1,
        near & 4095,
        (apart & 255) << 2 | near & 3,
        counts << 2 | near & 3,
        (past & 127) << 5 | old << 2 | near & 3,
        distance << 10 | error_signs << 4 | stats.holes & 15,
    )
    _select(network, 0, stage, common)
    if extended is not None:
        outer, coarse, sign = above(around.outer, 8, threshold) ^ (flip & 255), distance & 61, flip & 1
        errors = (_log_bucket(2 * stats.error_w) & 61) << 6 | _log_bucket(2 * stats.error_n) & 61
        extra = (
            near,
            (search.far & 63) << 12 | (apart & 63) << 6 | near & 63,
            coarse << 9 | (stats.holes >> 4) << 6 | (apart & 3) << 4 | near & 15,
            coarse << 6 | old << 3 | clip((search.drift >> search.low_bits) * (flip | 1), 2) & 7,
            (errors ^ (65 & flip)) << 2 | near & 3,
            bit_counts(near) << 7 | bit_counts(outer) << 2 | near & 3,
            (outer & 63) << 10 | near & 0x2EF,
            (threshold & 4095) << 1 | sign,
            stats.column << 1 | sign,
            stats.step >> 4 << 1 | sign,
        )
        _select(network, FULL_CONTEXTS, stage, extra)
