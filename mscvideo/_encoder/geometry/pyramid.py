"""A frame at falling resolutions, with the points on each level that tell most about its motion."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32

X, Y, MEAN, LEAST, MOST = range(5)  # a point's columns: its place in the frame, and the codes that its blur has mixed
FINEST_PIXELS, COARSEST_SIDE = 1 << 17, 14  # limits on the levels
POINTS = 1200  # on a level, about


class Level(NamedTuple):
    plane: np.ndarray  # float32, blurred; NaN in holes
    spacing: int  # in the frame's pixels
    points: np.ndarray
    sharp: np.ndarray  # the plane before its blur

    def with_points(self, side: int) -> "Level":
        """Two from each square of this side."""
        points = np.empty((2 * (len(self.plane) // side + 1) * (self.plane.shape[1] // side + 1), MOST + 1), np.float32)
        return self._replace(points=points[: _pick_points(self.sharp, self.plane, self.spacing, side, points)])


def pyramid(plane: np.ndarray, hole_mask: np.ndarray) -> list[Level]:
    """Finest first. It is empty for a frame that is too small to tell its motion."""
    levels, spacing = [], 1
    plane = np.where(hole_mask, np.float32(np.nan), plane) if has_holes(hole_mask) else plane
    while min(plane.shape) >= COARSEST_SIDE:
        if plane.size <= FINEST_PIXELS:
            blurred, side = np.empty_like(plane), max(round((2 * plane.size / POINTS) ** 0.5), 1)
            _blur(plane, blurred)
            levels.append(Level(blurred, spacing, np.empty(0), plane).with_points(side))
        half = np.empty((plane.shape[0] // 2, plane.shape[1] // 2), np.float32)
        _halve(plane, half)
        plane, spacing = half, 2 * spacing
    return levels


@kernel
def _halve(plane: np.ndarray, out: np.ndarray) -> None:
    """The mean of the samples that are no holes."""
    plane, out = view((plane, out))
    for y in range(len(out)):
        upper, lower, row = plane[2 * y], plane[2 * y + 1], out[y]
        for x in range(len(row)):
            total = count = f32(0)
            for value in (upper[2 * x], upper[2 * x + 1], lower[2 * x], lower[2 * x + 1]):
                total, count = total + (value if value == value else f32(0)), count + f32(value == value)
            row[x] = total / count


@step
def _across(row: np.ndarray, x: int) -> float:
    return row[x] + f32(2) * row[x + 1] + row[x + 2]


@kernel
def _blur(plane: np.ndarray, out: np.ndarray) -> None:
    plane, out = view((plane, out))
    for y in range(len(out)):
        upper, middle, lower, row = plane[max(y - 1, 0)], plane[y], plane[min(y + 1, len(out) - 1)], out[y]
        row[0], row[len(row) - 1], inner = middle[0], middle[len(row) - 1], row[1:]
        for x in range(len(row) - 2):
            inner[x] = (_across(upper, x) + f32(2) * _across(middle, x) + _across(lower, x)) * f32(0.5 / 8)


@step
def _set_point(plane: np.ndarray, blurred: np.ndarray, spacing: int, x: int, y: int, point: np.ndarray) -> bool:
    least = most = plane[y, x]
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            least, most = min(least, plane[row, column]), max(most, plane[row, column])
    point[X], point[Y] = (x + 0.5) * spacing - 0.5, (y + 0.5) * spacing - 0.5
    point[MEAN], point[LEAST], point[MOST] = blurred[y, x], least, most
    return blurred[y, x] == blurred[y, x]


@kernel
def _pick_points(plane: np.ndarray, blurred: np.ndarray, spacing: int, side: int, points: np.ndarray) -> int:
    """From each square, its first point and its steepest. Returns their number."""
    plane, blurred, points = view((plane, blurred, points))
    count, height, width = 0, len(plane) - 1, plane.shape[1] - 1
    for top in range(1, height, side):
        for left in range(1, width, side):
            steepest, best_x, best_y = f32(0), left, top
            for y in range(top, min(top + side, height), 1 + (side > 4)):
                for x in range(left, min(left + side, width)):
                    slope = abs(blurred[y, x + 1] - blurred[y, x - 1]) + abs(blurred[y + 1, x] - blurred[y - 1, x])
                    if slope > steepest:
                        steepest, best_x, best_y = slope, x, y
            count += _set_point(plane, blurred, spacing, left, top, points[count])
            if best_x != left or best_y != top:
                count += _set_point(plane, blurred, spacing, best_x, best_y, points[count])
    return count
