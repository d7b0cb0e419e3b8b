"""The contexts of the strong coder's three questions.

A threshold's main context is the same question asked of the neighbours, which suits stairs and noise alike. Questions
that look downwards are mirrored, so both directions learn together. `thorough` is None but for the best preset; numba
then drops what only that needs.
"""

from typing import NamedTuple

from mscvideo._bitstream.entropy.network import Network, place
from mscvideo._bitstream.predictive.neighbours import Ring, above, beyond, midway
from mscvideo._bitstream.predictive.steps import clip
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import (
    Vector,
    absolute,
    bit_counts,
    bit_lengths,
    broadcast,
    load_row,
    minimum,
    store_row,
    where,
)

GUESS, SURFACE, HALVE, WALK = 0, 2, 4, 5  # stages; all but HALVE have variants above them
USUAL, MORE = 6, 16  # contexts


class Site(NamedTuple):
    step: int
    column: Vector
    holes: Vector  # a bit for each of W, N, NE, NW, E, S, and WW or NN
    level: Vector
    error_w: Vector
    error_n: Vector


class Walk(NamedTuple):
    """What stays the same for all the thresholds of one pixel."""

    unit: Vector  # a power of two's exponent
    anchor: Vector
    origin: Vector  # the prediction's whole part
    fraction: Vector
    far: Vector  # a bit for each neighbour on another surface
    drift: Vector  # how far the anchor has moved since the reference
    missed: Vector  # a test: a guess was wrong


@step
def _grade(value: Vector) -> Vector:
    """Four steps an octave of 16 + |value|, and the sign."""
    size = absolute(clip(value, 1023)) + 16
    length = bit_lengths(size)
    return (4 * length + (size >> (length - 3)) - 24) << 1 | (value < 0)


@step
def _use(network: Network, first: int, stage: Vector, contexts: tuple[Vector, ...]) -> None:
    for i, context in enumerate(contexts):
        store_row(network.places, first + i, place(network, first + i, stage << 27 | context))


@step
def for_guess(network: Network, thorough: int | None, ring: Ring, site: Site, stage: Vector, guess: Vector) -> None:
    """Does the code differ from the guess?"""
    here, zero = load_row(ring.past, 0), broadcast(0)
    past = beyond(ring.past, 13, here, zero)
    moved = beyond(ring.near, 16, guess, zero)
    usual = (
        site.level << 7 | site.holes,
        guess & 4095,
        bit_counts(past) << 5 | bit_counts(moved),
        moved,
        (past >> 1 & 255) << 3 | clip(here - guess, 3) & 7,
        broadcast(site.step >> 4),
    )
    _use(network, 0, stage, usual)
    if thorough is not None:
        more = site.column, beyond(ring.outer, 8, guess, zero), above(ring.outer, 8, guess), past
        _use(network, USUAL, stage, more)


@step
def for_surface(
    network: Network, thorough: int | None, ring: Ring, site: Site, stage: int, anchor: Vector, other: Vector
) -> None:
    """Is the code nearer to another neighbour's than to the anchor?"""
    middle, mirror = midway(anchor, other), where(other < anchor, 0xFFFF, 0)
    near = above(ring.near, 16, middle) ^ mirror
    past, gap = above(ring.past, 7, middle) ^ mirror, _grade(8 * clip(other - anchor, 128))
    usual = (
        (near & 15) << 7 | site.holes,
        near & 4095,
        (near & 7) << 4 | gap >> 2,
        (near >> 12) << 8 | bit_counts(near) << 3 | near & 7,
        (past & 127) << 2 | near & 3,
        (near & 63) << 4 | minimum(site.level >> 1, 7) << 1 | gap & 1,
    )
    _use(network, 0, broadcast(stage), usual)
    if thorough is not None:
        outer = above(ring.outer, 8, middle) ^ (mirror & 255)
        more = near, outer << 16 | near, site.step >> 4 << 2 | near >> 1 & 3, (anchor & 4095) << 1 | gap & 1
        _use(network, USUAL, broadcast(stage), more)


@routine
def for_threshold(
    network: Network,
    thorough: int | None,
    ring: Ring,
    site: Site,
    walk: Walk,
    stage: Vector,
    offset: Vector,
    flip: Vector,
) -> None:
    """Is the code above origin + offset; or, where `flip` is -1, not above it?"""
    stage += where(walk.missed, 16, 0)
    threshold, mirror, stride = walk.origin + offset, flip & 0xFFFF, (flip | 1) << walk.unit
    near, past = above(ring.near, 16, threshold) ^ mirror, above(ring.past, 7, threshold - walk.drift) ^ mirror
    ahead, behind = above(ring.near, 16, threshold + stride) ^ mirror, above(ring.near, 16, threshold - stride) ^ mirror
    apart = ahead | (behind ^ 0xFFFF)
    lead = _grade(4 * (flip | 1) * (((walk.fraction - 8) >> walk.unit) - 16 * clip(offset >> walk.unit, 64)))
    old = clip(((load_row(ring.past, 0) - threshold - 1) ^ flip) >> walk.unit, 3) & 7
    counts = bit_counts(near) >> 1 << 8 | bit_counts(ahead) >> 1 << 4 | bit_counts(behind) >> 1
    leanings = (clip((site.error_w ^ flip) >> 3, 2) & 7) << 3 | clip((site.error_n ^ flip) >> 3, 2) & 7
    usual = (
        (walk.far & 15) << 12 | lead << 6 | site.level >> 1,
        near & 4095,
        (apart & 255) << 2 | near & 3,
        counts << 2 | near & 3,
        (past & 127) << 5 | old << 2 | near & 3,
        lead << 10 | leanings << 4 | site.holes & 15,
    )
    _use(network, 0, stage, usual)
    if thorough is not None:
        outer, coarse, sign = above(ring.outer, 8, threshold) ^ (flip & 255), lead & 61, flip & 1
        errors = (_grade(2 * site.error_w) & 61) << 6 | _grade(2 * site.error_n) & 61
        more = (
            near,
            (walk.far & 63) << 12 | (apart & 63) << 6 | near & 63,
            coarse << 9 | (site.holes >> 4) << 6 | (apart & 3) << 4 | near & 15,
            coarse << 6 | old << 3 | clip((walk.drift >> walk.unit) * (flip | 1), 2) & 7,
            (errors ^ (65 & flip)) << 2 | near & 3,
            bit_counts(near) << 7 | bit_counts(outer) << 2 | near & 3,
            (outer & 63) << 10 | near & 0x2EF,
            (threshold & 4095) << 1 | sign,
            site.column << 1 | sign,
            site.step >> 4 << 1 | sign,
        )
        _use(network, USUAL, stage, more)
