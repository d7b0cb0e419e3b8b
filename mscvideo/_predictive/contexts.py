"""The contexts of the strong coder's three questions.

A threshold's main context is the same question asked of the neighbours, which suits stairs and noise alike. Questions
that look downwards are mirrored, so both directions learn together. `thorough` is None but for the best preset; numba
then drops what only that needs.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mscvideo._kernel import step
from mscvideo._lanes import Lanes, as_bits, bit_count, clip_to_bytes, lane
from mscvideo._predictive.neighbours import HERE, relative
from mscvideo._predictive.planes import clip

GUESS, SURFACE, HALVE, WALK = 0, 2, 4, 5  # stages; all but HALVE have variants above them

# Four steps an octave of 16 + value.
_GRADES = np.array([min(4 * v.bit_length() + (v >> (v.bit_length() - 3)) - 24, 31) for v in range(16, 1040)], np.uint8)


class Ring(NamedTuple):
    """The neighbours' codes, or how far they lie above some code."""

    near: Lanes
    outer: Lanes
    past: Lanes


class Site(NamedTuple):
    x: int
    y: int
    holes: int  # a bit for each of W, N, NE, NW, E, S, and WW or NN
    level: int
    error_w: int
    error_n: int


class Walk(NamedTuple):
    """What stays the same for all the thresholds of one pixel."""

    ring: Ring  # as bytes, in units above the origin
    origin: int
    unit: int  # a power of two's exponent
    expected: int
    far: int  # a bit for each neighbour on another surface
    drift: int  # how far the anchor has moved since the reference, in units


@intrinsic
def _chosen(_: Any, thorough: Any, usual: Any, more: Any) -> Any:
    """The usual contexts, and the others too unless `thorough` is None."""
    kind = types.UniTuple(types.int64, len(usual) + len(more) * (thorough != types.none))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        items = [item for group in values[1:] for item in cgutils.unpack_tuple(builder, group)]
        return context.make_tuple(builder, kind, items[: len(kind)])

    return kind(thorough, *(types.UniTuple(types.int64, len(group)) for group in (usual, more))), emit


@step
def _grade(value: int) -> int:
    return _GRADES[min(abs(value), 1023) & 1023] << 1 | (value < 0)


@step
def for_guess(thorough: int | None, ring: Ring, site: Site, stage: int, guess: int) -> tuple[int, ...]:
    """Does the code differ from the guess?"""
    s, here = stage << 27, lane(ring.past, HERE)
    outer, past = as_bits(ring.outer != guess), as_bits(ring.past != here)
    usual = (
        s | site.level << 7 | site.holes,
        s | outer,
        s | bit_count(outer) << 5 | bit_count(past),
        s | guess & 4095,
        s | (past >> 9 & 15) << 7 | (past & 15) << 3 | clip(here - guess, 3) & 7,
        s | (site.y >> 4) << 12 | site.x >> 4,
    )
    return _chosen(thorough, usual, (s | site.x, s | site.y, s | as_bits(ring.outer > guess), s | past))


@step
def for_surface(thorough: int | None, ring: Ring, site: Site, stage: int, anchor: int, other: int) -> tuple[int, ...]:
    """Is the code nearer to another neighbour's than to the anchor?"""
    s, middle, mirror = stage << 27, (anchor + other) >> 1, 0xFFFF * (other < anchor)
    near, outer = as_bits(ring.near > middle) ^ mirror, as_bits(ring.outer > middle) ^ mirror
    past, gap = as_bits(ring.past > middle) ^ mirror, _grade(8 * (other - anchor))
    usual = (
        s | (near & 15) << 7 | site.holes,
        s | near & 4095,
        s | (near & 7) << 4 | gap >> 2,
        s | (near & 7) << 10 | bit_count(near) << 5 | bit_count(outer),
        s | (past >> 8 & 31) << 4 | (past & 3) << 2 | near & 3,
        s | (near & 63) << 4 | min(site.level >> 1, 7) << 1 | gap & 1,
    )
    place = (site.y >> 4) << 14 | (site.x >> 4) << 2 | near >> 1 & 3
    more = s | near, s | (outer & 255) << 16 | near, s | place, s | (anchor & 4095) << 1 | gap & 1
    return _chosen(thorough, usual, more)


@step
def start_walk(ring: Ring, origin: int, unit: int, expected: int, far: int, drift: int) -> Walk:
    near, outer = clip_to_bytes((ring.near - origin) >> unit), clip_to_bytes((ring.outer - origin) >> unit)
    past = clip_to_bytes((ring.past - (origin - drift)) >> unit)
    return Walk(Ring(near, outer, past), origin, unit, expected, far, clip(drift >> unit, 99))


@step
def for_threshold(
    thorough: int | None, walk: Walk, site: Site, stage: int, threshold: int, flip: int
) -> tuple[int, ...]:
    """Is the code above the threshold; or, if flipped, not above it?"""
    s, ring, mirror = stage << 27, walk.ring, -flip & 0xFFFF
    at = clip((threshold - walk.origin) >> walk.unit, 125)
    near, past = as_bits(ring.near > at) ^ mirror, as_bits(ring.past > at) ^ mirror
    beyond = as_bits(ring.near > at + 1 - 2 * flip) ^ mirror
    behind = as_bits(ring.near > at - 1 + 2 * flip) ^ mirror
    apart = beyond | ~behind
    lead = ((walk.expected - 16 * threshold - 8) ^ -flip) + flip
    score, offset = _grade(relative(lead, site.level)), _grade(4 * lead)
    old = clip((lane(ring.past, HERE) - at - 1 - walk.drift) ^ -flip, 3) & 7
    counts = bit_count(near) >> 1 << 8 | bit_count(beyond) >> 1 << 4 | bit_count(behind) >> 1
    leanings = (clip((site.error_w ^ -flip) >> 3, 2) & 7) << 3 | clip((site.error_n ^ -flip) >> 3, 2) & 7
    usual = (
        s | (walk.far & 15) << 12 | score << 6 | site.level >> 1,
        s | near & 4095,
        s | (apart & 255) << 2 | near & 3,
        s | counts << 2 | near & 3,
        s | (past >> 8 & 31) << 7 | old << 4 | (past & 3) << 2 | near & 3,
        s | offset << 10 | leanings << 4 | site.holes & 15,
    )
    outer, coarse = as_bits(ring.outer > at) ^ mirror, score >> 2 << 1 | score & 1
    errors = (_grade(2 * site.error_w) & 61) << 6 | _grade(2 * site.error_n) & 61
    more = (
        s | near,
        s | (walk.far & 63) << 12 | (apart & 63) << 6 | near & 63,
        s | coarse << 9 | (site.holes >> 4) << 6 | (apart & 3) << 4 | near & 15,
        s | coarse << 6 | old << 3 | clip(walk.drift * (1 - 2 * flip), 2) & 7,
        s | (errors ^ 65 * flip) << 2 | near & 3,
        s | bit_count(near) << 7 | bit_count(outer) << 2 | near & 3,
        s | (outer & 63) << 10 | near & 0x2EF,
        s | (threshold & 4095) << 1 | flip,
        s | site.x << 1 | flip,
        s | (site.y >> 4) << 12 | (site.x >> 4) << 1 | flip,
    )
    return _chosen(thorough, usual, more)
