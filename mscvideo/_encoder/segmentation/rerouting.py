"""Rate-distortion optimised contours: each stretch takes the cheapest route through a corridor around it.

A beam search follows several routes at once, with the bits of each step from the contour model. Routes that have come
different distances are compared by what each has saved over the old one.
"""

from typing import Any

import numpy as np

from mscvideo._encoder.segmentation.corridor import (
    CORRIDOR,
    Scene,
    analyse,
    grow,
    offset_of,
    sum_errors,
    swept,
    take_route,
)
from mscvideo._encoder.segmentation.label_images import to_cracks
from mscvideo._encoder.segmentation.step_bits import NO_HISTORY, StepBits, after_move, move_bits, step_bits, take_step
from mscvideo._encoder.segmentation.stretches import CONTINUES, FIRST, MAX_STEPS, STOP, Stretches, X, Y, find_stretches
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

_STRONG_JUMP = 2.5  # in sqrt(lambda); a stretch with no lower jump stays as it is
_MARGIN_BITS = 6.0  # a route that is further behind the best is dropped
_DETOUR_BITS = 0.8  # for each crack that a route is away from the old one, and has yet to come back
_LEAST_GAIN = 0.01  # bits
_MIN_STEPS, _SPARE_STEPS = 3, 8  # of a stretch that is worth a search, and that a route may be longer than the old one
_SAME_STATE = (1 << 10) - 1  # of a history: routes at one corner that agree in these bits have much the same future
_TURNS = np.array([0, 3, 1])  # what each move adds to the direction

_ROUTE = np.dtype(
    [("history", "i8"), ("cost", "f4"), ("score", "f4"), ("corner", "i4"), ("direction", "i2"), ("parent", "i2")]
)


def reroute(
    labels: np.ndarray,
    planes: np.ndarray,
    surfaces: np.ndarray,
    owners: np.ndarray,
    lambda_: float,
    beam: int,
    staggered: bool,
) -> None:
    """Move the boundaries of `labels`, in place. The operator makes `surfaces` of `planes` with the labels `owners`.

    The ends of a stretch stay where they are, so every second pass should be `staggered`.
    """
    crack_map, length = to_cracks(labels), MAX_STEPS + _SPARE_STEPS + 1
    scene = Scene(labels, crack_map, planes, surfaces, owners, lambda_**-0.5, aligned.zeros((), CORRIDOR))
    stretches = find_stretches(labels, crack_map, MAX_STEPS >> staggered)
    _reroute(scene, stretches, step_bits(), np.zeros((length, beam + 1), _ROUTE), np.zeros(length, np.uint8))


@routine
def _cost_old_route(box: Any, steps: np.ndarray, history: int, before: int, bits: StepBits) -> tuple[float, int]:
    """Fill `baseline`. Returns the old route's cost, and the history that it leaves."""
    baseline, corners, cost = view(box.baseline), view(box.corners), 0.0
    for index in range(len(steps)):
        baseline[corners[index]], direction = cost, i64(steps[index])
        rate, history = take_step(bits, history, before, direction)
        cost, before = cost + rate + swept(box, i64(corners[index]), direction), direction
    baseline[box.end] = cost
    for index in range(len(steps) + 1, box.count):
        entry = i64(view(box.entry)[corners[index]])
        parent = corners[index] - offset_of(entry)
        baseline[corners[index]] = baseline[parent] + swept(box, parent, entry) - _DETOUR_BITS
    return cost, history


@step
def _enter(routes: np.ndarray, count: int) -> int:
    """Sort the spare last route into the first `count`, unless a better one has its state. Returns the new count."""
    beam = len(routes) - 1
    spare, place = routes[beam], min(count, beam - 1)
    for index in range(count):
        other = routes[index]
        same = other.corner == spare.corner and other.direction == spare.direction
        if same and not (other.history ^ spare.history) & _SAME_STATE:
            if other.score <= spare.score:
                return count
            place, count = index, count - 1
            break
    while place and routes[place - 1].score > spare.score:
        routes[place] = routes[place - 1]
        place -= 1
    routes[place] = routes[beam]
    return min(count + 1, beam)


@routine
def _search(box: Any, routes: np.ndarray, limit: float, bits: StepBits, path: np.ndarray) -> tuple[int, int]:
    """From `routes[0, 0]`, the best route that costs less than `limit`: its length or 0, and its history."""
    nearest, beam, count = view(box.nearest), routes.shape[1] - 1, 1
    length = last = last_direction = history = 0
    for depth in range(len(routes) - 1):
        current, following, found = routes[depth], routes[depth + 1], 0
        for index in range(count):
            route = current[index]
            if route.score > current[0].score + _MARGIN_BITS:
                break
            rates, free = move_bits(bits, route.history), route.direction < 0
            for move in range(4 if free else 3):
                direction = move if free else route.direction + view(_TURNS)[move] & 3
                corner = route.corner + offset_of(direction)
                if nearest[corner] < max(nearest[route.corner] - 1, 0) or corner == box.start:
                    continue
                cost = route.cost + swept(box, i64(route.corner), direction) + (0 if free else rates[move])
                score = cost - view(box.baseline)[corner]
                after = route.history if free else after_move(route.history, move)
                if corner == box.end:
                    if cost < limit:
                        limit, length, last, last_direction, history = cost, depth + 1, index, direction, after
                elif found < beam or score < following[found - 1].score:
                    new = following[beam]
                    new.history, new.cost, new.score = after, cost, score
                    new.corner, new.direction, new.parent = corner, direction, index
                    found = _enter(following, found)
        count = found
    for depth in range(length - 1, -1, -1):
        path[depth] = last_direction
        last_direction, last = i64(routes[depth, last].direction), i64(routes[depth, last].parent)
    return length, history


@kernel
def _reroute(scene: Scene, stretches: Stretches, bits: StepBits, routes: np.ndarray, path: np.ndarray) -> None:
    scene, stretches, bits, routes, path = view((scene, stretches, bits, routes, path))
    box, history, before = scene.corridor, NO_HISTORY, -1
    for number in range(len(stretches.table)):
        row = stretches.table[number]
        steps = stretches.directions[row[FIRST] : row[STOP]]
        if not row[CONTINUES]:
            history, before = NO_HISTORY, -1
        jump = analyse(scene, i64(row[X]), i64(row[Y]), steps)
        if len(steps) < _MIN_STEPS or jump > _STRONG_JUMP or box.start == box.end:
            history, before = NO_HISTORY, i64(steps[len(steps) - 1])
            continue
        grow(scene, steps)
        sum_errors(scene, len(steps))
        first = routes[0, 0]
        first.history, first.corner, first.direction = history, box.start, before
        cost, old_history = _cost_old_route(box, steps, history, before, bits)
        length, history = _search(box, routes[: len(steps) + _SPARE_STEPS + 1], cost - _LEAST_GAIN, bits, path)
        if length and take_route(scene, steps, path[:length]):
            before = i64(path[length - 1])
        else:
            history, before = old_history, i64(steps[len(steps) - 1])
