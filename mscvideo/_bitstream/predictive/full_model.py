"""The strong sample coder. It finds each code by questions, whose answers a network predicts.

Where all is flat or still, it starts with a guess. Otherwise it searches from a linear prediction.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.bitwise import POSITION
from mscvideo._bitstream.entropy.network import Decider, Network, new_network
from mscvideo._bitstream.predictive import binarisation, contexts, neighbours
from mscvideo._bitstream.predictive.contexts import GUESS, MORE, USUAL, Site, Walk
from mscvideo._bitstream.predictive.neighbours import AROUND, NEAR, OUTER, PAST, TAPS, Ring
from mscvideo._bitstream.predictive.steps import (
    Bits,
    Front,
    Plane,
    clip,
    code_low_bits,
    code_run,
    finish,
    front_at,
    overrun,
)
from mscvideo._bitstream.predictive.wavefront import LAG, Course, window
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import bit_count, bit_length
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    load_row,
    maximum,
    store_row,
    to_bits,
    where,
    zero_rows,
)

_ROW_BITS, _THOROUGH_ROW_BITS = 12, 14  # small tables stay in the cache
_YOUNG = 1 << 16  # pixels; after them, the weights learn from one step in four
_TRUSTED = 3700
SPENT, TRUST, TAUGHT = range(3)

_holes = window([(-1, 0), (0, -1), (1, -1), (-1, -1), (1, 0), (0, 1), (-2, 0), (0, -2)])
_levels = window([(-1, 0), (0, -1), (-1, -1), (1, -1), (2, -1), (0, -2), (-2, 0), (0, 0)])
_errors = window([(-1, 0), (0, -1)])
_LAGS = LAG * np.arange(ROW_LANES, dtype=np.int32)[None]


class Model(NamedTuple):
    network: Network
    weights: np.ndarray
    state: np.ndarray  # bytes coded; how often stillness lasts, of 4096; the pixels that the weights have learnt from
    levels: np.ndarray  # two planes, which last until the next frame's pixel replaces them
    errors: np.ndarray
    ring: Ring  # the rest is working space
    spare: np.ndarray


class Found(NamedTuple):
    codes: Vector
    levels: Vector
    errors: Vector


def new_model(course: Course, thorough: int | None) -> Model:
    return Model(
        new_network(USUAL, _ROW_BITS) if thorough is None else new_network(MORE, _THOROUGH_ROW_BITS),
        np.zeros(TAPS, np.int32),
        np.zeros(3, np.int64),
        course.new_plane(np.int8),
        course.new_plane(np.int8),
        Ring(*(zero_rows(len(offsets), np.int32) for offsets in (NEAR, OUTER, PAST, NEAR))),
        zero_rows(2, np.int32),
    )


@step
def _site(plane: Plane, model: Model, at: int) -> Site:
    """The level is a mean of logarithms, so it shrugs off an edge."""
    first, _, period, wrap = plane.course
    w, n, ne, nw, e, s, ww, nn = _holes(plane.holes, at, wrap)
    holes = w | n << 1 | ne << 2 | nw << 3 | e << 4 | s << 5 | (ww | nn) << 6
    w, n, nw, ne, nee, nn, ww, own = _levels(model.levels, at, wrap)
    level = (2 * (w + n) + nw + ne + nee + nn + ww + own) * 205 >> 11
    column = (at - first) % period - load_row(view(_LAGS), 0)
    error_w, error_n = _errors(model.errors, at, wrap)
    return Site(at - first, where(column < 0, column + period, column), holes, level, error_w, error_n)


@step
def _search(
    model: Model,
    decider: Decider,
    bits: Bits,
    thorough: int | None,
    front: Front,
    site: Site,
    lanes: Vector,
    missed: Vector,
) -> Found:
    ring, state, level = model.ring, model.state, site.level
    reach, scale = neighbours.reach(ring.near, level), maximum(level - 24, 0) >> 2
    anchor, far = binarisation.choose_surface(decider, thorough, ring, site, lanes, front.anchor, reach, front.codes)
    expected = neighbours.predict(ring, anchor, reach, scale, model.weights)
    drift = anchor - where(anchor == front.anchor, front.old_anchor, front.here)
    walk = Walk(maximum(level - 8, 0) >> 2, anchor, anchor + (expected >> 4), expected & 15, far, drift, missed)
    flip, distance = binarisation.walk(decider, thorough, ring, site, walk, lanes, front.codes)
    distance += code_low_bits(bits, model.spare, where(lanes, walk.unit, 0), (front.codes - walk.origin - 1) ^ flip)
    codes = walk.origin + 1 + (distance ^ flip)

    errors = where(lanes, 16 * clip(codes - anchor, 1 << 24) - expected, 0)
    if thorough is not None or state[TAUGHT] < _YOUNG or site.step & 3 == 0:
        state[TAUGHT] += bit_count(to_bits(lanes))
        haste = 3 - bit_length(min(state[TAUGHT] >> 10, 7))
        neighbours.adapt(ring.taps, model.weights, clip(errors, neighbours.spread_of(level) + 4) >> scale, haste)
    return Found(codes, neighbours.level_of(absolute(clip(errors, 16 * reach))), clip(errors, 127))


@step
def _code_step(plane: Plane, model: Model, decider: Decider, bits: Bits, thorough: int | None, front: Front) -> Vector:
    ring, state, site = model.ring, model.state, _site(plane, model, front.at)
    neighbours.gather(thorough, ring, plane.codes, plane.reference, front.at, plane.course.wrap)
    flat = front.valid & (neighbours.beyond(ring.near, TAPS, front.anchor, broadcast(0)) == 0)
    still = front.valid ^ flat
    for i in range(8):
        still &= load_row(ring.near, i) == load_row(ring.past, AROUND + i)

    missed = guessed = flat | still if state[TRUST] > _TRUSTED else flat
    codes, levels, errors = where(flat, front.anchor, front.here), site.level >> flat, broadcast(0)
    if to_bits(guessed):
        contexts.for_guess(model.network, thorough, ring, site, GUESS + still, codes)
        missed = binarisation.ask(decider, thorough, guessed, front.codes != codes)
    lanes = (front.valid ^ guessed) | missed
    if to_bits(lanes):
        found = _search(model, decider, bits, thorough, front, site, lanes, missed)
        codes, levels, errors = where(lanes, found.codes, codes), where(lanes, found.levels, levels), found.errors

    lasted = bit_count(to_bits(still & (codes == front.here)))
    state[TRUST] += (4096 * lasted - state[TRUST] * bit_count(to_bits(still))) >> 6
    store_row(model.levels, front.at, levels)
    store_row(model.errors, front.at, errors)
    return codes


@kernel
def code(plane: Plane, model: Model, bits: Bits, thorough: int | None) -> None:
    plane, model, bits = view((plane, model, bits))
    last_rate = 18 if thorough is None else 11
    for at in range(plane.course.first, plane.course.stop):
        if overrun(bits):
            return
        front = front_at(plane, at)
        settled, codes = code_run(plane, front, bits)
        if not settled:
            rate = last_rate + 5 * 4096 * last_rate // (model.state[SPENT] + bits.coder[POSITION] + 4096)
            decider = Decider(model.network, rate, bits.coder, bits.packed)
            codes = _code_step(plane, model, decider, bits, thorough, front)
        finish(plane, front, codes)
    model.state[SPENT] += bits.coder[POSITION]
