"""The strong sample coder. It finds each code by questions, whose answers a network predicts.

Where all is flat or still, it starts with a guess. Otherwise it searches from a linear prediction, to which it adds the
pixel's *habit*: what that prediction has missed there in earlier frames.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.bitwise import POSITION
from mscvideo._entropy.network import Network, decide, new_rows
from mscvideo._kernel import kernel, routine, step
from mscvideo._lanes import as_bits, lane, zero_rows
from mscvideo._lean import i64, lean
from mscvideo._predictive import contexts, neighbours, search
from mscvideo._predictive.contexts import GUESS, Ring, Site
from mscvideo._predictive.neighbours import HERE, NE, SPREADS, N, Prediction, W, relative
from mscvideo._predictive.planes import PAD, ROW_COUNTERS, Bits, Plane, begin_row, clip, code_plain, fill_hole, overrun
from mscvideo._vectors import bit_length

_KINDS = 24  # of neighbourhood; each has its own linear predictor
_ROW_BITS, _THOROUGH_ROW_BITS = 11, 14  # small tables stay in the cache
_YOUNG = 16384  # bytes; after them, the predictors learn from one pixel in four
LEVEL, ERROR, HABIT = range(3)  # what is noted at each pixel
SPENT, TRUST, PULL, TAUGHT = range(4)


class Model(NamedTuple):
    rows: np.ndarray
    weights: np.ndarray
    counters: np.ndarray
    state: np.ndarray  # bytes coded; how often stillness lasts, of 4096; the habit's weight; each kind's lessons
    notes: np.ndarray  # [what, y, x]; they last until the next frame's pixel replaces them
    prepared: np.ndarray  # for each pixel of the row: its holes, and above them a part of its level


def new_model(shape: tuple[int, ...], thorough: int | None) -> Model:
    return Model(
        new_rows(6, _ROW_BITS) if thorough is None else new_rows(16, _THOROUGH_ROW_BITS),
        zero_rows(_KINDS, np.int32),
        np.zeros(ROW_COUNTERS, np.int32),
        np.zeros(TAUGHT + _KINDS, np.int64),
        np.zeros((3, *shape), np.int32),
        np.zeros(shape[1], np.int32),
    )


@routine
def _prepare(holes: np.ndarray, levels: np.ndarray, prepared: np.ndarray, y: int) -> None:
    """What is known before the row begins, in a loop that vectorises. The pixel is i + 2, so no index is negative."""
    row, up, down, top = holes[y], holes[y - 1], holes[y + 1], holes[y - 2]
    own, above, highest = levels[y], levels[y - 1], levels[y - 2]
    for i in range(len(prepared) - 4):
        around = row[i + 1] | up[i + 2] << 1 | up[i + 3] << 2 | up[i + 1] << 3 | row[i + 3] << 4 | down[i + 2] << 5
        level = above[i + 1] + 2 * above[i + 2] + above[i + 3] + above[i + 4] + highest[i + 2] + own[i + 2]
        prepared[i + 2] = level << 7 | (row[i] | top[i + 2]) << 6 | around


@step
def _site(model: Model, y: int, x: int) -> Site:
    """The level is a mean of logarithms, so it shrugs off an edge."""
    levels, errors, prepared = model.notes[LEVEL, y], model.notes[ERROR], model.prepared[x]
    level = ((prepared >> 7) + 2 * levels[x - 1] + levels[x - 2]) * 205 >> 11
    return Site(x, y, prepared & 127, level, i64(errors[y, x - 1]), i64(errors[y - 1, x]))


@step
def _anchors(ring: Ring, holes: int) -> tuple[int, int]:
    """A neighbour that is likely to be valid: its code, and the reference's."""
    if not holes & 1:
        return lane(ring.near, W), lane(ring.past, W)
    if not holes & 2:
        return lane(ring.near, N), lane(ring.past, N)
    return lane(ring.near, NE), lane(ring.past, NE)


@step
def _kind(site: Site, far: int) -> int:
    return 4 + (site.holes & 15) if site.holes & 15 else 20 + (far & 3) if far & 15 else min(site.level >> 2, 3)


@step
def _teach(model: Model, kind: int, linear: Prediction, level: int, error: int, habit: int) -> None:
    state, lessons = model.state, TAUGHT + kind
    state[lessons] += 1
    haste = 3 - bit_length(min(state[lessons] >> 10, 7))
    neighbours.adapt(model.weights, kind, linear, clip(error, min(SPREADS[level & 127], 1 << 24) + 4), haste)
    agreement = clip(relative(habit, level), 32) * clip(relative(error, level), 32)
    state[PULL] = min(max(state[PULL] + (agreement >> 4), 0), 1 << 18)


@step
def _code_pixel(
    plane: Plane, model: Model, network: Network, bits: Bits, thorough: int | None, site: Site, teach: bool
) -> None:
    y, x, at, level = site.y, site.x, site.x, site.level
    codes, state, low, high = plane.codes[y], model.state, plane.lowest, plane.highest
    levels, errors, habits = model.notes[LEVEL, y], model.notes[ERROR, y], model.notes[HABIT, y]
    ring = Ring(
        neighbours.near(plane.codes, y, x), neighbours.outer(plane.codes, y, x), neighbours.past(plane.reference, y, x)
    )
    anchor, old = _anchors(ring, site.holes)
    anchor, here, code = min(max(anchor, low), high), lane(ring.past, HERE), i64(codes[at])

    flat = as_bits(ring.near != anchor) == 0
    still = not flat and as_bits(ring.near != ring.past) & 255 == 0
    missed = 0
    if flat or (still and state[TRUST] > 3500):
        guess = anchor if flat else min(max(here, low), high)
        asking = contexts.for_guess(thorough, ring, site, GUESS + still, guess)
        missed = decide(network, asking, i64(code != guess))
        if not missed:
            codes[at], levels[at], errors[at] = guess, level >> flat, 0
            state[TRUST] += still * ((4096 - state[TRUST]) >> 5)
            return

    reach = neighbours.reach(ring.near, level)
    surface = search.choose_surface(network, thorough, ring, site, low, high, anchor, reach, code)
    kind, habit = _kind(site, surface.far), i64(habits[at])
    linear = neighbours.predict(ring.near, surface.anchor, reach, level, model.weights, kind)
    expected = linear.value + (habit * state[PULL] >> 16)
    drift = surface.anchor - (old if surface.anchor == anchor else here)
    low, high = search.walk(network, thorough, ring, site, surface, drift, expected, missed, code)
    codes[at] = code = low + code_plain(bits, bit_length(high - low), code - low) if high > low else low

    error, most = 16 * code - expected, 3 * min(SPREADS[level & 127], 1 << 24) + 8
    levels[at], errors[at] = neighbours.level_of(min(abs(error), 16 * reach)), clip(error, 1023)
    habits[at] = habit + ((clip(16 * code - linear.value, most) - habit + 2) >> 2)
    if still:
        state[TRUST] += (4096 * (code == here) - state[TRUST]) >> 5
    if teach:
        _teach(model, kind, linear, level, error, habit)


@kernel
def code(plane: Plane, model: Model, bits: Bits, thorough: int | None) -> None:
    plane, model, bits = lean((plane, model, bits))
    levels, errors = model.notes[LEVEL], model.notes[ERROR]
    row_bits = _ROW_BITS if thorough is None else _THOROUGH_ROW_BITS
    for y in range(PAD, plane.codes.shape[0] - PAD):
        if overrun(bits) or begin_row(plane, bits, model.counters, y):
            continue
        _prepare(plane.holes, levels, model.prepared, y)
        spent = model.state[SPENT] + bits.coder[POSITION]
        network = Network(model.rows, row_bits, 20 + (90 << 12) // (spent + 4096), bits.coder, bits.packed)
        skipped = 3 if thorough is None and spent > _YOUNG else 0
        for i in range(plane.codes.shape[1] - 2 * PAD):
            x = i + PAD
            if plane.holes[y, x]:
                fill_hole(plane, y, x)
                levels[y, x], errors[y, x] = (levels[y, x - 1] + levels[y - 1, x]) >> 1, 0
            else:
                _code_pixel(plane, model, network, bits, thorough, _site(model, y, x), (x + 2 * y) & skipped == 0)
    model.state[SPENT] += bits.coder[POSITION]
