"""The lines that a chain's last corners lie along, as context features.

A line runs through the centroids of the last two sets of `half` corners. Working it out takes long, and would have to
wait for the move before. So it is done a step early, for all three moves at once: a lane has one move and one `half`.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    load_wide,
    maximum,
    minimum,
    row_of,
    shuffler,
    store_wide,
    to_float,
    to_int,
    where,
)

TURNS = np.array([0, 3, 1])  # what going straight, left and right add to the direction
_RING = 128  # corners remembered; a power of two
_LINES = 5
_HALVES = np.resize(np.array([2, 4, 8, 16, 48], np.int32), ROW_LANES)
_HALF_INVERSES = -(-(1 << 20) // _HALVES)
_LOOKS = 2, 4, 8, 16, 32, 48, 96  # how many corners back a set begins
_before_newer, _before_older = (shuffler(np.searchsorted(_LOOKS, count * _HALVES).tolist()) for count in (1, 2))
_DIRECTIONS = np.arange(4)[:, None] + np.resize(TURNS.repeat(_LINES), ROW_LANES) & 3  # after each lane's move
_STEPS_X, _STEPS_Y = (np.array(steps, np.int32)[_DIRECTIONS] for steps in ((1, 0, -1, 0), (0, 1, 0, -1)))


class Trail(NamedTuple):
    sums: np.ndarray  # a ring of running sums of the corners, each packed as x + (y << 16); they wrap around
    offsets: np.ndarray  # the features, by move and line. Move 0 starts a chain, and has zeros
    slopes: np.ndarray


def new_trail() -> Trail:
    memory = aligned.zeros((_RING + 4 * ROW_LANES,), np.int32)
    features = memory[_RING:].reshape(2, -1)[:, ROW_LANES - _LINES :]  # so that a vector lies in one cache line
    return Trail(memory[:_RING], *features)


NO_TRAIL = new_trail()  # for the fast model, which never touches it


@step
def line_features(trail: Trail, move: int) -> tuple[int, ...]:
    """At the corner that a chain has reached by this move."""
    a, b = trail.offsets[_LINES * move :], trail.slopes[_LINES * move :]
    return a[0], b[0], a[1], b[1], a[2], b[2], a[3], b[3], a[4], b[4]


@step
def _sum(trail: Trail, corners: int) -> int:
    return trail.sums[corners & _RING - 1]


@step
def _ahead_and_aside(offsets: Vector, ux: Vector, uy: Vector) -> tuple[Vector, Vector]:
    x, y = offsets << 16 >> 16, offsets + (1 << 15) >> 16
    return x * ux + y * uy, y * ux - x * uy


@step
def extend_trail(trail: Trail, x: int, y: int, direction: int, length: int) -> None:
    """Add the corner that a chain has reached after `length` moves, and find the lines for the next one."""
    corner, count = x + (y << 16), length + 2
    trail.sums[length + 1 & _RING - 1] = so_far = _sum(trail, length) + corner
    near = _sum(trail, count - 2), _sum(trail, count - 4), _sum(trail, count - 8), _sum(trail, count - 16)
    sums = row_of(near + (_sum(trail, count - 32), _sum(trail, count - 48), _sum(trail, count - 96)))  # noqa: RUF005
    middle, half = _before_newer(sums, sums), load_wide(view(_HALVES), 0)
    ux, uy = load_wide(view(_STEPS_X)[direction], 0), load_wide(view(_STEPS_Y)[direction], 0)
    reached = ux + (uy << 16) + corner
    newer, older = reached + so_far - middle, middle - _before_older(sums, sums)
    ahead, aside = _ahead_and_aside(newer - older, ux, uy)
    to_ahead, to_aside = _ahead_and_aside(half * reached - newer, ux, uy)

    # Going straight and turning pass on either side of one pixel's centre. `miss` is how far the line is from it.
    miss = (2 * to_ahead + half) * absolute(aside) - (2 * where(aside < 0, 0 - to_aside, to_aside) + half) * ahead
    norm = absolute(ahead) + absolute(aside) + 1
    inverse = to_int((1 << 24) / to_float(norm))  # no quotient is so near a whole number that it rounds up
    limit = norm * (5 * half >> 1)  # there the feature has reached its end; further on, products would overflow
    miss = minimum(maximum(miss, 0 - limit), limit) * inverse
    miss = 5 * (miss >> 8) + (5 * (miss & 255) >> 8) >> 16
    offset = maximum((miss + 12 * half) * load_wide(view(_HALF_INVERSES), 0) >> 20, 1) + where(aside < 0, 0, 25)
    slope = where(ahead < 0, 16, 1 + (absolute(aside) * inverse * 14 >> 24))
    store_wide(trail.offsets, _LINES, where(2 * half <= count, offset, 0))
    store_wide(trail.slopes, _LINES, where(2 * half <= count, slope, 0))
