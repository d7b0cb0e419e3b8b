"""Weighted prediction: a piecewise linear curve that maps each predicted code to an offset.

Depth changes from frame to frame as the camera advances, or as a network normalises its output.
"""

import numpy as np

from mscvideo._bitstream.entropy.number_lists import Topic, code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32
from mscvideo._jit.vectors import load, maximum, minimum, store, take, to_float, to_int

KNOTS = 9
KNOT_BITS = 19  # the knots are 2^19 codes apart
_PIECE_STARTS = np.arange(KNOTS - 1, dtype=np.int32) << KNOT_BITS

# From the coded weights to the curve's knots. The first weight is an offset, the next a slope, the rest its changes.
RAMPS = np.tril(np.subtract.outer(np.arange(KNOTS), np.arange(KNOTS) - 1))
RAMPS[:, 0] = 1


def weight_step(qstep: int) -> int:
    return qstep // 32 + 1


def code(coder: Coder, plane: np.ndarray, chosen: np.ndarray | None, qstep: int, max_code: int) -> bool:
    """Code one channel's weights, and apply them to its prediction in place. Returns whether it has any."""
    if not code_number(coder, Topic.HAS_WEIGHTS, chosen is not None):
        return False
    weights = (np.zeros(KNOTS, np.int64) if chosen is None else chosen)[: (max_code >> KNOT_BITS) + 2]
    code_numbers(coder, Topic.WEIGHTS, weights)
    apply(plane, weights, qstep, max_code)
    return True


def apply(plane: np.ndarray, weights: np.ndarray, qstep: int, max_code: int) -> None:
    """Add to each code the curve's value at that code."""
    knots = (RAMPS[:, : len(weights)] @ weights.clip(-(1 << 24), 1 << 24) * weight_step(qstep)).clip(
        -max_code, max_code
    )
    slopes = (np.diff(knots) / (1 << KNOT_BITS)).astype(np.float32)
    before = np.append(f32(0), (slopes[:-1] * f32(1 << KNOT_BITS)).cumsum())
    _apply(plane.ravel(), int(knots[0]), np.append(slopes, before), max_code, np.zeros(8, np.int32))


@kernel
def _apply(plane: np.ndarray, start: int, pieces: np.ndarray, max_code: int, tail: np.ndarray) -> None:
    """`pieces` holds each linear piece's slope, and then the curve's rise before each piece."""
    plane, pieces, tail = view((plane, pieces, tail))
    slopes, before, starts = load(pieces, 0), load(pieces, 8), load(view(_PIECE_STARTS), 0)
    whole = len(plane) & -8
    for at in range(whole, len(plane)):
        tail[at - whole] = plane[at]
    for at in range(0, whole + 8, 8):
        part = tail if at == whole else plane[at:]
        codes = load(part, 0)
        piece = minimum(codes >> KNOT_BITS, KNOTS - 2)
        covered = to_float(codes - take(starts, piece))
        change = take(before, piece) + take(slopes, piece) * covered
        store(part, 0, minimum(maximum(codes + start + to_int(change), 0), max_code))
    for at in range(whole, len(plane)):
        plane[at] = tail[at - whole]
