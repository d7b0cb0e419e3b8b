"""A filter for edges, whose taps the encoder fits: it smooths along them and restores their profile across.

Each cell with an edge in it is classed by the edge's direction. Mirroring and transposing bring the directions down
to four, each with its own point-symmetric taps.
"""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32, i32, i64
from mscvideo._jit.vectors import load, store

CELL = 4
REACH = 3
DIRECTIONS = 4
TAP_ONE = 64
_HALF = [(y, x) for y in range(REACH + 1) for x in range(-REACH, REACH + 1) if (y, x) > (0, 0) and x * x + y * y <= 10]
TAPS = len(_HALF)
_PLACES = np.array(sorted(_HALF, key=lambda place: place[0] ** 2 + place[1] ** 2))
INDEX, DIRECTION, POSE = range(3)  # the columns of a list of cells; INDEX is the flat index of the first pixel


def find(plane: np.ndarray, quantum: int) -> np.ndarray:
    """The cells that hold an edge. Those at the frame's border are left out."""
    rows, columns = plane.shape[0] // CELL, plane.shape[1] // CELL
    tensors, cells = np.zeros((rows, columns, 3), np.int32), np.empty((rows * columns, 3), np.int32)
    shift = max(quantum.bit_length() - 6, 0)
    count = _classify(plane, shift, (quantum >> shift) ** 2, np.zeros((3, plane.shape[1]), np.int32), tensors, cells)
    return cells[:count]


def polish(plane: np.ndarray, cells: np.ndarray, taps: np.ndarray, top: int) -> None:
    width, scratch = plane.shape[1], np.empty((len(cells), CELL**2), np.int32)
    _apply(plane.ravel(), width, cells, _offsets(width), taps.clip(-512, 512), top, scratch)


def equations(wanted: np.ndarray, plane: np.ndarray, hole_mask: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The taps' normal equations for each direction, with the right-hand side in column TAPS."""
    sums, width = np.zeros((DIRECTIONS, TAPS, 24), np.float32), plane.shape[1]
    _add_equations(
        wanted.ravel(), plane.ravel(), hole_mask.ravel(), width, cells, _offsets(width), np.zeros(24, np.float32), sums
    )
    return sums.astype(float)


def _offsets(width: int) -> np.ndarray:
    """Each tap's flat offset, for each pose."""
    y, x = _PLACES.T
    return np.stack([y * width + x, y * width - x, x * width + y, x * width - y])


@step
def _direction(xx: int, xy: int, yy: int) -> tuple[int, int]:
    """By the doubled angle, whose cosine is xx - yy and whose sine is 2 xy."""
    cosine, sine = abs(xx - yy), abs(2 * xy)
    return (7 * sine > 2 * cosine) + (sine > cosine) + (2 * sine > 5 * cosine), 2 * (yy > xx) + (xy < 0)


@kernel
def _classify(
    plane: np.ndarray, shift: int, least: int, sums: np.ndarray, tensors: np.ndarray, cells: np.ndarray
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
            if xx + yy > least:
                cells[count, INDEX] = CELL * (row * plane.shape[1] + column)
                cells[count, DIRECTION], cells[count, POSE] = _direction(xx, xy, yy)
                count += 1
    return count


@kernel
def _apply(
    plane: np.ndarray, width: int, cells: np.ndarray, places: np.ndarray, taps: np.ndarray, top: int, out: np.ndarray
) -> None:
    """Filter a flat plane, through `out`, which has a row for each cell."""
    plane, cells, places, taps, out = view((plane, cells, places, taps, out))
    for cell in range(len(cells)):
        weights, reach = taps[cells[cell, DIRECTION]], places[cells[cell, POSE]]
        for y in range(CELL):
            at = cells[cell, INDEX] + y * width
            a = b = c = d = total = 0
            for tap in range(TAPS):
                if weights[tap]:
                    one, other, weight = plane[at + reach[tap] :], plane[at - reach[tap] :], i64(weights[tap])
                    a, b = a + weight * (one[0] + other[0]), b + weight * (one[1] + other[1])
                    c, d = c + weight * (one[2] + other[2]), d + weight * (one[3] + other[3])
                    total += 2 * weight
            for x, filtered in enumerate((a, b, c, d)):
                out[cell, CELL * y + x] = min(
                    max(plane[at + x] + (filtered - total * plane[at + x] + TAP_ONE // 2 >> 6), 0), top
                )
    for cell in range(len(cells)):
        for y in range(CELL):
            for x in range(CELL):
                plane[cells[cell, INDEX] + y * width + x] = out[cell, CELL * y + x]


@kernel
def _add_equations(
    wanted: np.ndarray,
    plane: np.ndarray,
    hole_mask: np.ndarray,
    width: int,
    cells: np.ndarray,
    places: np.ndarray,
    terms: np.ndarray,
    sums: np.ndarray,
) -> None:
    wanted, plane, hole_mask, cells, places, terms, sums = view((wanted, plane, hole_mask, cells, places, terms, sums))
    for cell in range(len(cells)):
        reach, system = places[cells[cell, POSE]], sums[cells[cell, DIRECTION]]
        for pixel in range(CELL**2):
            at = cells[cell, INDEX] + pixel // CELL * width + pixel % CELL
            if not hole_mask[at]:
                for tap in range(TAPS):
                    terms[tap] = f32(plane[at + reach[tap]] + plane[at - reach[tap]] - 2 * plane[at]) * f32(1 / TAP_ONE)
                terms[TAPS] = wanted[at] - f32(plane[at])
                a, b, c = load(terms, 0), load(terms, 8), load(terms, 16)
                for tap in range(TAPS):
                    store(system, 24 * tap, load(system, 24 * tap) + a * terms[tap])
                    store(system, 24 * tap + 8, load(system, 24 * tap + 8) + b * terms[tap])
                    store(system, 24 * tap + 16, load(system, 24 * tap + 16) + c * terms[tap])
