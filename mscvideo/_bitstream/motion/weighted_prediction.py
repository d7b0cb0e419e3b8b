"""A tone curve for a prediction: depth changes with the camera's advance, or with a network's normalisation."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32
from mscvideo._jit.vectors import load, maximum, minimum, store, take, to_float, to_int

KNOTS = 9
KNOT_BITS = 19  # the knots are 2^19 codes apart
_SAMPLED = 4
_FIRSTS = np.arange(KNOTS - 1, dtype=np.int32) << KNOT_BITS

# From the coded numbers to the knots: the first is the curve's start, the next its slope, and the rest its bends.
RAMPS = np.tril(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS) - 1))
RAMPS[:, 0] = 1


def unit(quantum: int) -> int:
    return quantum // 32 + 1


def bend(plane: np.ndarray, numbers: np.ndarray, quantum: int, top: int) -> None:
    """Add to each code the curve's value at that code."""
    knots = (RAMPS[:, : len(numbers)] @ numbers.clip(-(1 << 24), 1 << 24) * unit(quantum)).clip(-top, top)
    slopes = (np.diff(knots) / (1 << KNOT_BITS)).astype(np.float32)
    before = np.append(f32(0), (slopes[:-1] * f32(1 << KNOT_BITS)).cumsum())
    _bend(plane.ravel(), int(knots[0]), np.append(slopes, before), top, np.zeros(8, np.int32))


def equations(
    wanted: np.ndarray, plane: np.ndarray, hole_mask: np.ndarray, outlier: float
) -> tuple[np.ndarray, np.ndarray]:
    """The knots' normal equations, from some of the pixels, leaving out those on or near an edge."""
    system, pulls = np.zeros((KNOTS + 1, KNOTS + 1)), np.zeros(KNOTS + 1)
    _add_equations(wanted, plane, hole_mask, outlier, system, pulls)
    return system[:-1, :-1], pulls[:-1]


@kernel
def _bend(plane: np.ndarray, start: int, pieces: np.ndarray, top: int, tail: np.ndarray) -> None:
    """`pieces` holds each piece's slope, and then the curve's rise before each."""
    plane, pieces, tail = view((plane, pieces, tail))
    slopes, before, firsts = load(pieces, 0), load(pieces, 8), load(view(_FIRSTS), 0)
    whole = len(plane) & -8
    for at in range(whole, len(plane)):
        tail[at - whole] = plane[at]
    for at in range(0, whole + 8, 8):
        part = tail if at == whole else plane[at:]
        codes = load(part, 0)
        piece = minimum(codes >> KNOT_BITS, KNOTS - 2)
        covered = to_float(codes - take(firsts, piece))
        change = take(before, piece) + take(slopes, piece) * covered
        store(part, 0, minimum(maximum(codes + start + to_int(change), 0), top))
    for at in range(whole, len(plane)):
        plane[at] = tail[at - whole]


@kernel
def _add_equations(
    wanted: np.ndarray, plane: np.ndarray, hole_mask: np.ndarray, outlier: float, system: np.ndarray, pulls: np.ndarray
) -> None:
    wanted, plane, hole_mask, system, pulls = view((wanted, plane, hole_mask, system, pulls))
    for y in range(0, plane.shape[0] - _SAMPLED, _SAMPLED):
        for x in range(0, plane.shape[1] - _SAMPLED, _SAMPLED):
            miss = wanted[y, x] - plane[y, x]
            rough = abs(wanted[y + _SAMPLED, x + _SAMPLED] - plane[y + _SAMPLED, x + _SAMPLED] - miss)
            if not hole_mask[y, x] and rough < outlier:
                knot = plane[y, x] >> KNOT_BITS
                share, count = plane[y, x] / (1 << KNOT_BITS) - knot, _SAMPLED**2 / (1 + abs(miss) / outlier)
                system[knot, knot] += count * (1 - share) ** 2
                system[knot + 1, knot + 1] += count * share**2
                system[knot, knot + 1] += count * share * (1 - share)
                system[knot + 1, knot] += count * share * (1 - share)
                pulls[knot] += count * (1 - share) * miss
                pulls[knot + 1] += count * share * miss
