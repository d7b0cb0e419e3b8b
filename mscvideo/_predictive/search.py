"""Narrows down one code: first the surface that it lies on, then threshold by threshold from a prediction."""

from typing import NamedTuple

from mscvideo._entropy.network import Network, answer, decide, hidden_layer, learn
from mscvideo._kernel import step
from mscvideo._lanes import as_bits, lane, magnitude
from mscvideo._lean import i64
from mscvideo._predictive import contexts
from mscvideo._predictive.contexts import HALVE, SURFACE, WALK, Ring, Site
from mscvideo._vectors import bit_length


class Surface(NamedTuple):
    low: int  # the code lies from here to `high`
    high: int
    anchor: int  # a neighbour's code on this surface
    far: int  # a bit for each neighbour on another


class Interval(NamedTuple):
    """A walk's progress, and its next question."""

    low: int
    high: int
    threshold: int
    stage: int
    flip: int
    stride: int
    asked: int


@step
def choose_surface(
    network: Network,
    thorough: int | None,
    ring: Ring,
    site: Site,
    low: int,
    high: int,
    anchor: int,
    reach: int,
    code: int,
) -> Surface:
    asked, far = 0, as_bits(magnitude(ring.near - anchor) > reach)
    while far & 255 and asked < 3:
        others = far & 255 & ~(as_bits(ring.near < low) | as_bits(ring.near > high))
        if not others:
            break
        other = lane(ring.near, bit_length(others & -others) - 1)
        middle, rising = (anchor + other) >> 1, other > anchor
        asking = contexts.for_surface(thorough, ring, site, SURFACE + (asked > 0), anchor, other)
        moves = decide(network, asking, i64((code > middle) == rising))
        low, high = (middle + 1, high) if moves == rising else (low, middle)
        if moves:
            anchor, far = other, as_bits(magnitude(ring.near - other) > reach)
        asked += 1
    return Surface(low, high, anchor, far)


@step
def _open(now: Interval, unit: int) -> bool:
    """What is left takes plain bits once it is a power of two, and no more than a unit."""
    return (now.high - now.low) >> unit != 0 or (now.high - now.low + 1) & (now.high - now.low) != 0


@step
def _narrowed(now: Interval, bit: int) -> Interval:
    """Step on, ever faster, until the code is passed. Then halve what is left."""
    above = bit ^ now.flip
    low, high = (now.threshold + 1, now.high) if above else (now.low, now.threshold)
    flip, asked = now.flip if now.asked else 1 - above, now.asked + 1
    stride = now.stride << (asked > 3 and now.stage != HALVE)
    if 2 * stride > high - low + 1:
        return Interval(low, high, (low + high) >> 1, HALVE, flip, stride, asked)
    return Interval(low, high, high - stride if flip else low + stride - 1, WALK + min(asked, 8), flip, stride, asked)


@step
def walk(
    network: Network,
    thorough: int | None,
    ring: Ring,
    site: Site,
    surface: Surface,
    drift: int,
    expected: int,
    missed: int,
    code: int,
) -> tuple[int, int]:
    """The ends of the interval that holds the code. To save time, one hidden layer answers two questions."""
    unit, threshold = max(site.level - 16, 0) >> 2, min(max(expected >> 4, surface.low), surface.high - 1)
    fixed = contexts.start_walk(ring, threshold + 1, unit, expected, surface.far, drift)
    now = Interval(surface.low, surface.high, threshold, WALK, i64(surface.anchor > threshold), 1 << unit, 0)
    while _open(now, unit):
        asking = contexts.for_threshold(thorough, fixed, site, now.stage | missed << 4, now.threshold, now.flip)
        hidden = hidden_layer(network, asking)
        bit, change = answer(network, hidden, 0, (code > now.threshold) ^ now.flip)
        now = _narrowed(now, bit)
        if thorough is None and _open(now, unit):
            bit, more = answer(network, hidden, 1 + bit, (code > now.threshold) ^ now.flip)
            now, change = _narrowed(now, bit), change + more
        learn(network, asking, hidden, change)
    return now.low, now.high
