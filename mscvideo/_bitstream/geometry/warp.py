"""Warps a reference into a frame's view, as a mesh whose corners are the reference's pixels.

A cell of the mesh is halved until it is planar. A cell of four pixels that has an edge or a hole is drawn once for each
surface in it, and that surface's cover fades out towards the other corners. So the result tells where an edge lies
to a fraction of a pixel.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import SUBPIXEL, Projection, project
from mscvideo._bitstream.geometry.layers import FULL, NOTHING, Grid, Layers, add_partly, place
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import bit_length, i64, lowest_bit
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
MAX_JUMP = 1 << 18  # and the limit on a planar cell's slope, so that its sums fit 32 bits
_PIXEL = 1 << SUBPIXEL
_MAX_TWIST = _PIXEL // 2  # a cell that is less like a parallelogram is halved
_OVERLAP = _PIXEL // 16  # of neighbouring cells, so that rounding leaves no gap
_MAX_STRETCH, _MAX_SHRINKING = 8, 16  # of a cell's sides and of its area; beyond these it is not drawn
_X, _Y, _RANK, _GAIN, _OWNER = range(5)  # the columns of a projected corner
_ALL = 15  # a set of corners has the bits 1 top left, 2 top right, 4 bottom left and 8 bottom right
_LANES = np.arange(ROW_LANES, dtype=np.int32)


class _Mesh(NamedTuple):
    ranks: np.ndarray
    grid: Grid
    camera: Projection
    layers: Layers
    jump: int
    corners: np.ndarray  # those of the current largest cell, projected on demand
    stack: np.ndarray  # the cells still to draw: x, y and size


class _Shape(NamedTuple):
    """A parallelogram: its centre, its top side u and its left side v."""

    x: int
    y: int
    ux: int
    uy: int
    vx: int
    vy: int
    overlap: int


def warp(ranks: np.ndarray, grid: Grid, camera: Projection, jump: int, area: tuple[int, ...], out: Layers) -> None:
    """Add to the layers. All ranks lie in the `area`: its first column and row, and the first ones beyond."""
    corners, stack = np.full((CELL + 1, CELL + 1, _OWNER + 1), -1, np.int64), np.zeros((CELL, 3), np.int64)
    _warp(_Mesh(ranks, grid, camera, out, jump, corners, stack), area)


@step
def _corner(mesh: _Mesh, left: int, top: int, x: int, y: int) -> np.ndarray:
    corner, owner = mesh.corners[y - top, x - left], top << 24 | left
    if corner[_OWNER] != owner:
        rank = i64(mesh.ranks[place(mesh.grid, x, y)])
        corner[_X], corner[_Y], corner[_RANK], corner[_GAIN] = project(mesh.camera, x, y, rank)
        corner[_GAIN] *= rank != NOTHING
        corner[_OWNER] = owner
    return corner


@step
def _is_planar(mesh: _Mesh, x: int, y: int, size: int) -> bool:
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
def _bounds(grid: Grid, shape: _Shape, size: int) -> tuple[int, int, int, int, int]:
    """The first and last columns and rows that a shape reaches, and 2^40 over its area. It may reach none."""
    area = shape.ux * shape.vy - shape.uy * shape.vx
    wide, high = abs(shape.ux) + abs(shape.vx), abs(shape.uy) + abs(shape.vy)
    if max(wide, high) > _MAX_STRETCH * _PIXEL * size or area * _MAX_SHRINKING < (_PIXEL * size) ** 2:
        return 0, -1, 0, -1, 0
    wide, high = (wide >> 1) + shape.overlap, (high >> 1) + shape.overlap
    return (
        max(shape.x - wide + _PIXEL - 1 >> SUBPIXEL, 0),
        min(shape.x + wide >> SUBPIXEL, grid.width - 1),
        max(shape.y - high + _PIXEL - 1 >> SUBPIXEL, 0),
        min(shape.y + high >> SUBPIXEL, grid.height - 1),
        (1 << 40) // area,
    )


@step
def _shape_of(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> tuple[_Shape, int]:
    """The parallelogram that is nearest to four corners, and their twist."""
    twist = max(abs(a[_X] - b[_X] - c[_X] + d[_X]), abs(a[_Y] - b[_Y] - c[_Y] + d[_Y]))
    x, y = a[_X] + b[_X] + c[_X] + d[_X] + 2 >> 2, a[_Y] + b[_Y] + c[_Y] + d[_Y] + 2 >> 2
    ux, uy = b[_X] - a[_X] + d[_X] - c[_X] >> 1, b[_Y] - a[_Y] + d[_Y] - c[_Y] >> 1
    vx, vy = c[_X] - a[_X] + d[_X] - b[_X] >> 1, c[_Y] - a[_Y] + d[_Y] - b[_Y] >> 1
    return _Shape(x, y, ux, uy, vx, vy, _OVERLAP + (twist >> 1)), twist


@routine
def _draw_plane(mesh: _Mesh, shape: _Shape, size: int, a: int, b: int, c: int, d: int) -> None:
    """Coordinates within the shape have 16 fractional bits, and ranks have 4.

    Lanes outside the shape may wrap around. Within it, a rank stays below 2^24 in size, so the sums come out exact.
    """
    first, last, top, bottom, inverse = _bounds(mesh.grid, shape, size)
    ux, uy = shape.vy * inverse >> 16, -shape.vx * inverse >> 16
    vx, vy = -shape.uy * inverse >> 16, shape.ux * inverse >> 16
    along, down, lanes = b - a + d - c, c - a + d - b, load_wide(view(_LANES), 0)
    rx, ry = along * ux + down * vx >> 13, along * uy + down * vy >> 13
    limit, dy = (1 << 15) + (shape.overlap << 8) // size, (top << SUBPIXEL) - shape.y
    for x in range(first, last + 1, ROW_LANES):
        dx, at, within = (x << SUBPIXEL) - shape.x, place(mesh.grid, x, top), first_lanes(last + 1 - x)
        u, v = lanes * ux + (dx * ux + dy * uy >> SUBPIXEL), lanes * vx + (dx * vx + dy * vy >> SUBPIXEL)
        ranks = lanes * rx + (4 * (a + b + c + d) + 8 + (dx * rx + dy * ry >> SUBPIXEL))
        for _ in range(bottom + 1 - top):
            drawn = where(within & (maximum(absolute(u), absolute(v)) < limit), ranks >> 4, NOTHING)
            store_wide(mesh.layers.base, at, maximum(load_wide(mesh.layers.base, at), drawn))
            at, u, v, ranks = at + mesh.grid.stride, u + uy, v + vy, ranks + ry


@step
def _bilinear(values: tuple[int, int, int, int], u: int, v: int) -> int:
    """With 16 fractional bits."""
    upper, lower = values[0] * (_PIXEL - u) + values[1] * u, values[2] * (_PIXEL - u) + values[3] * u
    return upper * (_PIXEL - v) + lower * v


@step
def _draw_pixels(mesh: _Mesh, shape: _Shape, ranks: tuple[int, int, int, int], present: int) -> None:
    """Coordinates within the shape have 8 fractional bits."""
    first, last, top, bottom, inverse = _bounds(mesh.grid, shape, 1)
    covers, base = (present & 1, present >> 1 & 1, present >> 2 & 1, present >> 3), mesh.layers.base
    for y in range(top, bottom + 1):
        for x in range(first, last + 1):
            dx, dy = (x << SUBPIXEL) - shape.x, (y << SUBPIXEL) - shape.y
            u, v = (dx * shape.vy - dy * shape.vx) * inverse >> 32, (dy * shape.ux - dx * shape.uy) * inverse >> 32
            if max(abs(u), abs(v)) <= _PIXEL // 2 + shape.overlap:
                u, v = min(max(u + _PIXEL // 2, 0), _PIXEL), min(max(v + _PIXEL // 2, 0), _PIXEL)
                rank, at = _bilinear(ranks, u, v) + (1 << 15) >> 16, place(mesh.grid, x, y)
                cover = _bilinear(covers, u, v) * FULL + (1 << 15) >> 16
                if cover == FULL:
                    base[at] = max(base[at], rank)
                elif cover:
                    add_partly(mesh.layers, mesh.jump, at, rank, cover)


@step
def _level_shape(mesh: _Mesh, corner: np.ndarray, number: int) -> _Shape:
    """Of a cell of four pixels that are all as far away as this one.

    The products overflow only for a corner so far outside the frame that no shape which is drawn could reach it.
    """
    m, x, y, gain = mesh.camera.matrix, corner[_X], corner[_Y], corner[_GAIN]
    ux, uy = (m[0, 0] - (m[2, 0] * x >> 8) >> 14) * gain >> 32, (m[1, 0] - (m[2, 0] * y >> 8) >> 14) * gain >> 32
    vx, vy = (m[0, 1] - (m[2, 1] * x >> 8) >> 14) * gain >> 32, (m[1, 1] - (m[2, 1] * y >> 8) >> 14) * gain >> 32
    across, down = 1 - 2 * (number & 1), 1 - (number & 2)
    return _Shape(x + (across * ux + down * vx >> 1), y + (across * uy + down * vy >> 1), ux, uy, vx, vy, _OVERLAP)


@step
def _slope(ranks: np.ndarray, at: int, stride: int) -> int:
    """The lesser of the steps before `at` and after the next pixel, or 0 if one rises and the other falls."""
    before, after = i64(ranks[at]) - ranks[at - stride], i64(ranks[at + 2 * stride]) - ranks[at + stride]
    return max(min(before, after), -max(before, after), 0)


@step
def _jump_on_slope(mesh: _Mesh, x: int, y: int) -> int:
    """How far the ranks of one surface may differ within a cell of four pixels."""
    ranks, at, stride = mesh.ranks, place(mesh.grid, x, y), mesh.grid.stride
    across = min(_slope(ranks, at, i64(1)), _slope(ranks, at + stride, i64(1)))
    down = min(_slope(ranks, at, stride), _slope(ranks, at + 1, stride))
    return min(mesh.jump + 2 * (across + down), 4 * MAX_JUMP)


@routine
def _draw_smallest(mesh: _Mesh, jump: int, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> None:
    left = (a[_GAIN] != 0) | (b[_GAIN] != 0) << 1 | (c[_GAIN] != 0) << 2 | (d[_GAIN] != 0) << 3
    while left:
        number = lowest_bit(left)
        first = a if number == 0 else b if number == 1 else c if number == 2 else d
        rank = first[_RANK]
        present = (abs(a[_RANK] - rank) <= jump) | (abs(b[_RANK] - rank) <= jump) << 1
        present = left & (present | (abs(c[_RANK] - rank) <= jump) << 2 | (abs(d[_RANK] - rank) <= jump) << 3)
        shape, twist = _shape_of(a, b, c, d)
        if present != _ALL or twist > 4 * _MAX_TWIST:
            shape = _level_shape(mesh, first, number)
        ranks = (
            a[_RANK] if present & 1 else rank,
            b[_RANK] if present & 2 else rank,
            c[_RANK] if present & 4 else rank,
            d[_RANK] if present & 8 else rank,
        )
        _draw_pixels(mesh, shape, ranks, present)
        left ^= present


@step
def _draw_cell(mesh: _Mesh, left: int, top: int) -> None:
    """Depth first, with the quarters of a cell in raster order."""
    stack, count = mesh.stack, 1
    stack[0, 0], stack[0, 1], stack[0, 2] = left, top, CELL
    while count:
        count -= 1
        x, y, size = stack[count, 0], stack[count, 1], stack[count, 2]
        if size == 1 or _is_planar(mesh, x, y, size):
            a, b = _corner(mesh, left, top, x, y), _corner(mesh, left, top, x + size, y)
            c, d = _corner(mesh, left, top, x, y + size), _corner(mesh, left, top, x + size, y + size)
            if size == 1:
                _draw_smallest(mesh, _jump_on_slope(mesh, x, y), a, b, c, d)
                continue
            if not max(a[_GAIN], b[_GAIN], c[_GAIN], d[_GAIN]):
                continue
            shape, twist = _shape_of(a, b, c, d)
            if twist <= _MAX_TWIST and min(a[_GAIN], b[_GAIN], c[_GAIN], d[_GAIN]):
                _draw_plane(mesh, shape, size, a[_RANK], b[_RANK], c[_RANK], d[_RANK])
                continue
        size >>= 1
        for quarter in range(3, -1, -1):
            stack[count, 0], stack[count, 1] = x + size * (quarter & 1), y + size * (quarter >> 1)
            stack[count, 2] = size
            count += (stack[count, 0] < mesh.grid.width - 1) & (stack[count, 1] < mesh.grid.height - 1)


@kernel
def _warp(mesh: _Mesh, area: tuple[int, ...]) -> None:
    mesh = view(mesh)
    for top in range(max(area[1] - 1, 0) & -CELL, min(area[3], mesh.grid.height - 1), CELL):
        for left in range(max(area[0] - 1, 0) & -CELL, min(area[2], mesh.grid.width - 1), CELL):
            _draw_cell(mesh, left, top)
