"""Warps a reference into a frame's view, as a mesh whose corners are the reference's pixels.

A cell of the mesh is halved until it is planar, or is a tile. A tile is drawn pixel by pixel, so the result tells where
an edge lies to a fraction of a pixel.
"""

import numpy as np

from mscvideo._bitstream.geometry.camera import SUBPIXEL, Projection
from mscvideo._bitstream.geometry.layers import NOTHING, Grid, Layers, place
from mscvideo._bitstream.geometry.mesh import (
    GAIN,
    MAX_JUMP,
    MAX_SHRINKING,
    MAX_STRETCH,
    MAX_TWIST,
    OVERLAP,
    PIXEL,
    POINTS,
    RANK,
    Mesh,
    Shape,
    X,
    Y,
    nearest_shape,
    new_lattice,
    project_lattice,
    twist_of,
)
from mscvideo._bitstream.geometry.tiles import TILE, Scratch, draw_tile, new_scratch
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.scratch import borrow
from mscvideo._jit.vectors import (
    ROW_LANES,
    absolute,
    broadcast,
    first_lanes,
    load_wide,
    maximum,
    store_wide,
    to_bits,
    where,
)

CELL = 16
_LANES = np.arange(ROW_LANES, dtype=np.int32)


def warp(ranks: np.ndarray, grid: Grid, camera: Projection, jump: int, area: tuple[int, ...], out: Layers) -> None:
    """Add to the layers. All ranks lie in the `area`: its first column and row, and the first ones beyond."""
    with borrow(_new_scratch, ()) as (lattice, scratch):
        _warp(Mesh(ranks, grid, camera, out, jump), area, lattice, scratch)


def _new_scratch() -> tuple[np.ndarray, Scratch]:
    return new_lattice(), new_scratch()


@routine
def _is_planar(mesh: Mesh, x: int, y: int, size: int) -> bool:
    if x + size >= mesh.grid.width or y + size >= mesh.grid.height:
        return False
    ranks, at, stride, shift = mesh.ranks, place(mesh.grid, x, y), mesh.grid.stride, bit_length(size) + 1
    a = i64(ranks[at])
    b, c, d = ranks[at + size] - a, ranks[at + size * stride] - a, ranks[at + size * stride + size] - a
    slope = max(abs(b), abs(c), abs(d - b), abs(d - c)) >> shift - 2
    if slope >= MAX_JUMP:
        return False
    tolerance = max(mesh.jump, slope) >> 4
    start, across, down = size * (b + c - d), 2 * (b + d - c), 2 * (c + d - b)
    line, worst = load_wide(view(_LANES), 0) * across, broadcast(0)
    for _ in range(size + 1):
        worst = maximum(worst, absolute(load_wide(ranks, at) - a - (line + start >> shift)))
        if abs(ranks[at + size] - a - (across * size + start >> shift)) > tolerance:
            return False
        at, start = at + stride, start + down
    return not to_bits(first_lanes(size) & (worst > tolerance))


@step
def _bounds(grid: Grid, shape: Shape, overlap: int, size: int) -> tuple[int, int, int, int, int]:
    """The first and last columns and rows that a shape reaches, and 2^40 over its area. It may reach none."""
    area = shape.ux * shape.vy - shape.uy * shape.vx
    wide, high = abs(shape.ux) + abs(shape.vx), abs(shape.uy) + abs(shape.vy)
    if max(wide, high) > MAX_STRETCH * PIXEL * size or area * MAX_SHRINKING < (PIXEL * size) ** 2:
        return 0, -1, 0, -1, 0
    wide, high = (wide >> 1) + overlap, (high >> 1) + overlap
    return (
        max(shape.x - wide + PIXEL - 1 >> SUBPIXEL, 0),
        min(shape.x + wide >> SUBPIXEL, grid.width - 1),
        max(shape.y - high + PIXEL - 1 >> SUBPIXEL, 0),
        min(shape.y + high >> SUBPIXEL, grid.height - 1),
        (1 << 40) // area,
    )


@step
def _draw_plane(mesh: Mesh, shape: Shape, overlap: int, size: int, corner_ranks: tuple[int, ...]) -> None:
    """Coordinates within the shape have 16 fractional bits, and ranks have 4.

    Lanes outside the shape may wrap around. Within it, a rank stays below 2^24 in size, so the sums come out exact.
    """
    a, b, c, d = corner_ranks
    first, last, top, bottom, inverse = _bounds(mesh.grid, shape, overlap, size)
    ux, uy = shape.vy * inverse >> 16, -shape.vx * inverse >> 16
    vx, vy = -shape.uy * inverse >> 16, shape.ux * inverse >> 16
    along, down, lanes = b - a + d - c, c - a + d - b, load_wide(view(_LANES), 0)
    rx, ry = along * ux + down * vx >> 13, along * uy + down * vy >> 13
    limit, dy = (1 << 15) + (overlap << 8) // size, (top << SUBPIXEL) - shape.y
    for x in range(first, last + 1, ROW_LANES):
        dx, at, within = (x << SUBPIXEL) - shape.x, place(mesh.grid, x, top), first_lanes(last + 1 - x)
        u, v = lanes * ux + (dx * ux + dy * uy >> SUBPIXEL), lanes * vx + (dx * vx + dy * vy >> SUBPIXEL)
        ranks = lanes * rx + (4 * (a + b + c + d) + 8 + (dx * rx + dy * ry >> SUBPIXEL))
        for _ in range(bottom + 1 - top):
            drawn = where(within & (maximum(absolute(u), absolute(v)) < limit), ranks >> 4, NOTHING)
            store_wide(mesh.layers.base, at, maximum(load_wide(mesh.layers.base, at), drawn))
            at, u, v, ranks = at + mesh.grid.stride, u + uy, v + vy, ranks + ry


@step
def _corners(points: np.ndarray, first: int, span: int) -> tuple[int, int, int, int]:
    below = first + POINTS * span
    return i64(points[first]), i64(points[first + span]), i64(points[below]), i64(points[below + span])


@step
def _draw_planar(mesh: Mesh, lattice: np.ndarray, first: int, span: int) -> bool:
    """The cell is `span` tiles wide, from the lattice's point `first` on. Returns False if it must be split."""
    gains = _corners(lattice[GAIN], first, span)
    xs, ys = _corners(lattice[X], first, span), _corners(lattice[Y], first, span)
    twist = max(abs(twist_of(xs)), abs(twist_of(ys)))
    if twist > MAX_TWIST or not min(gains):
        return not max(gains)
    _draw_plane(mesh, nearest_shape(xs, ys), OVERLAP + (twist >> 1), TILE * span, _corners(lattice[RANK], first, span))
    return True


@step
def _draw_cell(mesh: Mesh, left: int, top: int, lattice: np.ndarray, scratch: Scratch) -> None:
    """Depth first, with the quarters of a cell in raster order. `tile` counts in that order."""
    project_lattice(mesh, left, top, TILE, lattice)
    tile, span = 0, CELL // TILE
    while tile < (CELL // TILE) ** 2:
        column, row = tile & 1 | tile >> 1 & 2, tile >> 1 & 1 | tile >> 2 & 2
        x, y = left + TILE * column, top + TILE * row
        outside = x >= mesh.grid.width - 1 or y >= mesh.grid.height - 1
        if not (
            outside
            or (_is_planar(mesh, x, y, TILE * span) and _draw_planar(mesh, lattice, POINTS * row + column, span))
        ):
            if span > 1:
                span >>= 1
                continue
            draw_tile(mesh, x, y, scratch)
        tile += span * span
        span = 1 if tile & 3 else 2


@kernel
def _warp(mesh: Mesh, area: tuple[int, ...], lattice: np.ndarray, scratch: Scratch) -> None:
    mesh, lattice, scratch = view((mesh, lattice, scratch))
    for top in range(max(area[1] - 1, 0) & -CELL, min(area[3], mesh.grid.height - 1), CELL):
        for left in range(max(area[0] - 1, 0) & -CELL, min(area[2], mesh.grid.width - 1), CELL):
            _draw_cell(mesh, left, top, lattice, scratch)
