"""The inpainting mask, which the decoder derives from the segmentation and the grid's spacing.

The frame is cut into cells, with a grid point in the middle of each. A grid point reaches the pixels of its own segment
that are at most one spacing away. A segment with unreached pixels in a cell gets an extra mask point in that cell.
So every pixel is near a mask point of its segment, and every segment has a value.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._jit.kernel import kernel, step

PIXEL = 16  # spacings are in sixteenths of a pixel
MAX_SPACING = 256 * PIXEL
X, Y, LABEL, COLUMN, ROW = range(5)  # a mask point's fields; COLUMN and ROW are those of its cell


class Mask(NamedTuple):
    points: np.ndarray  # int32 (N, 5), ordered by cell, then by label
    first: np.ndarray  # int32; the points of cell i are first[i] to first[i + 1]
    columns: int  # of cells
    rows: int
    spacing: int


def place(labels: np.ndarray, spacing: int) -> Mask:
    """The mask of a frame. `labels` is -1 in holes."""
    height, width = labels.shape
    return place_in_cells(labels, cell_edges(width, spacing), cell_edges(height, spacing), spacing)


def cell_edges(length: int, spacing: int) -> np.ndarray:
    """The cells' edges along one axis, from 0 to `length`."""
    edges = np.arange(length * PIXEL // spacing + 2) * spacing // PIXEL
    return np.concatenate([edges[edges < length], [length]])


def place_in_cells(labels: np.ndarray, xs: np.ndarray, ys: np.ndarray, spacing: int) -> Mask:
    """The mask on the cells whose edges are `xs` and `ys`."""
    columns, rows = len(xs) - 1, len(ys) - 1
    points, first = np.empty((labels.size, 5), np.int32), np.zeros(rows * columns + 1, np.int32)
    latest_point = np.full(int(labels.max()) + 1, -1, np.int32)
    _place(labels, xs, ys, spacing // PIXEL, latest_point, points, first)
    points = points[: first[-1]]
    order = np.lexsort((points[:, LABEL], points[:, ROW] * columns + points[:, COLUMN]))
    return Mask(points[order], first, columns, rows, spacing)


@step
def _middle(edges: np.ndarray, cell: int) -> int:
    return (edges[cell] + edges[cell + 1]) >> 1


@step
def _reached(
    labels: np.ndarray, xs: np.ndarray, ys: np.ndarray, column: int, row: int, x: int, y: int, reach: int
) -> bool:
    """Whether a grid point of pixel (x, y)'s segment, in its cell or the eight around, is within `reach`."""
    for j in range(max(row - 1, 0), min(row + 2, len(ys) - 1)):
        for i in range(max(column - 1, 0), min(column + 2, len(xs) - 1)):
            grid_x, grid_y = _middle(xs, i), _middle(ys, j)
            if max(abs(grid_x - x), abs(grid_y - y)) <= reach and labels[grid_y, grid_x] == labels[y, x]:
                return True
    return False


@kernel
def _place(
    labels: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    reach: int,
    latest_point: np.ndarray,
    points: np.ndarray,
    first: np.ndarray,
) -> None:
    """Fill in `points` and `first`. A segment's extra point is its unreached pixel nearest to the grid point."""
    count = 0
    for row in range(len(ys) - 1):
        for column in range(len(xs) - 1):
            start, grid_x, grid_y = count, _middle(xs, column), _middle(ys, row)
            owner = labels[grid_y, grid_x]
            for y in range(ys[row], ys[row + 1]):
                for x in range(xs[column], xs[column + 1]):
                    label = labels[y, x]
                    if label == owner:
                        if x != grid_x or y != grid_y or label < 0:
                            continue
                    elif label < 0 or _reached(labels, xs, ys, column, row, x, y, reach):
                        continue
                    if latest_point[label] < start:
                        latest_point[label] = count
                        count += 1
                    else:
                        nearest = points[latest_point[label]]
                        if (nearest[X] - grid_x) ** 2 + (nearest[Y] - grid_y) ** 2 <= (x - grid_x) ** 2 + (
                            y - grid_y
                        ) ** 2:
                            continue
                    point = points[latest_point[label]]
                    point[X], point[Y], point[LABEL], point[COLUMN], point[ROW] = x, y, label, column, row
            first[row * (len(xs) - 1) + column + 1] = count


def neighbours(mask: Mask, offsets: np.ndarray) -> np.ndarray:
    """For each point and each (columns, rows) offset, the index of its segment's point in that cell, or -1."""
    found = np.full((len(mask.points), len(offsets)), -1, np.int32)
    _neighbours(mask, offsets, found)
    return found


@kernel
def _neighbours(mask: Mask, offsets: np.ndarray, found: np.ndarray) -> None:
    points = mask.points
    for k in range(len(points)):
        for i in range(len(offsets)):
            column, row = points[k, COLUMN] + offsets[i, 0], points[k, ROW] + offsets[i, 1]
            if 0 <= column < mask.columns and 0 <= row < mask.rows:
                low, high = mask.first[row * mask.columns + column], mask.first[row * mask.columns + column + 1]
                while high - low > 1:
                    middle = (low + high) >> 1
                    low, high = (middle, high) if points[middle, LABEL] <= points[k, LABEL] else (low, middle)
                if low < high and points[low, LABEL] == points[k, LABEL]:
                    found[k, i] = low
