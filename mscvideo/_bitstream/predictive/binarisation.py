"""Narrows down a step's codes: first the surface that each lies on, then threshold by threshold from a prediction."""

from typing import NamedTuple

from mscvideo._bitstream.entropy.network import Decider, decide_lanes
from mscvideo._bitstream.predictive import contexts
from mscvideo._bitstream.predictive.contexts import HALVE, MORE, SURFACE, USUAL, WALK, Site, Walk
from mscvideo._bitstream.predictive.neighbours import Ring, above, beyond, midway
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import ROW_LANES, Vector, broadcast, from_bits, load_row, minimum, to_bits, where

_LONGEST = 1 << 30  # such a span passes every code that is left


class Surface(NamedTuple):
    anchor: Vector  # a neighbour's code on this surface
    far: Vector  # a bit for each of the nearest eight neighbours that lies on another


@routine
def ask(decider: Decider, thorough: int | None, lanes: Vector, wanted: Vector) -> Vector:
    """A guess or a surface, whose contexts are in place."""
    count = USUAL if thorough is None else USUAL + 4
    return from_bits(decide_lanes(decider, count, to_bits(lanes), to_bits(wanted), False))


@step
def choose_surface(
    decider: Decider,
    thorough: int | None,
    ring: Ring,
    site: Site,
    lanes: Vector,
    anchor: Vector,
    reach: Vector,
    codes: Vector,
) -> Surface:
    """Offer up to two neighbours as a better anchor."""
    far, candidates = beyond(ring.near, 8, anchor, reach), where(lanes, 255, 0)
    for asked in range(2):
        others, other = far & candidates, anchor
        if not to_bits(others != 0):
            break
        for i in range(7, -1, -1):
            other = where(others & (1 << i) != 0, load_row(ring.near, i), other)
        middle, falling = midway(anchor, other), other < anchor
        contexts.for_surface(decider.network, thorough, ring, site, SURFACE + (asked > 0), anchor, other)
        moves = ask(decider, thorough, others != 0, (codes > middle) ^ falling)
        candidates &= above(ring.near, 8, middle) ^ where(moves ^ falling, 0, 255)
        anchor = where(moves, other, anchor)
        far = beyond(ring.near, 8, anchor, reach)
    return Surface(anchor, far)


@step
def walk(
    decider: Decider, thorough: int | None, ring: Ring, site: Site, fixed: Walk, lanes: Vector, codes: Vector
) -> tuple[Vector, Vector]:
    """Gives -1 where the code is not above the origin, and how far it lies on its side, but for the low `unit` bits.

    After the side it steps on, ever faster, until the code is passed. Then it halves what is left.
    """
    count = USUAL if thorough is None else MORE
    rest = codes - fixed.origin - 1
    flip, distance, smallest = where(fixed.anchor > fixed.origin, -1, 0), rest ^ (rest >> 31), 1 << fixed.unit

    # To save time, one hidden layer also answers the first step.
    contexts.for_threshold(decider.network, thorough, ring, site, fixed, broadcast(WALK), broadcast(0), flip)
    wanted = to_bits((rest ^ flip) >= 0) | to_bits(distance >= smallest) << ROW_LANES
    answers = decide_lanes(decider, count, to_bits(lanes), wanted, thorough is None)
    flip = where(from_bits(answers), flip, flip ^ -1)
    passed, span, stage = broadcast(0), smallest, broadcast(WALK + 1)
    if thorough is None:
        lanes = from_bits(answers >> ROW_LANES)
        passed, stage = where(lanes, smallest, 0), stage + 1

    while to_bits(lanes):
        contexts.for_threshold(decider.network, thorough, ring, site, fixed, stage, (flip | 1) * (passed + span), flip)
        further = from_bits(decide_lanes(decider, count, to_bits(lanes), to_bits(distance - passed >= span), False))
        passed += where(further, span, 0)
        span = where(further & (stage >= WALK + 3), span << 1, span)
        stage = where(further & (stage != HALVE) & (span < _LONGEST), minimum(stage + 1, WALK + 8), HALVE)
        span = where(stage == HALVE, span >> 1, span)
        lanes &= span >= smallest
    return flip, passed
