"""Boundary refinement: a pixel changes sides where that saves more contour bits than it adds error."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step

# Contour bits for each unlike neighbour. With diagonals, a ragged boundary costs more than a straight one of any slope.
SIDE_BITS, DIAGONAL_BITS = 0.6, 0.6
MENDING_BITS = 12.0
_REACH = 2


def refine(labels: np.ndarray, planes: np.ndarray, surfaces: np.ndarray, weight: float, passes: int = 2) -> None:
    """Move the boundaries of `labels`, in place. `weight` is lambda.

    `surfaces` is what the operator makes of the segments, or else `planes` again. Both are float32.
    """
    look = np.zeros(labels.shape, np.bool_)
    across, down = labels[:, 1:] != labels[:, :-1], labels[1:] != labels[:-1]
    look[:, 1:] |= across
    look[:, :-1] |= across
    look[1:] |= down
    look[:-1] |= down
    _refine(labels, planes, surfaces.copy(), look, 1 / max(weight, 1e-12), passes)


@step
def _surface(labels: np.ndarray, surface: np.ndarray, y: int, x: int, label: int) -> float:
    """A segment's value carried on to a pixel from its neighbours, or NaN if it has none there."""
    total = weights = 0.0
    for dy in range(-1, 2):
        for dx in range(-1, 2):
            if (dy or dx) and labels[y + dy, x + dx] == label:
                value, weight = surface[y + dy, x + dx], 0.5 if dy and dx else 1.0
                if labels[y + 2 * dy, x + 2 * dx] == label:
                    value += 0.5 * (value - surface[y + 2 * dy, x + 2 * dx])
                total += weight * value
                weights += weight
    return total / weights


@step
def _energy(labels: np.ndarray, y: int, x: int, label: int) -> float:
    sides = diagonals = 0
    for d in (-1, 1):
        sides += (labels[y + d, x] != label) + (labels[y, x + d] != label)
        diagonals += (labels[y + d, x - 1] != label) + (labels[y + d, x + 1] != label)
    return SIDE_BITS * sides + DIAGONAL_BITS * diagonals


@step
def _error(labels: np.ndarray, planes: np.ndarray, surfaces: np.ndarray, y: int, x: int, label: int) -> float:
    error = 0.0
    for channel in range(len(planes)):
        error += (planes[channel, y, x] - _surface(labels, surfaces[channel], y, x, label)) ** 2
    return error


@kernel
def _refine(
    labels: np.ndarray, planes: np.ndarray, surfaces: np.ndarray, look: np.ndarray, scale: float, passes: int
) -> None:
    labels, planes, surfaces, look = view((labels, planes, surfaces, look))
    height, width = labels.shape
    for _ in range(passes):
        for y in range(_REACH, height - _REACH):
            for x in range(_REACH, width - _REACH):
                if not look[y, x] or labels[y, x] < 0:
                    continue
                look[y, x] = False
                own = best = tried = labels[y, x]
                least = _energy(labels, y, x, own)
                # A pixel that its own segment fits badly can still be mended there, at a price.
                least += min(scale * _error(labels, planes, surfaces, y, x, own), MENDING_BITS)
                for other in (labels[y, x - 1], labels[y, x + 1], labels[y - 1, x], labels[y + 1, x]):
                    if other >= 0 and other != own and other != tried:
                        tried = other
                        energy = _energy(labels, y, x, other)
                        if energy < least:
                            energy += scale * _error(labels, planes, surfaces, y, x, other)
                        if energy < least:
                            best, least = other, energy
                if best != own:
                    for channel in range(len(planes)):
                        surfaces[channel, y, x] = _surface(labels, surfaces[channel], y, x, best)
                    labels[y, x] = best
                    for row in range(y - 1, y + 2):
                        look[row, x - 1] = look[row, x] = look[row, x + 1] = True
