"""Draws a tile of 4 x 4 cells that is no plane. Each cell has four pixels as its corners, and takes one lane.

A cell is drawn once for each surface in it, and that surface's cover fades out towards the other corners.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import SUBPIXEL
from mscvideo._bitstream.geometry.layers import COVER_BITS, FULL, add_splat, band_place, place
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
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.long_vectors import from_long, short_quotient, store_chosen, to_long
from mscvideo._jit.scalars import bit_count, i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    largest,
    load,
    load_square,
    load_wide,
    maximum,
    minimum,
    store,
    to_bits,
    where,
)

TILE = 4
_ALL = 15  # a set of corners has the bits 1 top left, 2 top right, 4 bottom left and 8 bottom right
_MAX_REACH = MAX_STRETCH + 3  # the columns or rows that one cell can reach, with its overlap
_ROWS, _COLUMNS = np.divmod(np.arange(ROW_LANES, dtype=np.int32), np.int32(TILE))
Counts = tuple[int, int]  # of the pixels that are covered wholly, and in part
Corners = tuple[Vector, Vector, Vector, Vector]


class Tiles(NamedTuple):
    """Room for the tiles of one of the largest cells."""

    origins: np.ndarray  # (x, y) of each
    points: np.ndarray  # for each, a square of pixels in raster order
    whole: np.ndarray  # the pixels that a tile covers wholly: a row of their places, and one of their ranks
    partial: np.ndarray  # the same, in order, for those that it covers in part, with rims' entries for ranks


def new_tiles() -> Tiles:
    count, drawn = (CELL // TILE) ** 2, np.empty((2, 2, 4 * ROW_LANES * _MAX_REACH**2), np.int32)
    return Tiles(np.empty((count, 2), np.int64), new_points(count * SQUARE_POINTS), *drawn)


@step
def list_tile(mesh: Mesh, tiles: Tiles, number: int, x: int, y: int) -> None:
    tiles.origins[number, 0], tiles.origins[number, 1], first = x, y, number * SQUARE_POINTS
    list_square(tiles.points, first, x, y, 1)
    at = band_place(mesh.grid, x, y)
    for row in range(SQUARE_SIDE):
        store(tiles.points[RANK], first + SQUARE_SIDE * row, load(mesh.band, at + row * mesh.grid.stride))


@step
def _corners(points: np.ndarray, first: int) -> Corners:
    a, b = load_square(points, first, SQUARE_SIDE), load_square(points, first + 1, SQUARE_SIDE)
    below = first + SQUARE_SIDE
    return a, b, load_square(points, below, SQUARE_SIDE), load_square(points, below + 1, SQUARE_SIDE)


@step
def _slope(mesh: Mesh, at: int, stride: int) -> Vector:
    """The lesser of the steps before a pixel and after the next one, or 0 if one rises and the other falls."""
    ranks, rows = mesh.band, mesh.grid.stride
    before = load_square(ranks, at, rows) - load_square(ranks, at - stride, rows)
    after = load_square(ranks, at + 2 * stride, rows) - load_square(ranks, at + stride, rows)
    return maximum(maximum(minimum(before, after), 0 - maximum(before, after)), 0)


@step
def _spread(mesh: Mesh, at: int) -> Vector:
    """How far the ranks of one surface may differ within a cell."""
    stride = mesh.grid.stride
    across = minimum(_slope(mesh, at, 1), _slope(mesh, at + stride, 1))
    down = minimum(_slope(mesh, at, stride), _slope(mesh, at + 1, stride))
    return minimum(2 * (across + down) + mesh.jump, 4 * MAX_JUMP)


@step
def _pick(corner: Vector, values: Corners) -> Vector:
    """`corner` is a set of one."""
    return where(corner < 4, where(corner == 1, values[0], values[1]), where(corner == 4, values[2], values[3]))


@step
def _level_side(mesh: Mesh, row: int, column: int, position: Vector, gain: Vector) -> Vector:
    m, most = mesh.camera.matrix, 2 * MAX_STRETCH * PIXEL
    side = (m[row, column] - (m[2, column] * to_long(position) >> 8) >> 14) * gain >> 32
    return from_long(minimum(maximum(side, -most), most))


@step
def _level_shape(mesh: Mesh, x: Vector, y: Vector, gain: Vector, corner: Vector) -> Shape:
    """Of a cell whose pixels are all as far away as this corner."""
    ux, uy = _level_side(mesh, 0, 0, x, gain), _level_side(mesh, 1, 0, y, gain)
    vx, vy = _level_side(mesh, 0, 1, x, gain), _level_side(mesh, 1, 1, y, gain)
    right, low = corner & 10 != 0, corner >= 4
    x += where(right, 0 - ux, ux) + where(low, 0 - vx, vx) >> 1
    y += where(right, 0 - uy, uy) + where(low, 0 - vy, vy) >> 1
    return Shape(x, y, ux, uy, vx, vy)


@step
def _either(first: Vector, a: Shape, b: Shape) -> Shape:
    x, y, ux = where(first, a.x, b.x), where(first, a.y, b.y), where(first, a.ux, b.ux)
    return Shape(x, y, ux, where(first, a.uy, b.uy), where(first, a.vx, b.vx), where(first, a.vy, b.vy))


@step
def _reach(centre: Vector, extent: Vector, overlap: Vector, side: int) -> tuple[Vector, Vector]:
    """The first pixel that a shape reaches along one axis, and how many."""
    half = (extent >> 1) + overlap
    first = maximum(centre - half + (PIXEL - 1) >> SUBPIXEL, 0)
    return first, minimum(centre + half >> SUBPIXEL, side - 1) + 1 - first


@step
def _between(first: Vector, second: Vector, share: Vector) -> Vector:
    return first + ((second - first) * share + PIXEL // 2 >> SUBPIXEL)


@step
def _append(rows: np.ndarray, count: int, places: Vector, values: Vector, chosen: Vector) -> int:
    store_chosen(rows[0], count, places, chosen)
    store_chosen(rows[1], count, values, chosen)
    return count + bit_count(to_bits(chosen))


@step
def _list_splats(
    mesh: Mesh, shape: Shape, overlap: Vector, ranks: Corners, present: Vector, tiles: Tiles, counts: Counts
) -> Counts:
    """List what one surface of each cell draws. Returns the lists' new lengths.

    Coordinates within a shape have 8 fractional bits. Lanes that draw nothing may wrap around.
    """
    wide, high = absolute(shape.ux) + absolute(shape.vx), absolute(shape.uy) + absolute(shape.vy)
    area, least_area = shape.ux * shape.vy - shape.uy * shape.vx, PIXEL**2 // MAX_SHRINKING
    left, columns = _reach(shape.x, wide, overlap, mesh.grid.width)
    top, rows = _reach(shape.y, high, overlap, mesh.grid.height)
    drawn = (present != 0) & (maximum(wide, high) <= MAX_STRETCH * PIXEL) & (area >= least_area)
    columns, rows = where(drawn, columns, 0), where(drawn, rows, 0)
    inverse = short_quotient(1 << 30, maximum(area, least_area))
    ex, ey = shape.vy * inverse >> 10, (0 - shape.vx) * inverse >> 10
    fx, fy = (0 - shape.uy) * inverse >> 10, shape.ux * inverse >> 10
    a, b, c, d = present & 1, present >> 1 & 1, present >> 2 & 1, present >> 3
    starts, most_columns, (whole, partial) = place(mesh.grid, left, top), largest(columns), counts
    clear_down_to(mesh, largest(where(rows > 0, top + rows, 0)) - 1)
    for row in range(largest(rows)):
        for column in range(most_columns):
            dx, dy = (left + column << SUBPIXEL) - shape.x, (top + row << SUBPIXEL) - shape.y
            u, v = dx * ex + dy * ey >> 12, dx * fx + dy * fy >> 12
            inside = (columns > column) & (rows > row) & (maximum(absolute(u), absolute(v)) <= overlap + PIXEL // 2)
            u, v = minimum(maximum(u + PIXEL // 2, 0), PIXEL), minimum(maximum(v + PIXEL // 2, 0), PIXEL)
            rank = _between(_between(ranks[0], ranks[1], u), _between(ranks[2], ranks[3], u), v)
            upper, lower = (a << SUBPIXEL) + (b - a) * u, (c << SUBPIXEL) + (d - c) * u
            cover = ((upper << SUBPIXEL) + (lower - upper) * v) * FULL + (1 << 15) >> 16
            places, splats = starts + (row * mesh.grid.stride + column), rank << COVER_BITS | cover
            whole = _append(tiles.whole, whole, places, rank, inside & (cover == FULL))
            partial = _append(tiles.partial, partial, places, splats, inside & (cover & FULL - 1 != 0))
    return whole, partial


@routine
def draw_tiles(mesh: Mesh, tiles: Tiles, count: int) -> None:
    """Draw those that were listed, in order."""
    project_points(mesh.camera, tiles.points, count * SQUARE_POINTS)
    for number in range(count):
        _draw_tile(mesh, tiles, tiles.origins[number, 0], tiles.origins[number, 1], number * SQUARE_POINTS)


@step
def _draw_tile(mesh: Mesh, tiles: Tiles, x: int, y: int, start: int) -> None:
    points, spread, counts = tiles.points, _spread(mesh, band_place(mesh.grid, x, y)), (i64(0), i64(0))
    xs, ys = _corners(points[X], start), _corners(points[Y], start)
    ranks, gains = _corners(points[RANK], start), _corners(points[GAIN], start)
    whole, twist = nearest_shape(xs, ys), maximum(absolute(twist_of(xs)), absolute(twist_of(ys)))
    columns, rows = load_wide(view(_COLUMNS), 0), load_wide(view(_ROWS), 0)
    left = broadcast(0)
    for number in range(4):
        left |= where(gains[number] != 0, 1 << number, 0)
    left = where((columns < mesh.grid.width - 1 - x) & (rows < mesh.grid.height - 1 - y), left, 0)
    while to_bits(left != 0):
        first, present = left & 0 - left, broadcast(0)
        rank = _pick(first, ranks)
        for number in range(4):
            present |= where(absolute(ranks[number] - rank) <= spread, left & 1 << number, 0)
        shape, is_whole = whole, (present == _ALL) & (twist <= 4 * MAX_TWIST)
        if to_bits(is_whole) != to_bits(left != 0):
            level = _level_shape(mesh, _pick(first, xs), _pick(first, ys), _pick(first, gains), first)
            shape = _either(is_whole, whole, level)
        own = (
            where(present & 1 != 0, ranks[0], rank),
            where(present & 2 != 0, ranks[1], rank),
            where(present & 4 != 0, ranks[2], rank),
            where(present & 8 != 0, ranks[3], rank),
        )
        counts = _list_splats(mesh, shape, where(is_whole, twist >> 1, 0) + OVERLAP, own, present, tiles, counts)
        left ^= present
    for index in range(counts[0]):
        at = tiles.whole[0, index]
        mesh.layers.base[at] = max(mesh.layers.base[at], tiles.whole[1, index])
    for index in range(counts[1]):
        add_splat(mesh.layers, mesh.jump, tiles.partial[0, index], tiles.partial[1, index])
