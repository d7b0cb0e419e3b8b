"""The edge filter, which smooths a prediction along its edges and restores their profile across them.

As in VVC's adaptive loop filter, each 4 x 4 cell is classed by the direction of its structure tensor, and the taps are
coded. Mirroring and transposing reduce the directions to four, each with its own point-symmetric taps.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.number_lists import Topic, code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i32
from mscvideo._jit.vectors import broadcast, load_row, load_square, maximum, minimum, store_row, store_square

CELL = 4
REACH = 3
DIRECTIONS = 4
TAP_ONE = 64
_SATURATED = 1 << 20  # a larger high part of a sum takes any code out of range too
_HALF = [(y, x) for y in range(REACH + 1) for x in range(-REACH, REACH + 1) if (y, x) > (0, 0) and x * x + y * y <= 10]
TAPS = len(_HALF)
_PLACES = np.array(sorted(_HALF, key=lambda place: place[0] ** 2 + place[1] ** 2))
INDEX, DIRECTION, SYMMETRY = range(3)  # the columns of a list of cells; INDEX is the flat index of the first pixel


class EdgeFilter(NamedTuple):
    taps: np.ndarray  # int64 (DIRECTIONS, TAPS)
    cells: np.ndarray  # as `find_cells` gives them, which a writer has needed already


def code(coder: Coder, plane: np.ndarray, chosen: EdgeFilter | None, qstep: int, max_code: int) -> bool:
    """Code one channel's taps, and filter its prediction in place. Returns whether it has a filter."""
    if not code_number(coder, Topic.HAS_EDGE_FILTER, chosen is not None):
        return False
    taps, cells = chosen or (np.zeros((DIRECTIONS, TAPS), np.int64), find_cells(plane, qstep))
    for row in taps:
        if code_number(coder, Topic.HAS_EDGE_FILTER, row.any()):
            code_numbers(coder, Topic.EDGE_TAPS, row)
    apply(plane, cells, taps, max_code)
    return True


def find_cells(plane: np.ndarray, qstep: int) -> np.ndarray:
    """The cells that hold an edge. Those at the frame's border are left out."""
    rows, columns = plane.shape[0] // CELL, plane.shape[1] // CELL
    tensors, cells = np.zeros((rows, columns, 3), np.int32), np.empty((rows * columns, 3), np.int32)
    shift = max(qstep.bit_length() - 6, 0)
    count = _classify(plane, shift, (qstep >> shift) ** 2, np.zeros((3, plane.shape[1]), np.int32), tensors, cells)
    return cells[:count]


def apply(plane: np.ndarray, cells: np.ndarray, taps: np.ndarray, max_code: int) -> None:
    width, scratch = plane.shape[1], np.empty((len(cells), CELL**2), np.int32)
    _apply(plane.ravel(), width, cells, tap_offsets(width), taps.clip(-512, 512), max_code, scratch)


def tap_offsets(width: int) -> np.ndarray:
    """Each tap's flat offset, under each of the four symmetries."""
    y, x = _PLACES.T
    return np.stack([y * width + x, y * width - x, x * width + y, x * width - y])


@step
def _direction(xx: int, xy: int, yy: int) -> tuple[int, int]:
    """A structure tensor's direction and symmetry, from the doubled angle: its cosine is xx - yy, and its sine 2 xy."""
    cosine, sine = abs(xx - yy), abs(2 * xy)
    return (7 * sine > 2 * cosine) + (sine > cosine) + (2 * sine > 5 * cosine), 2 * (yy > xx) + (xy < 0)


@kernel
def _classify(
    plane: np.ndarray, shift: int, threshold: int, sums: np.ndarray, tensors: np.ndarray, cells: np.ndarray
) -> int:
    plane, sums, tensors, cells = view((plane, sums, tensors, cells))
    rows, columns, count = tensors.shape[0], tensors.shape[1], 0
    for row in range(rows):
        for y in range(CELL * row, CELL * row + CELL):
            line, above, below = plane[y], plane[max(y - 1, 0)], plane[min(y + 1, plane.shape[0] - 1)]
            for x in range(1, plane.shape[1] - 1):
                across = i32(min(max(i32(i32(line[x + 1] - line[x - 1]) >> i32(shift)), i32(-4096)), i32(4096)))
                down = i32(min(max(i32(i32(below[x] - above[x]) >> i32(shift)), i32(-4096)), i32(4096)))
                sums[0, x] += across * across
                sums[1, x] += across * down
                sums[2, x] += down * down
        for term in range(3):
            for column in range(columns):
                x = CELL * column
                tensors[row, column, term] = sums[term, x] + sums[term, x + 1] + sums[term, x + 2] + sums[term, x + 3]
            for x in range(plane.shape[1]):
                sums[term, x] = 0
    for row in range(1, rows - 1):
        for column in range(1, columns - 1):
            own = tensors[row, column]
            xx, xy, yy = 3 * own[0], 3 * own[1], 3 * own[2]
            for dy, dx in ((-1, 0), (0, -1), (0, 1), (1, 0)):
                other = tensors[row + dy, column + dx]
                xx, xy, yy = xx + other[0], xy + other[1], yy + other[2]
            if xx + yy > threshold:
                cells[count, INDEX] = CELL * (row * plane.shape[1] + column)
                cells[count, DIRECTION], cells[count, SYMMETRY] = _direction(xx, xy, yy)
                count += 1
    return count


@kernel
def _apply(
    plane: np.ndarray,
    width: int,
    cells: np.ndarray,
    places: np.ndarray,
    taps: np.ndarray,
    max_code: int,
    out: np.ndarray,
) -> None:
    """Filter a flat plane, through `out`, which has a row for each cell."""
    plane, cells, places, taps, out = view((plane, cells, places, taps, out))
    for cell in range(len(cells)):
        weights, reach = taps[cells[cell, DIRECTION]], places[cells[cell, SYMMETRY]]
        at = cells[cell, INDEX]
        centre = load_square(plane, at, width)
        high = low = broadcast(0)  # the sum in two parts, which each fit in 32 bits
        for tap in range(TAPS):
            if weights[tap]:
                bend = load_square(plane, at + reach[tap], width) + load_square(plane, at - reach[tap], width)
                bend -= 2 * centre
                high, low = high + (bend >> 12) * weights[tap], low + (bend & 4095) * weights[tap]
        high = minimum(maximum(high, -_SATURATED), _SATURATED)
        store_row(out, cell, minimum(maximum(centre + (high << 6) + (low + TAP_ONE // 2 >> 6), 0), max_code))
    for cell in range(len(cells)):
        store_square(plane, cells[cell, INDEX], width, load_row(out, cell))
