"""What the two ways of drawing a warp share: the mesh, its projected corners, and the shapes of its cells."""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import SUBPIXEL, Projection, project
from mscvideo._bitstream.geometry.layers import NOTHING, Grid, Layers, place
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.long_vectors import look_up
from mscvideo._jit.vectors import ROW_LANES, load_wide, minimum, store_wide, where

MAX_JUMP = 1 << 18  # and the limit on a planar cell's slope, so that its sums fit 32 bits
PIXEL = 1 << SUBPIXEL
MAX_TWIST = PIXEL // 2  # a cell that is less like a parallelogram is halved
OVERLAP = PIXEL // 16  # of neighbouring cells, so that rounding leaves no gap
MAX_STRETCH, MAX_SHRINKING = 8, 16  # of a cell's sides and of its area; beyond these it is not drawn
X, Y, RANK, GAIN = range(4)  # of a projected point
POINTS = 5  # on each side of a lattice
_DOWN, _ACROSS = np.divmod(np.minimum(np.arange(2 * ROW_LANES, dtype=np.int32), POINTS**2 - 1), np.int32(POINTS))


class Mesh(NamedTuple):
    ranks: np.ndarray
    grid: Grid
    camera: Projection
    layers: Layers
    jump: int


class Shape(NamedTuple):
    """A parallelogram: its centre, its top side u and its left side v. Each is a number, or a vector of them."""

    x: Any
    y: Any
    ux: Any
    uy: Any
    vx: Any
    vy: Any


def new_lattice() -> np.ndarray:
    """For each of X, Y, RANK and GAIN, a square of points in raster order."""
    return aligned.empty((GAIN + 1, 2 * ROW_LANES), np.int32)


@routine
def project_lattice(mesh: Mesh, left: int, top: int, spacing: int, lattice: np.ndarray) -> None:
    """A hole, or a point outside the frame, gets a GAIN of 0."""
    for first in range(0, POINTS**2, ROW_LANES):
        x = minimum(load_wide(view(_ACROSS), first) * spacing + left, mesh.grid.width)
        y = minimum(load_wide(view(_DOWN), first) * spacing + top, mesh.grid.height)
        ranks = look_up(mesh.ranks, place(mesh.grid, x, y))
        x, y, moved, gain = project(mesh.camera, x, y, ranks)
        store_wide(lattice[X], first, x)
        store_wide(lattice[Y], first, y)
        store_wide(lattice[RANK], first, moved)
        store_wide(lattice[GAIN], first, where(ranks == NOTHING, 0, gain))


@step
def nearest_shape(xs: tuple[Any, ...], ys: tuple[Any, ...]) -> Shape:
    """To four corners: top left, top right, bottom left and bottom right."""
    (ax, bx, cx, dx), (ay, by, cy, dy) = xs, ys
    ux, uy, vx, vy = bx - ax + dx - cx >> 1, by - ay + dy - cy >> 1, cx - ax + dx - bx >> 1, cy - ay + dy - by >> 1
    return Shape(ax + bx + cx + dx + 2 >> 2, ay + by + cy + dy + 2 >> 2, ux, uy, vx, vy)


@step
def twist_of(values: tuple[Any, ...]) -> Any:
    return values[0] - values[1] - values[2] + values[3]
