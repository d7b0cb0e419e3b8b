"""Finds the box of a moving part: the one whose points gain most by the part's motion."""

import numpy as np

from mscvideo._bitstream.geometry.parts import Box
from mscvideo._encoder.tuning import Parts
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step

_SIZE_BITS, _MARGIN_BITS = Parts.SIZE_BITS, Parts.MARGIN_BITS
_SQUARE_MARGIN, _SLICE_MARGIN = Parts.SQUARE_MARGIN, Parts.SLICE_MARGIN
_SLICE_AXIS = 2


def box_around(places: np.ndarray) -> Box:
    """`places` has three rows: each point's column of squares, its row of squares, and its slice."""
    start = places.min(1)
    return Box(*start.tolist(), *(places.max(1) + 1 - start).tolist())


def within(box: Box, places: np.ndarray) -> np.ndarray:
    start, size = np.reshape(box, (2, 3, 1))
    return ((places >= start) & (places < start + size)).all(0)


def best_box(box: Box, places: np.ndarray, gains: np.ndarray, limits: np.ndarray) -> tuple[Box, float]:
    """Improves a box along each axis in turn, and gives its gain too."""
    bounds = np.cumsum(np.reshape(box, (2, 3)), axis=0)
    gain = _improve(places, gains, limits, bounds, np.empty(limits.max()))
    return Box(*bounds[0].tolist(), *(bounds[1] - bounds[0]).tolist()), gain


@step
def _sum_along(axis: int, places: np.ndarray, gains: np.ndarray, bounds: np.ndarray, sums: np.ndarray) -> None:
    """Of the points that lie within the bounds of the other two axes."""
    one, other = (axis + 1) % 3, (axis + 2) % 3
    for i in range(len(sums)):
        sums[i] = 0
    for index in range(len(gains)):
        a, b = places[one, index], places[other, index]
        if bounds[0, one] <= a < bounds[1, one] and bounds[0, other] <= b < bounds[1, other]:
            sums[places[axis, index]] += gains[index]


@step
def _best_run(sums: np.ndarray, low: int, high: int) -> tuple[float, int, int]:
    """Kadane's method. The given ends stay if no run gains."""
    best, run, start = 0.0, 0.0, 0
    for i in range(len(sums)):
        if run <= 0:
            run, start = 0.0, i
        run += sums[i] - _SIZE_BITS
        if run > best:
            best, low, high = run, start, i + 1
    return best, low, high


@step
def _margin(sums: np.ndarray, edge: int, outward: int, most: int) -> int:
    """The points are only samples, so a box is widened while that loses little."""
    lost = 0.0
    for count in range(most):
        beyond = edge + outward * (count + 1)
        if not 0 <= beyond < len(sums) or lost - sums[beyond] >= _MARGIN_BITS:
            return count
        lost -= sums[beyond]
    return most


@kernel
def _improve(places: np.ndarray, gains: np.ndarray, limits: np.ndarray, bounds: np.ndarray, room: np.ndarray) -> float:
    places, gains, limits, bounds, room = view((places, gains, limits, bounds, room))
    gain = 0.0
    for turn in range(2 * len(limits)):
        axis = (_SLICE_AXIS + turn) % len(limits)
        sums, most = room[: limits[axis]], _SLICE_MARGIN if axis == _SLICE_AXIS else _SQUARE_MARGIN
        _sum_along(axis, places, gains, bounds, sums)
        gain, low, high = _best_run(sums, bounds[0, axis], bounds[1, axis])
        bounds[0, axis], bounds[1, axis] = low - _margin(sums, low, -1, most), high + _margin(sums, high - 1, 1, most)
    return gain
