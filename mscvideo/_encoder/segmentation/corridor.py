"""The corridor around one stretch of boundary, and the error of any route through it.

By Green's theorem, the error of the pixels that change sides is a sum over the route's cracks.
"""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.contours.contexts import heading
from mscvideo._bitstream.contours.cracks import MARGIN
from mscvideo._encoder.segmentation.stretches import MAX_STEPS, label_at, pixel_beside, slope_within
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import f32, i64

REACH = 3  # in cracks
_SIDE = MAX_STEPS + 2 * REACH + 4  # of the box around a corridor; a corner is a flat index into that box
_MOST_ERROR = 12.0  # bits; for about this much, the operator corrects a pixel
_SOUTH, _NORTH = 1, 3

CORRIDOR = np.dtype(
    [
        # For each corner
        ("nearest", "i2", _SIDE**2),  # the old route's step that it is closest to, or -1 outside the corridor
        ("distance", "i2", _SIDE**2),
        ("entry", "i2", _SIDE**2),  # the direction in which the corridor grew into it
        ("winding", "i2", _SIDE**2),
        ("sums", "f4", _SIDE**2),  # in the row below it: what the pixels on its left cost more in the right segment
        ("baseline", "f4", _SIDE**2),  # the cost of getting there along the old route
        ("corners", "i4", _SIDE**2),  # the old route's, and then the others by their distance
        ("surfaces", "f4", (MAX_STEPS, 2, 2, 3)),  # by step, side and channel: a plane over the box
        *((name, "i8") for name in ("left", "top", "width", "height", "count", "start", "end", "label0", "label1")),
    ],
    align=True,
)


class Scene(NamedTuple):
    labels: np.ndarray
    occupied: np.ndarray  # a crack map, of which only whether a corner has any boundary is kept up
    planes: np.ndarray
    surfaces: np.ndarray
    owners: np.ndarray  # the labels that `surfaces` was made with
    scale: float  # 1 / sqrt(lambda)
    corridor: Any


@step
def offset_of(direction: int) -> int:
    dx, dy = heading(direction)
    return dy * _SIDE + dx


@step
def swept(corridor: Any, corner: int, direction: int) -> float:
    """What the crack that leaves a corner adds to a route's error, in bits."""
    sums = view(corridor.sums)
    return sums[corner] if direction == _SOUTH else -sums[corner - _SIDE] if direction == _NORTH else f32(0)


@routine
def analyse(scene: Scene, x: int, y: int, steps: np.ndarray) -> float:
    """Set the box, and extend the surfaces on both sides of each step as planes. Returns the least jump."""
    box, least = scene.corridor, np.inf
    left, top, right, bottom, end_x, end_y = x, y, x, y, x, y
    for index in range(len(steps)):
        dx, dy = heading(i64(steps[index]))
        end_x, end_y = end_x + dx, end_y + dy
        left, top, right, bottom = min(left, end_x), min(top, end_y), max(right, end_x), max(bottom, end_y)
    box.left, box.top = left - REACH - 1, top - REACH - 1
    box.width, box.height = right - box.left + REACH + 2, bottom - box.top + REACH + 2
    box.start, box.end = (y - box.top) * _SIDE + x - box.left, (end_y - box.top) * _SIDE + end_x - box.left
    box.label0 = label_at(scene.labels, *pixel_beside(x, y, i64(steps[0]), False))
    box.label1 = label_at(scene.labels, *pixel_beside(x, y, i64(steps[0]), True))
    for index in range(len(steps)):
        direction, jump = i64(steps[index]), 0.0
        for channel in range(len(scene.planes)):
            gap, surface = 0.0, scene.surfaces[channel]
            for side in range(2):
                column, row = pixel_beside(x, y, direction, side == 1)
                plane = view(box.surfaces)[index, side, channel]
                plane[1] = slope_within(scene.owners, surface, column, row, 1, 0)
                plane[2] = slope_within(scene.owners, surface, column, row, 0, 1)
                plane[0] = surface[row, column] - plane[1] * (column - box.left) - plane[2] * (row - box.top)
                gap = surface[row, column] - gap
            jump += gap * gap
        dx, dy = heading(direction)
        x, y, least = x + dx, y + dy, min(least, jump)
    return np.sqrt(least) * scene.scale


@routine
def grow(scene: Scene, steps: np.ndarray) -> None:
    """Breadth first from the old route, over corners that no other boundary touches."""
    box = scene.corridor
    nearest, distance, corners = view(box.nearest), view(box.distance), view(box.corners)
    for row in range(box.height):
        for at in range(row * _SIDE, row * _SIDE + box.width):
            nearest[at], view(box.sums)[at], view(box.winding)[at] = -1, 0, 0
    corner, count, done = box.start, len(steps) + 1, 0
    for index in range(count):
        nearest[corner], distance[corner], corners[index] = index, 0, corner
        corner += offset_of(i64(steps[min(index, len(steps) - 1)]))
    while done < count and distance[corners[done]] < REACH:
        for direction in range(4):
            corner = corners[done] + offset_of(direction)
            x, y = box.left + corner % _SIDE, box.top + corner // _SIDE
            if nearest[corner] < 0 and label_at(scene.labels, x, y) >= 0 and not scene.occupied[y + MARGIN, x + MARGIN]:
                nearest[corner], distance[corner] = nearest[corners[done]], distance[corners[done]] + 1
                view(box.entry)[corner], corners[count] = direction, corner
                count += 1
        done += 1
    box.count = count


@routine
def sum_errors(scene: Scene, steps: int) -> None:
    box = scene.corridor
    sums = view(box.sums)
    for index in range(box.count):
        corner = i64(view(box.corners)[index])
        column, row = corner % _SIDE, corner // _SIDE
        if label_at(scene.labels, box.left + column, box.top + row) >= 0:
            gap = 0.0
            for side in range(2):
                error = 0.0
                for channel in range(len(scene.planes)):
                    plane = view(box.surfaces)[min(view(box.nearest)[corner], steps - 1), side, channel]
                    wanted = scene.planes[channel, box.top + row, box.left + column]
                    error += (plane[0] + plane[1] * column + plane[2] * row - wanted) ** 2
                gap = min(error * scene.scale**2, _MOST_ERROR) - gap
            sums[corner + 1] = gap
    for row in range(box.height):
        for at in range(row * _SIDE + 1, row * _SIDE + box.width):
            sums[at] += sums[at - 1]


@step
def _wind(box: Any, steps: np.ndarray, sign: int) -> None:
    corner, winding = box.start, view(box.winding)
    for index in range(len(steps)):
        if steps[index] == _SOUTH:
            winding[corner] -= sign
        elif steps[index] == _NORTH:
            winding[corner - _SIDE] += sign
        corner += offset_of(i64(steps[index]))


@step
def _mark(scene: Scene, steps: np.ndarray, occupied: bool) -> None:
    box, corner = scene.corridor, scene.corridor.start
    for index in range(len(steps) - 1):
        corner += offset_of(i64(steps[index]))
        scene.occupied[box.top + corner // _SIDE + MARGIN, box.left + corner % _SIDE + MARGIN] = occupied


@routine
def take_route(scene: Scene, old: np.ndarray, new: np.ndarray) -> bool:
    """Relabel the pixels between the two routes, unless the new one has a loop or passes around another segment."""
    box = scene.corridor
    _wind(box, new, 1)
    _wind(box, old, -1)
    for writing in range(2):
        for row in range(box.height):
            turns = 0
            for column in range(box.width):
                turns += view(box.winding)[row * _SIDE + column]
                if turns:
                    x, y = box.left + column, box.top + row
                    if writing:
                        scene.labels[y, x] = box.label1 if turns > 0 else box.label0
                    elif abs(turns) > 1 or label_at(scene.labels, x, y) != (box.label0 if turns > 0 else box.label1):
                        return False
    _mark(scene, old, False)
    _mark(scene, new, True)
    return True
