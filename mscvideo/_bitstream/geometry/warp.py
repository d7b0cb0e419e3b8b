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
    SQUARE_POINTS,
    SQUARE_SIDE,
    Mesh,
    Shape,
    X,
    Y,
    clear_down_to,
    list_square,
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
    prefetch,
    store_wide,
    strided_loader,
    to_bits,
    where,
)

_LANES = np.arange(ROW_LANES, dtype=np.int32)
_ROWS_ABOVE, _ROWS_BELOW = 1, 3  # that the tiles of a row of cells look at
_tile_corners = strided_loader(TILE, 0)


class Scratch(NamedTuple):
    band: np.ndarray
    corners: np.ndarray  # the upper ones of a row of cells, and then the lower
    split: np.ndarray  # the first column of each of those cells that is no plane
    lattices: np.ndarray  # for each of these, a square of its tiles' corners
    tiles: Tiles
    cleared: np.ndarray


def new_scratch(grid: Grid) -> Scratch:
    cells = grid.stride // CELL
    points = new_points(2 * cells), np.zeros(cells, np.int64), new_points(cells * SQUARE_POINTS)
    return Scratch(grid.band(), *points, new_tiles(), np.zeros(1, np.int64))


@kernel
def warp(source: Source, grid: Grid, camera: Projection, jump: int, out: Layers, first: bool, scratch: Scratch) -> None:
    """Add a source to the layers. The `first` one replaces their base."""
    source, camera, out, scratch = view((source, camera, out, scratch))
    mesh, box = Mesh(scratch.band, grid, camera, out, jump, scratch.cleared), source.boxes[len(source.boxes) - 1]
    mesh.cleared[0] = 0 if first else grid.height
    fill(mesh.band, 0, len(mesh.band), NOTHING)
    start, stop = max(box[LEFT] - 1, 0) & -CELL, min(box[RIGHT], grid.width - 1)
    for top in range(max(box[TOP] - 1, 0) & -CELL, min(box[BOTTOM], grid.height - 1), CELL):
        for row in range(-_ROWS_ABOVE, CELL + _ROWS_BELOW):
            load_ranks(source, camera, top + row, mesh.band[place(grid, 0, row) :])
        _draw_row(mesh, source, start, top, (stop - start + CELL - 1) // CELL, scratch)
    clear_down_to(mesh, grid.height - 1)


class _Lattice(NamedTuple):
    """Projected points, of which four are the corners of a cell."""

    points: np.ndarray
    first: int  # its top left corner
    right: int  # the offsets of its other corners
    down: int


@step
def _draw_row(mesh: Mesh, source: Source, start: int, top: int, cells: int, scratch: Scratch) -> None:
    """Planes only raise the base, so it makes no difference that the cells which are split come after them."""
    corners, pitch, count = scratch.corners, cells + 1, 0
    for row in range(2):
        for column in range(pitch):
            at, x = row * pitch + column, start + CELL * column
            corners[X, at], corners[Y, at] = x, top + CELL * row
            corners[RANK, at] = mesh.band[place(mesh.grid, x, CELL * row)]
    project_points(mesh.camera, corners, 2 * pitch)
    for cell in range(cells):
        left = start + CELL * cell
        for at in range(0, CELL**2, ROW_LANES):  # this cell's share of the next band
            prefetch(source.codes, (top + CELL + _ROWS_BELOW) * mesh.grid.width + left * CELL + at)
        if not _draw_whole(mesh, left, top, CELL, _Lattice(corners, cell, 1, pitch)):
            _list_lattice(mesh, left, top, scratch.lattices, count * SQUARE_POINTS)
            scratch.split[count], count = left, count + 1
    project_points(mesh.camera, scratch.lattices, count * SQUARE_POINTS)
    for number in range(count):
        _draw_parts(mesh, scratch.split[number], top, scratch, number * SQUARE_POINTS)


@step
def _list_lattice(mesh: Mesh, left: int, top: int, points: np.ndarray, first: int) -> None:
    list_square(points, first, left, top, TILE)
    for row in range(SQUARE_SIDE):
        ranks = _tile_corners(mesh.band, place(mesh.grid, left, TILE * row))
        store_wide(points[RANK], first + SQUARE_SIDE * row, ranks)


@step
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
def _corners(lattice: _Lattice, which: int) -> tuple[int, int, int, int]:
    points, right, down = lattice.points[which][lattice.first :], lattice.right, lattice.down
    return i64(points[0]), i64(points[right]), i64(points[down]), i64(points[down + right])


@routine
def _draw_planar(mesh: Mesh, size: int, lattice: _Lattice) -> bool:
    """Returns False if the cell must be split."""
    gains, xs, ys = _corners(lattice, GAIN), _corners(lattice, X), _corners(lattice, Y)
    twist = max(abs(twist_of(xs)), abs(twist_of(ys)))
    if twist > MAX_TWIST or not min(gains):
        return not max(gains)
    _draw_plane(mesh, nearest_shape(xs, ys), OVERLAP + (twist >> 1), size, _corners(lattice, RANK))
    return True


@step
def _draw_whole(mesh: Mesh, x: int, y: int, size: int, lattice: _Lattice) -> bool:
    """Returns False if the cell must be split."""
    outside = x >= mesh.grid.width - 1 or y >= mesh.grid.height - 1
    return outside or (_is_planar(mesh, x, y, size) and _draw_planar(mesh, size, lattice))


@step
def _draw_parts(mesh: Mesh, left: int, top: int, scratch: Scratch, first: int) -> None:
    """Depth first, with the quarters in raster order. `first` is where the cell's lattice starts."""
    listed = 0
    for quarter in range(4):
        across, down = 2 * (quarter & 1), quarter & 2
        corner = first + down * SQUARE_SIDE + across
        lattice = _Lattice(scratch.lattices, corner, 2, 2 * SQUARE_SIDE)
        if _draw_whole(mesh, left + TILE * across, top + TILE * down, 2 * TILE, lattice):
            continue
        for tile in range(4):
            x, y = left + TILE * (across + (tile & 1)), top + TILE * (down + (tile >> 1))
            lattice = _Lattice(scratch.lattices, corner + (tile >> 1) * SQUARE_SIDE + (tile & 1), 1, SQUARE_SIDE)
            if not _draw_whole(mesh, x, y, TILE, lattice):
                list_tile(mesh, scratch.tiles, listed, x, y)
                listed += 1
    if listed:
        draw_tiles(mesh, scratch.tiles, listed)
