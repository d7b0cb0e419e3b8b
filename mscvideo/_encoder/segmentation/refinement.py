"""Boundary refinement: a pixel changes sides where that saves more contour bits than it adds error."""

import numpy as np

from mscvideo._encoder.segmentation.merging import MIN_LAMBDA
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

# Contour bits for each unlike neighbour. With diagonals, a ragged boundary costs more than a straight one of any slope.
SIDE_BITS, DIAGONAL_BITS = 0.6, 0.6
_ALONE_BITS = SIDE_BITS * 4 + DIAGONAL_BITS * 4
SEGMENT_BITS = 10.0  # more for a pixel that is a segment of its own: a start point and a value
CORRECTION_BITS = 12.0  # caps a pixel's cost in its own segment, where the operator can correct it for about this much
DIAGONAL_WEIGHT = 0.5  # of a diagonal neighbour in extrapolation, since it is further away
SLOPE_SHARE = 0.5  # of the slope that extrapolation follows; more suits ramps, and amplifies noise
_REACH = 2  # extrapolation reads this far, so pixels nearer to the frame's edge stay as they are


def refine(labels: np.ndarray, planes: np.ndarray, lambda_: float, passes: int) -> None:
    """Move the boundaries of `labels`, in place. `planes` is float32, and `lambda_` is in squared error a bit."""
    pending = np.zeros(labels.shape, np.uint8)
    _refine(labels, planes, planes.copy(), pending, 1 / max(lambda_, MIN_LAMBDA), passes)


@step
def _extrapolate(labels: np.ndarray, surface: np.ndarray, y: int, x: int, label: int) -> float:
    """A segment's value at a pixel, extrapolated from its pixels among the eight neighbours, if it has any."""
    total = weights = 0.0
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            if (dy or dx) and labels[y + dy, x + dx] == label:
                value, weight = surface[y + dy, x + dx], DIAGONAL_WEIGHT if dy and dx else 1.0
                if labels[y + 2 * dy, x + 2 * dx] == label:
                    value += SLOPE_SHARE * (value - surface[y + 2 * dy, x + 2 * dx])
                total += weight * value
                weights += weight
    return total / weights if weights else surface[y, x]


@step
def _contour_bits(labels: np.ndarray, y: int, x: int, label: int) -> float:
    """The estimated bits of the boundaries around a pixel, if it had this label."""
    sides = diagonals = 0
    for d in (-1, 1):
        sides += (labels[y + d, x] != label) + (labels[y, x + d] != label)
        diagonals += (labels[y + d, x - 1] != label) + (labels[y + d, x + 1] != label)
    return SIDE_BITS * sides + DIAGONAL_BITS * diagonals


@step
def _error(labels: np.ndarray, planes: np.ndarray, surfaces: np.ndarray, y: int, x: int, label: int) -> float:
    """A pixel's squared error, if it had this label."""
    error = 0.0
    for channel in range(len(planes)):
        error += (planes[channel, y, x] - _extrapolate(labels, surfaces[channel], y, x, label)) ** 2
    return error


@step
def _mark_boundaries(labels: np.ndarray, pending: np.ndarray) -> None:
    for y in range(1, len(labels) - 1):
        above, row, below, out = labels[y - 1][1:], labels[y], labels[y + 1][1:], pending[y][1:]
        for x in range(len(row) - 2):
            own = row[x + 1]
            out[x] = (row[x] != own) | (row[x + 2] != own) | (above[x] != own) | (below[x] != own)


@step
def _next_pending(row: np.ndarray, x: int) -> int:
    while x + 8 <= len(row) and not eight_bytes(row, x):
        x += 8
    while x < len(row) and not row[x]:
        x += 1
    return x


@step
def _choose_side(
    labels: np.ndarray,
    planes: np.ndarray,
    surfaces: np.ndarray,
    pending: np.ndarray,
    inverse_lambda: float,
    y: int,
    x: int,
) -> None:
    pending[y, x] = False
    own = best = tried = labels[y, x]
    least = _contour_bits(labels, y, x, own)
    least += SEGMENT_BITS * (least == _ALONE_BITS)
    least += min(inverse_lambda * _error(labels, planes, surfaces, y, x, own), CORRECTION_BITS)
    for other in (labels[y, x - 1], labels[y, x + 1], labels[y - 1, x], labels[y + 1, x]):
        if other >= 0 and other != own and other != tried:
            tried = other
            cost = _contour_bits(labels, y, x, other)
            if cost < least:
                cost += inverse_lambda * _error(labels, planes, surfaces, y, x, other)
            if cost < least:
                best, least = other, cost
    if best != own:
        for channel in range(len(planes)):
            surfaces[channel, y, x] = _extrapolate(labels, surfaces[channel], y, x, best)
        labels[y, x] = best
        for row in range(y - 1, y + 2):
            pending[row, x - 1] = pending[row, x] = pending[row, x + 1] = True


@kernel
def _refine(
    labels: np.ndarray,
    planes: np.ndarray,
    surfaces: np.ndarray,
    pending: np.ndarray,
    inverse_lambda: float,
    passes: int,
) -> None:
    """Give each pixel on a boundary the cheapest label among its own and its four neighbours'. Costs are in bits.

    `surfaces` starts as a copy of `planes`. A pixel that changes sides takes its new segment's extrapolated value
    there, and its neighbours become pending.
    """
    labels, planes, surfaces, pending = view((labels, planes, surfaces, pending))
    height, width = labels.shape
    _mark_boundaries(labels, pending)
    for _ in range(passes):
        for y in range(_REACH, height - _REACH):
            x = _next_pending(pending[y], i64(_REACH))
            while x < width - _REACH:
                if labels[y, x] >= 0:
                    _choose_side(labels, planes, surfaces, pending, inverse_lambda, y, x)
                x = _next_pending(pending[y], x + 1)
