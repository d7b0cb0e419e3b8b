"""The full model's binarisation: the surface that a code lies on, then its side of the prediction and its distance."""

from typing import NamedTuple

from mscvideo._bitstream.entropy.network import NetworkCoder, code_decisions
from mscvideo._bitstream.predictive import contexts, deep_decisions
from mscvideo._bitstream.predictive.contexts import (
    BISECT,
    EXTENDED_CHOICE_CONTEXTS,
    EXTENDED_CONTEXTS,
    FIRST_DOUBLING,
    FIRST_STEP,
    FULL_CONTEXTS,
    GUESS,
    LAST_STEP,
    SIDE,
    SURFACE,
    LocalStats,
    ThresholdSearch,
)
from mscvideo._bitstream.predictive.neighbours import Neighbours, above, beyond, midway
from mscvideo._bitstream.predictive.neural import Neural
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import ROW_LANES, Vector, broadcast, from_bits, load_row, minimum, to_bits, where

_MAX_SPAN = 1 << 30  # a step of this size passes every code that is left


class Surface(NamedTuple):
    anchor: Vector  # a neighbour's code on this surface
    far: Vector  # a bit for each of the nearest eight neighbours that lies on another


@routine
def _code_choice(network_coder: NetworkCoder, extended: int | None, lanes: Vector, decisions: Vector) -> Vector:
    """Code a guess's or a surface's decision in each of the lanes. Its contexts must be selected already."""
    count = FULL_CONTEXTS if extended is None else EXTENDED_CHOICE_CONTEXTS
    return from_bits(code_decisions(network_coder, count, to_bits(lanes), to_bits(decisions), False))


@step
def code_guess(
    network_coder: NetworkCoder,
    extended: int | None,
    deep: Neural | None,
    around: Neighbours,
    stats: LocalStats,
    lanes: Vector,
    still: Vector,
    guess: Vector,
    codes: Vector,
) -> Vector:
    """Code whether the guess is wrong."""
    contexts.for_guess(network_coder.network, extended, around, stats, GUESS + still, guess)
    if deep is None:
        missed = _code_choice(network_coder, extended, lanes, codes != guess)
    else:
        missed = deep_decisions.code_guess(deep, network_coder, GUESS + still, guess, lanes, codes != guess)
    return missed


@step
def code_surface(
    network_coder: NetworkCoder,
    extended: int | None,
    deep: Neural | None,
    around: Neighbours,
    stats: LocalStats,
    lanes: Vector,
    anchor: Vector,
    tolerance: Vector,
    codes: Vector,
) -> Surface:
    """For up to two neighbours on other surfaces, code whether that neighbour replaces the anchor."""
    far, candidates = beyond(around.near, 8, anchor, tolerance), where(lanes, 255, 0)
    for attempt in range(2):
        others, other = far & candidates, anchor
        if not to_bits(others != 0):
            break
        for i in range(7, -1, -1):
            other = where(others & (1 << i) != 0, load_row(around.near, i), other)
        middle, falling = midway(anchor, other), other < anchor
        contexts.for_surface(network_coder.network, extended, around, stats, SURFACE + (attempt > 0), anchor, other)
        nearer = (codes > middle) ^ falling
        if deep is None:
            moves = _code_choice(network_coder, extended, others != 0, nearer)
        else:
            moves = deep_decisions.code_surface(deep, network_coder, attempt, anchor, other, others != 0, nearer)
        candidates &= above(around.near, 8, middle) ^ where(moves ^ falling, 0, 255)
        anchor = where(moves, other, anchor)
        far = beyond(around.near, 8, anchor, tolerance)
    return Surface(anchor, far)


@step
def code_distance(
    network_coder: NetworkCoder,
    extended: int | None,
    deep: Neural | None,
    around: Neighbours,
    stats: LocalStats,
    search: ThresholdSearch,
    lanes: Vector,
    codes: Vector,
) -> tuple[Vector, Vector]:
    """Code each code's side of the origin and its distance from it, except for the distance's raw low bits.

    Returns the side, as 0 for above and -1 for not above, and the distance. That is found by exponential search: steps
    away from the origin, which soon double in size, until one passes the code; then bisection.
    """
    count = FULL_CONTEXTS if extended is None else EXTENDED_CONTEXTS
    rest = codes - search.origin - 1
    flip, distance, smallest = where(search.anchor > search.origin, -1, 0), rest ^ (rest >> 31), 1 << search.low_bits

    # To save time, the full model codes the side and the first step from one hidden layer.
    contexts.for_threshold(network_coder.network, extended, around, stats, search, broadcast(SIDE), broadcast(0), flip)
    decisions = to_bits((rest ^ flip) >= 0) | to_bits(distance >= smallest) << ROW_LANES
    if deep is None:
        coded = code_decisions(network_coder, count, to_bits(lanes), decisions, extended is None)
    else:
        coded = deep_decisions.code_side(deep, network_coder, search, flip, lanes, decisions)
    flip = where(from_bits(coded), flip, flip ^ -1)
    passed, span, stage = broadcast(0), smallest, broadcast(FIRST_STEP)
    if extended is None:
        lanes = from_bits(coded >> ROW_LANES)
        passed, stage = where(lanes, smallest, 0), stage + 1

    while to_bits(lanes):
        offset = (flip | 1) * (passed + span)
        contexts.for_threshold(network_coder.network, extended, around, stats, search, stage, offset, flip)
        decisions = to_bits(distance - passed >= span)
        if deep is None:
            coded = code_decisions(network_coder, count, to_bits(lanes), decisions, False)
        else:
            coded = deep_decisions.code_step(deep, network_coder, search, stage, offset, flip, lanes, decisions)
        further = from_bits(coded)
        passed += where(further, span, 0)
        span = where(further & (stage >= FIRST_DOUBLING), span << 1, span)
        stage = where(further & (stage != BISECT) & (span < _MAX_SPAN), minimum(stage + 1, LAST_STEP), BISECT)
        span = where(stage == BISECT, span >> 1, span)
        lanes &= span >= smallest
    return flip, passed
