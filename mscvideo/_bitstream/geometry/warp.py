"""Warps a reference into a frame's view, as a mesh whose corners are the reference's pixels.

A cell of the mesh is halved until it is planar, or is a tile. A tile is drawn pixel by pixel, so the result tells where
an edge lies to a fraction of a pixel.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import SUBPIXEL, Projection
from mscvideo._bitstream.geometry.layers import NOTHING, Grid, Layers, band_place, fill, place
from mscvideo._bitstream.geometry.mesh import (
    CELL,
    GAIN,
    MAX_JUMP,
    MAX_SHRINKING,
    MAX_STRETCH,
    MAX_TWIST,
    OVERLAP,
    PIXEL,
    RANK,
    Mesh,
    Shape,
    X,
    Y,
    clear_down_to,
    nearest_shape,
    new_points,
    project_points,
    twist_of,
)
from mscvideo._bitstream.geometry.source import BOTTOM, LEFT, RIGHT, TOP, Source, load_ranks
from mscvideo._bitstream.geometry.tiles import TILE, Tiles, draw_tiles, list_tile, new_tiles
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    absolute,
    broadcast,
    first_lanes,
    load_wide,
    maximum,
    store_wide,
    strided_loader,
    to_bits,
    where,
)

_LANES = np.arange(ROW_LANES, dtype=np.int32)
_SPAN = CELL // TILE
_ROWS_ABOVE, _ROWS_BELOW = 1, 3  # that the tiles of a row of cells look at
_tile_corners = strided_loader(TILE, 0)


class Scratch(NamedTuple):
    band: np.ndarray
    lattice: np.ndarray  # the corners of the tiles in a row of cells, row by row
    tiles: Tiles
    cleared: np.ndarray


def new_scratch(grid: Grid) -> Scratch:
    lattice = new_points((_SPAN + 1) * (grid.stride // TILE + ROW_LANES))
    return Scratch(grid.band(), lattice, new_tiles(), np.zeros(1, np.int64))


@kernel
def warp(source: Source, grid: Grid, camera: Projection, jump: int, out: Layers, first: bool, scratch: Scratch) -> None:
    """Add a source to the layers. The `first` one replaces their base."""
    source, camera, out, (band, lattice, tiles, cleared) = view((source, camera, out, scratch))
    mesh, box = Mesh(band, grid, camera, out, jump, cleared), source.boxes[len(source.boxes) - 1]
    cleared[0] = 0 if first else grid.height
    fill(band, 0, len(band), NOTHING)
    start, stop = max(box[LEFT] - 1, 0) & -CELL, min(box[RIGHT], grid.width - 1)
    for top in range(max(box[TOP] - 1, 0) & -CELL, min(box[BOTTOM], grid.height - 1), CELL):
        for row in range(-_ROWS_ABOVE, CELL + _ROWS_BELOW):
            load_ranks(source, camera, top + row, band[place(grid, 0, row) :])
        pitch = _project_lattice(mesh, start, stop, top, lattice)
        for left in range(start, stop, CELL):
            _draw_cell(mesh, left, top, _Lattice(lattice, (left - start) // TILE, pitch), tiles)
    clear_down_to(mesh, grid.height - 1)


class _Lattice(NamedTuple):
    """The projected corners of the tiles, from one cell of a row on."""

    points: np.ndarray
    first: int
    pitch: int  # the points from a row to the next


@step
def _project_lattice(mesh: Mesh, start: int, stop: int, top: int, points: np.ndarray) -> int:
    """For the cells that begin from column `start` up to `stop`. Returns the pitch."""
    pitch = (stop - start + CELL - 1) // CELL * _SPAN + 1
    for row in range(_SPAN + 1):
        line = mesh.band[place(mesh.grid, start, TILE * row) :]
        for column in range(0, pitch, ROW_LANES):
            at, x = row * pitch + column, TILE * column
            store_wide(points[RANK], at, _tile_corners(line, x))
            store_wide(points[X], at, load_wide(view(_LANES), 0) * TILE + (start + x))
            store_wide(points[Y], at, broadcast(top + TILE * row))
    project_points(mesh.camera, points, (_SPAN + 1) * pitch)
    return pitch


@routine
def _is_planar(mesh: Mesh, x: int, y: int, size: int) -> bool:
    if x + size >= mesh.grid.width or y + size >= mesh.grid.height:
        return False
    ranks, at, stride, shift = mesh.band, band_place(mesh.grid, x, y), mesh.grid.stride, bit_length(size) + 1
    a = i64(ranks[at])
    b, c, d = ranks[at + size] - a, ranks[at + size * stride] - a, ranks[at + size * stride + size] - a
    slope = max(abs(b), abs(c), abs(d - b), abs(d - c)) >> shift - 2
    if slope >= MAX_JUMP:
        return False
    tolerance = max(mesh.jump, slope) >> 4
    start, across, down = size * (b + c - d), 2 * (b + d - c), 2 * (c + d - b)
    plane, worst = load_wide(view(_LANES), 0) * across + start, broadcast(0)
    for _ in range(size + 1):
        worst = maximum(worst, absolute(load_wide(ranks, at) - a - (plane >> shift)))
        if size == ROW_LANES:  # the last column needs a second vector
            worst = maximum(worst, absolute(load_wide(ranks, at + 1) - a - (plane + across >> shift)))
        at, plane = at + stride, plane + down
    return not to_bits(first_lanes(size + 1) & (worst > tolerance))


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
    clear_down_to(mesh, bottom)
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
def _corners(lattice: _Lattice, which: int, column: int, row: int, span: int) -> tuple[int, int, int, int]:
    points, below = lattice.points[which][lattice.first + row * lattice.pitch + column :], span * lattice.pitch
    return i64(points[0]), i64(points[span]), i64(points[below]), i64(points[below + span])


@step
def _draw_planar(mesh: Mesh, lattice: _Lattice, column: int, row: int, span: int) -> bool:
    """The cell's place and side are in tiles. Returns False if it must be split."""
    gains, ranks = _corners(lattice, GAIN, column, row, span), _corners(lattice, RANK, column, row, span)
    xs, ys = _corners(lattice, X, column, row, span), _corners(lattice, Y, column, row, span)
    twist = max(abs(twist_of(xs)), abs(twist_of(ys)))
    if twist > MAX_TWIST or not min(gains):
        return not max(gains)
    _draw_plane(mesh, nearest_shape(xs, ys), OVERLAP + (twist >> 1), TILE * span, ranks)
    return True


@step
def _draw_cell(mesh: Mesh, left: int, top: int, lattice: _Lattice, tiles: Tiles) -> None:
    """Depth first, with the quarters of a cell in raster order. `tile` counts in that order.

    Planes only raise the base, so it makes no difference that the tiles are drawn after them.
    """
    tile, span, listed = 0, _SPAN, 0
    while tile < _SPAN**2:
        column, row = tile & 1 | tile >> 1 & 2, tile >> 1 & 1 | tile >> 2 & 2
        x, y = left + TILE * column, top + TILE * row
        outside = x >= mesh.grid.width - 1 or y >= mesh.grid.height - 1
        if not (outside or (_is_planar(mesh, x, y, TILE * span) and _draw_planar(mesh, lattice, column, row, span))):
            if span > 1:
                span >>= 1
                continue
            list_tile(mesh, tiles, listed, x, y)
            listed += 1
        tile += span * span
        span = 1 if tile & 3 else 2
    if listed:
        draw_tiles(mesh, tiles, listed)
