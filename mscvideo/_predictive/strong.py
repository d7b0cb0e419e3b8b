"""The strong sample coder. It finds each code by questions, whose answers a network predicts.

Where all is flat or still, it starts with a guess. Next it chooses among the surfaces that meet at the pixel. Then it
walks outwards from a linear prediction, threshold by threshold.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.bitwise import POSITION
from mscvideo._entropy.network import Network, answer, decide, hidden_layer, learn, new_rows
from mscvideo._kernel import kernel, routine, step
from mscvideo._lanes import COUNT, as_bits, bit_length, lane, magnitude
from mscvideo._predictive import contexts
from mscvideo._predictive.neighbours import (
    HERE,
    NE,
    SPREADS,
    N,
    W,
    adapt,
    clip,
    gather_near,
    gather_outer,
    gather_past,
    level_of,
    predict,
    reach_of,
    relative,
)
from mscvideo._predictive.planes import PAD, ROW_COUNTERS, Bits, Plane, begin_row, code_plain, fill_hole
from mscvideo._predictive.contexts import GUESS, HALVE, SURFACE, WALK, Ring, Site

KINDS = 24  # of neighbourhood; each has its own linear predictor
LEVEL, ERROR, HABIT = range(3)  # what is noted at each pixel
SPENT, TRUST, PULL, TAUGHT = range(4)
_ROW_BITS, _THOROUGH_ROW_BITS = 11, 14  # small tables stay in the cache


class Model(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray
    counters: np.ndarray
    state: np.ndarray  # bytes coded; how often stillness lasts; the habit's weight; each kind's pixels so far
    notes: np.ndarray  # [what, y, x]; they last until the next frame's pixel replaces them
    prepared: np.ndarray  # for each pixel of the row: its holes, and above them a part of its level


def new_model(shape: tuple[int, ...], thorough: int | None) -> Model:
    return Model(
        new_rows(6, _ROW_BITS) if thorough is None else new_rows(16, _THOROUGH_ROW_BITS),
        np.zeros((KINDS, COUNT), np.int32),
        np.zeros(ROW_COUNTERS, np.int32),
        np.zeros(TAUGHT + KINDS, np.int64),
        np.zeros((3, *shape), np.int32),
        np.zeros(shape[1], np.int32),
    )


class Search(NamedTuple):
    """What is known of the code so far."""

    low: int
    high: int
    anchor: int  # a neighbour's code, on the same surface
    far: int


@routine
def _prepare(holes: np.ndarray, levels: np.ndarray, prepared: np.ndarray, y: int) -> None:
    row, up, down, top = holes[y], holes[y - 1], holes[y + 1], holes[y - 2]
    own, above, highest = levels[y], levels[y - 1], levels[y - 2]
    for i in range(len(prepared) - 4):  # i + 2 is the pixel: numba can then tell that no index is negative
        around = row[i + 1] | up[i + 2] << 1 | up[i + 3] << 2 | up[i + 1] << 3 | row[i + 3] << 4 | down[i + 2] << 5
        level = above[i + 1] + 2 * above[i + 2] + above[i + 3] + above[i + 4] + highest[i + 2] + own[i + 2]
        prepared[i + 2] = level << 7 | (row[i] | top[i + 2]) << 6 | around


@step
def _choose_surface(
    network: Network, thorough: int | None, ring: Ring, site: Site, search: Search, reach: int, code: int
) -> Search:
    low, high, anchor, far = search
    asked = 0
    while far & 255 and asked < 3:
        others = far & 255 & ~(as_bits(ring.near < low) | as_bits(ring.near > high))
        if not others:
            break
        other = lane(ring.near, bit_length(others & -others) - 1)
        middle, rising = (anchor + other) >> 1, other > anchor
        stage = SURFACE + (asked > 0)
        asking = contexts.for_surface(thorough, ring, site, stage, anchor, other)
        moves = decide(network, asking, np.int64((code > middle) == rising))
        low, high = (middle + 1, high) if moves == rising else (low, middle)
        if moves:
            anchor, far = other, as_bits(magnitude(ring.near - other) > reach)
        asked += 1
    return Search(low, high, anchor, far)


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
def _open(now: Interval, unit: int) -> bool:
    """What is left is plain bits once it is a power of two, and no more than a unit."""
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
def _walk(
    network: Network,
    thorough: int | None,
    ring: Ring,
    site: Site,
    search: Search,
    drift: int,
    expected: int,
    missed: int,
    code: int,
) -> Interval:
    unit, threshold = max(site.level - 16, 0) >> 2, min(max(expected >> 4, search.low), search.high - 1)
    walk = contexts.start_walk(ring, threshold + 1, unit, expected, search.far, drift)
    now = Interval(search.low, search.high, threshold, WALK, np.int64(search.anchor > threshold), 1 << unit, 0)
    while _open(now, unit):
        asking = contexts.for_threshold(thorough, walk, site, now.stage | missed << 4, now.threshold, now.flip)
        hidden = hidden_layer(network, asking)
        bit, change = answer(network, hidden, 0, (code > now.threshold) ^ now.flip)
        now = _narrowed(now, bit)
        if thorough is None and _open(now, unit):
            bit, more = answer(network, hidden, 1 + bit, (code > now.threshold) ^ now.flip)
            now, change = _narrowed(now, bit), change + more
        learn(network, asking, hidden, change)
    return now


@step
def _code_pixel(plane: Plane, model: Model, network: Network, bits: Bits, thorough: int | None, y: int, x: int) -> None:
    codes, state, at = plane.codes[y], model.state, np.uint64(x)
    levels, errors, habits = model.notes[LEVEL, y], model.notes[ERROR, y], model.notes[HABIT, y]
    holes = model.prepared[at] & 127
    level = ((model.prepared[at] >> 7) + 2 * levels[x - 1] + levels[x - 2]) * 205 >> 11
    site = Site(x, y, holes, level, np.int64(errors[x - 1]), np.int64(model.notes[ERROR, y - 1, x]))
    ring = Ring(gather_near(plane.codes, y, x), gather_outer(plane.codes, y, x), gather_past(plane.reference, y, x))
    anchor, old = lane(ring.near, W), lane(ring.past, W)
    if holes & 1:
        anchor, old = (
            (lane(ring.near, NE), lane(ring.past, NE)) if holes & 2 else (lane(ring.near, N), lane(ring.past, N))
        )
    anchor, here, code = min(max(anchor, plane.lowest), plane.highest), lane(ring.past, HERE), np.int64(codes[at])

    flat = as_bits(ring.near != anchor) == 0
    still = not flat and as_bits(ring.near != ring.past) & 255 == 0
    missed = 0
    if flat or (still and state[TRUST] > 3500):
        guess = anchor if flat else min(max(here, plane.lowest), plane.highest)
        missed = decide(
            network, contexts.for_guess(thorough, ring, site, GUESS + still, guess), np.int64(code != guess)
        )
        if not missed:
            codes[at], levels[at], errors[at] = guess, level >> flat, 0
            state[TRUST] += still * ((4096 - state[TRUST]) >> 5)
            return

    reach = reach_of(ring.near, level)
    search = Search(plane.lowest, plane.highest, anchor, as_bits(magnitude(ring.near - anchor) > reach))
    search = _choose_surface(network, thorough, ring, site, search, reach, code)
    kind = 4 + (holes & 15) if holes & 15 else 20 + (search.far & 3) if search.far & 15 else min(level >> 2, 3)
    linear = predict(ring.near, search.anchor, reach, model.weights, kind)
    expected = linear.value + (habits[at] * state[PULL] >> 16)
    drift = search.anchor - (old if search.anchor == anchor else here)
    low, high = _walk(network, thorough, ring, site, search, drift, expected, missed, code)[:2]
    codes[at] = code = low + code_plain(bits, bit_length(high - low), code - low) if high > low else low

    error, usual = 16 * code - expected, min(SPREADS[level & 127], 1 << 24)
    levels[at], errors[at] = level_of(min(abs(error), 16 * reach)), clip(error, 1023)
    if still:
        state[TRUST] += (4096 * (code == here) - state[TRUST]) >> 5
    if thorough is not None or (x + y) & 1:
        taught = state[np.uint64(TAUGHT + kind)] = state[np.uint64(TAUGHT + kind)] + 1
        adapt(model.weights, kind, linear, clip(error, usual + 4), 3 - bit_length(min(taught >> 10, 7)))
        state[PULL] = min(
            max(state[PULL] + (clip(relative(habits[at], level), 32) * clip(relative(error, level), 32) >> 4), 0),
            1 << 18,
        )
    habits[at] += (clip(16 * code - linear.value, 3 * usual + 8) - habits[at] + 2) >> 2


@kernel
def code(plane: Plane, model: Model, bits: Bits, thorough: int | None) -> None:
    levels, errors = model.notes[LEVEL], model.notes[ERROR]
    for y in range(PAD, plane.codes.shape[0] - PAD):
        if begin_row(plane, bits, model.counters, y):
            continue
        _prepare(plane.holes, levels, model.prepared, y)
        rate = 20 + (90 << 12) // (model.state[SPENT] + bits.coder[POSITION] + 4096)
        network = Network(
            model.rows, _ROW_BITS if thorough is None else _THOROUGH_ROW_BITS, rate, bits.coder, bits.packed
        )
        for i in range(plane.codes.shape[1] - 2 * PAD):
            x = i + PAD
            if plane.holes[y, x]:
                fill_hole(plane, y, x)
                levels[y, x], errors[y, x] = (levels[y, x - 1] + levels[y - 1, x]) >> 1, 0
            else:
                _code_pixel(plane, model, network, bits, thorough, y, x)
    model.state[SPENT] += bits.coder[POSITION]
