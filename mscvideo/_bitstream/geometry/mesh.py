"""What the two ways of drawing a warp share: the mesh, its projected corners, and the shapes of its cells."""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import SUBPIXEL, Projection, project
from mscvideo._bitstream.geometry.layers import BAND, NOTHING, Grid, Layers, fill, place
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import ROW_LANES, load_wide, store_wide, where

MAX_JUMP = 1 << 18  # and the limit on a planar cell's slope, so that its sums fit 32 bits
PIXEL = 1 << SUBPIXEL
MAX_TWIST = PIXEL // 2  # a cell that is less like a parallelogram is halved
OVERLAP = PIXEL // 16  # of neighbouring cells, so that rounding leaves no gap
MAX_STRETCH, MAX_SHRINKING = 8, 16  # of a cell's sides and of its area; beyond these it is not drawn
X, Y, RANK, GAIN = range(4)  # of a projected point
CELL = BAND  # the side of the largest cell
SQUARE_SIDE, SQUARE_POINTS = 5, 25  # of the corners of 4 x 4 cells
_DOWN, _ACROSS = np.divmod(np.arange(2 * ROW_LANES, dtype=np.int32), np.int32(SQUARE_SIDE))


class Mesh(NamedTuple):
    band: np.ndarray  # the ranks of the row of cells that is being drawn, as a band
    grid: Grid
    camera: Projection
    layers: Layers
    jump: int
    cleared: np.ndarray  # one number: the rows of the base from this one on hold an earlier frame's ranks


class Shape(NamedTuple):
    """A parallelogram: its centre, its top side u and its left side v. Each is a number, or a vector of them."""

    x: Any
    y: Any
    ux: Any
    uy: Any
    vx: Any
    vy: Any


def new_points(count: int) -> np.ndarray:
    """A row for each of X, Y, RANK and GAIN, with room for a vector after the last point."""
    return aligned.zeros((GAIN + 1, (count // ROW_LANES + 2) * ROW_LANES), np.int32)


@step
def list_square(points: np.ndarray, first: int, x: int, y: int, spacing: int) -> None:
    """Set X and Y for the corners of 4 x 4 cells, in raster order."""
    for index in range(0, SQUARE_POINTS, ROW_LANES):
        store_wide(points[X], first + index, load_wide(view(_ACROSS), index) * spacing + x)
        store_wide(points[Y], first + index, load_wide(view(_DOWN), index) * spacing + y)


@step
def clear_down_to(mesh: Mesh, bottom: int) -> None:
    """Rows are cleared only when they are first drawn in, so that they are in the cache then."""
    if bottom >= mesh.cleared[0]:
        fill(mesh.layers.base, place(mesh.grid, 0, mesh.cleared[0]), place(mesh.grid, 0, bottom + 1), NOTHING)
        mesh.cleared[0] = bottom + 1


@routine
def project_points(camera: Projection, points: np.ndarray, count: int) -> None:
    """In place. A point whose rank is NOTHING gets a GAIN of 0.

    Each vector's steps wait for each other, so many points at once take far less time each than a few.
    """
    for first in range(0, count, ROW_LANES):
        ranks = load_wide(points[RANK], first)
        x, y, moved, gain = project(camera, load_wide(points[X], first), load_wide(points[Y], first), ranks)
        store_wide(points[X], first, x)
        store_wide(points[Y], first, y)
        store_wide(points[RANK], first, moved)
        store_wide(points[GAIN], first, where(ranks == NOTHING, 0, gain))


@step
def nearest_shape(xs: tuple[Any, ...], ys: tuple[Any, ...]) -> Shape:
    """To four corners: top left, top right, bottom left and bottom right."""
    (ax, bx, cx, dx), (ay, by, cy, dy) = xs, ys
    ux, uy, vx, vy = bx - ax + dx - cx >> 1, by - ay + dy - cy >> 1, cx - ax + dx - bx >> 1, cy - ay + dy - by >> 1
    return Shape(ax + bx + cx + dx + 2 >> 2, ay + by + cy + dy + 2 >> 2, ux, uy, vx, vy)


@step
def twist_of(values: tuple[Any, ...]) -> Any:
    return values[0] - values[1] - values[2] + values[3]
