"""Cuts a label image's boundaries into stretches, each of which lies between two segments and has no junction."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.contexts import heading
from mscvideo._bitstream.contours.cracks import EDGES, MARGIN
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import bit_length, i64

MAX_STEPS = 96
X, Y, FIRST, STOP, CONTINUES = range(5)  # the columns of a stretch; the last is 1 if it goes on from the one before
_VISITED = 4  # the shift from a crack's bit to that which says that a stretch has it


class Stretches(NamedTuple):
    table: np.ndarray  # int32
    directions: np.ndarray  # uint8: a stretch's steps are directions[FIRST:STOP]


def find_stretches(labels: np.ndarray, crack_map: np.ndarray, first_steps: int) -> Stretches:
    """Walls are left out. The first stretch of each chain has at most `first_steps`."""
    room = 2 * np.count_nonzero(crack_map)
    table, directions = np.empty((room, CONTINUES + 1), np.int32), np.empty(room, np.uint8)
    count = _trace(labels, crack_map.copy(), first_steps, Stretches(table, directions))
    return Stretches(table[:count], directions)


@step
def pixel_beside(x: int, y: int, direction: int, right: bool) -> tuple[int, int]:
    """(x, y) of the pixel on one side of the crack that leaves a corner."""
    dx, dy = heading(direction)
    side = 2 * right - 1
    return x + (dx - side * dy >> 1), y + (dy + side * dx >> 1)


@step
def label_at(labels: np.ndarray, x: int, y: int) -> int:
    return i64(labels[y, x]) if 0 <= y < labels.shape[0] and 0 <= x < labels.shape[1] else -1


@step
def slope_within(labels: np.ndarray, plane: np.ndarray, x: int, y: int, dx: int, dy: int) -> float:
    """A plane's slope at a pixel, from its neighbours in the same segment."""
    ahead, behind = label_at(labels, x + dx, y + dy) == labels[y, x], label_at(labels, x - dx, y - dy) == labels[y, x]
    return (plane[y + dy * ahead, x + dx * ahead] - plane[y - dy * behind, x - dx * behind]) / max(ahead + behind, 1)


@step
def _is_junction(corner: int) -> bool:
    rest = corner & EDGES
    rest &= rest - 1
    return rest & rest - 1 != 0


@step
def _follow(cracks: np.ndarray, out: Stretches, count: int, x: int, y: int, direction: int, limit: int) -> int:
    """Add the stretches of one chain, the first of at most `limit` steps. Returns the new count."""
    at, continues = i64(out.table[count - 1, STOP]) if count else 0, 0
    while True:
        row = out.table[count]
        row[X], row[Y], row[FIRST], row[CONTINUES] = x, y, at, continues
        count += 1
        for _ in range(limit):
            out.directions[at] = direction
            at += 1
            row[STOP] = at
            dx, dy = heading(direction)
            cracks[y + MARGIN, x + MARGIN] |= 1 << direction + _VISITED
            x, y = x + dx, y + dy
            cracks[y + MARGIN, x + MARGIN] |= 1 << (direction ^ 2) + _VISITED
            corner = i64(cracks[y + MARGIN, x + MARGIN])
            exits = corner & ~(corner >> _VISITED) & EDGES
            if not exits or _is_junction(corner):
                return count
            direction = bit_length(exits) - 1
        limit, continues = MAX_STEPS, 1


@kernel
def _trace(labels: np.ndarray, cracks: np.ndarray, first_steps: int, out: Stretches) -> int:
    """First from the junctions, and then around the loops that are left."""
    labels, cracks, out = view((labels, cracks, out))
    count = i64(0)
    for loops in range(2):
        for y in range(labels.shape[0] + 1):
            line = cracks[y + MARGIN][MARGIN:]
            for start in range(0, labels.shape[1] + 1, 8):
                if start + 8 <= len(line) and not eight_bytes(line, start):
                    continue
                for x in range(start, min(start + 8, labels.shape[1] + 1)):
                    for direction in range(4 if line[x] and (loops or _is_junction(i64(line[x]))) else 0):
                        if (line[x] & ~(line[x] >> _VISITED)) >> direction & 1:
                            left = label_at(labels, *pixel_beside(x, y, direction, False))
                            if min(left, label_at(labels, *pixel_beside(x, y, direction, True))) >= 0:
                                count = _follow(cracks, out, count, x, y, direction, first_steps)
    return count
