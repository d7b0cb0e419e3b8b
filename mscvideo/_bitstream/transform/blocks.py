"""The syntax and reconstruction of the transform residual. Only version 1 has it, so it is only read.

A frame is cut into tiles, and each tile is a binary tree of blocks down to 4 x 4. A block that is not empty holds DCT
coefficients, whose inverse transform is added to the frame. The spectrum of the frame under a block is a context
feature, since a residual tends to have the frequencies of the edge that it lies on.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import (
    activate,
    add_features,
    clamped,
    code_flag,
    code_small,
    octave,
    signed_octave,
    update,
)
from mscvideo._bitstream.entropy.number_lists import Topic, code_number
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

SIZES = 4  # a side is 4 << size
TILE = 4 << SIZES - 1
EMPTY, WHOLE, SIDE_BY_SIDE, STACKED = range(4)  # a block's partition
BASIS_BITS = 10

_PARTITION_HEADS, _COEFFICIENT_HEADS = map(MASK_MODEL.first_head, ("PARTITION_HEADS", "COEFFICIENT_HEADS"))
_LAST_HEAD = MASK_MODEL.first_head("LAST_HEAD")
_PARTITION, _COEFFICIENT = map(MASK_MODEL.feature_rows, ("PARTITION", "COEFFICIENT"))


def _bases() -> np.ndarray:
    """The orthonormal DCT-II bases, indexed by [size, frequency, position]."""
    bases = np.zeros((SIZES, TILE, TILE))
    for size in range(SIZES):
        side = 4 << size
        cosines = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5)) * (2 / side) ** 0.5
        cosines[0] = side**-0.5
        bases[size, :side, :side] = cosines
    return np.rint(bases * (1 << BASIS_BITS)).astype(np.int32)


def _scans() -> np.ndarray:
    """[size down, size across]: each coefficient's TILE * v + u, from low frequencies to high."""
    scans = np.zeros((SIZES, SIZES, TILE * TILE), np.int16)
    for down in range(SIZES):
        for across in range(SIZES):
            v, u = np.indices((4 << down, 4 << across)).reshape(2, -1)
            scans[down, across, : len(v)] = (TILE * v + u)[np.argsort(v + u, kind="stable")]
    return scans


BASES, SCANS = _bases(), _scans()


class Block(NamedTuple):
    y: int
    x: int
    down: int  # the height is 4 << down, and the width 4 << across
    across: int


class _Scratch(NamedTuple):
    stack: np.ndarray  # the blocks that are yet to be read
    values: np.ndarray  # a block's coefficients, with a margin of 2
    pixels: np.ndarray  # the frame under a block, and later the block's residual
    rows: np.ndarray  # [u, y]: the horizontal transform of those pixels
    density: np.ndarray  # for each 4 x 4 cell, how densely its block's coefficients are set
    curvature: np.ndarray  # summed-area tables of the tile's second differences across and down, by cell


def read(coder: Coder, codes: np.ndarray, max_code: int, qstep: int) -> None:
    """Add the residual to each channel of `codes`."""
    if not code_number(coder, Topic.HAS_TRANSFORM, 0):
        return
    for plane in codes:
        scratch = _Scratch(
            np.empty((4 * SIZES, 5), np.int64),
            np.zeros((TILE + 2, TILE + 2), np.int32),
            np.empty((TILE, TILE), np.int64),
            np.empty((TILE, TILE), np.int64),
            np.zeros(((plane.shape[0] + TILE) // 4 + 1, (plane.shape[1] + TILE) // 4 + 1), np.uint8),
            np.zeros((2, TILE // 4 + 1, TILE // 4 + 1), np.int64),
        )
        _read_tiles(coder, plane, max_code, qstep * 13 >> 4, scratch)


@step
def _sum_curvature(plane: np.ndarray, top: int, left: int, curvature: np.ndarray) -> None:
    last_y, last_x = plane.shape[0] - 1, plane.shape[1] - 1
    for row in range(TILE // 4):
        y = top + 4 * row
        above, middle, below = plane[min(y, last_y)], plane[min(y + 2, last_y)], plane[min(y + 4, last_y)]
        for column in range(TILE // 4):
            x = left + 4 * column
            before, centre, after = min(x, last_x), min(x + 2, last_x), min(x + 4, last_x)
            for axis in range(2):
                ends = above[centre] + below[centre] if axis else middle[before] + middle[after]
                sums = (
                    curvature[axis, row, column + 1] + curvature[axis, row + 1, column] - curvature[axis, row, column]
                )
                curvature[axis, row + 1, column + 1] = sums + abs(ends - 2 * middle[centre])


@step
def _curvature_features(curvature: np.ndarray, block: Block, step_size: int) -> tuple[int, int]:
    """Features for how much the frame curves under a block, and in which direction."""
    top, left = block.y % TILE // 4, block.x % TILE // 4
    bottom, right = top + (1 << block.down), left + (1 << block.across)
    across = (
        curvature[0, bottom, right] - curvature[0, top, right] - curvature[0, bottom, left] + curvature[0, top, left]
    )
    down = curvature[1, bottom, right] - curvature[1, top, right] - curvature[1, bottom, left] + curvature[1, top, left]
    return octave(8 * (across + down) // step_size, 13), (8 * across + step_size) * 16 // (
        8 * (across + down) + 2 * step_size
    )


@routine
def _read_partition(coder: Coder, scratch: _Scratch, block: Block, step_size: int, sibling: int) -> int:
    if not coder.state.bytewise:
        row, column, above, before = block.y // 4 + 1, block.x // 4 + 1, 0, 0
        for other in range(1 << block.across):
            above += scratch.density[row - 1, column + other]
        for other in range(1 << block.down):
            before += scratch.density[row + other, column - 1]
        amount, orientation = _curvature_features(scratch.curvature, block, step_size)
        thin = max(amount - block.down - block.across + 3, 0)
        features = (
            SIZES * block.down + block.across,
            sibling,
            amount,
            min(thin, 13),
            orientation,
            octave(above, 9),
            octave(before, 9),
        )
        add_features(coder, _PARTITION, features)
        activate(coder)
    result = EMPTY
    if code_flag(coder, _PARTITION_HEADS, False):
        result = WHOLE
        if block.down + block.across and code_flag(coder, _PARTITION_HEADS + 1, False):
            stacked = block.down > 0 and (block.across == 0 or code_flag(coder, _PARTITION_HEADS + 2, False))
            result = STACKED if stacked else SIDE_BY_SIDE
    update(coder)
    return result


@routine
def _read_coefficients(coder: Coder, plane: np.ndarray, scratch: _Scratch, block: Block, step_size: int) -> int:
    """Read a block's coefficients, up to the last that is not zero. Returns how many that is."""
    height, width, values, bases = 4 << block.down, 4 << block.across, scratch.values, view(BASES)
    scan = view(SCANS)[block.down, block.across]
    for y in range(height):
        line = plane[min(block.y + y, plane.shape[0] - 1)]
        for x in range(width):
            scratch.pixels[y, x] = line[min(block.x + x, plane.shape[1] - 1)]
    amount, orientation = _curvature_features(scratch.curvature, block, step_size)
    transformed = found = zeros = place = 0
    for place in range(height * width):
        v, u = scan[place] // TILE, scan[place] % TILE
        if not coder.state.bytewise:
            if u == transformed:
                for y in range(height):
                    total = 0
                    for x in range(width):
                        total += scratch.pixels[y, x] * bases[block.across, u, x]
                    scratch.rows[u, y] = total
                transformed += 1
            own = 0
            for y in range(height):
                own += scratch.rows[u, y] * bases[block.down, v, y]
            own = (own >> 2 * BASIS_BITS - 2) // step_size if place else 0
            west, north, corner = values[v + 2, u + 1], values[v + 1, u + 2], values[v + 1, u + 1]
            far_west, far_north = values[v + 2, u], values[v, u + 2]
            features = (
                SIZES * block.down + block.across,
                8 * min(v, 7) + min(u, 7),
                8 * (2 * v >> block.down) + (2 * u >> block.across),
                clamped(west, 3),
                clamped(north, 3),
                clamped(corner, 3),
                clamped(far_west, 3),
                clamped(far_north, 3),
                min(abs(west) + abs(north) + abs(corner) + abs(far_west) + abs(far_north), 7),
                signed_octave(own, 7),
                octave(found, 7),
                octave(zeros, 7),
                amount,
                orientation if u > v else 16 - orientation if u < v else 8,
                octave(abs(own), 7),
            )
            add_features(coder, _COEFFICIENT, features)
            activate(coder)
        value = code_small(coder, _COEFFICIENT_HEADS, 0, True)
        last = value != 0 and code_flag(coder, _LAST_HEAD, False)
        update(coder)
        values[v + 2, u + 2] = min(max(value, -1 << 20), 1 << 20)
        found, zeros = found + (value != 0), 0 if value else zeros + 1
        if last:
            break
    for row in range(1 << block.down):
        for column in range(1 << block.across):
            scratch.density[block.y // 4 + 1 + row, block.x // 4 + 1 + column] = 1 + min(
                4 * found >> block.down + block.across, 30
            )
    return place + 1


@routine
def _add_block(plane: np.ndarray, scratch: _Scratch, block: Block, count: int, step_size: int, max_code: int) -> None:
    """Add a block's inverse transform to the frame, and clear its coefficients."""
    height, width, bases = 4 << block.down, 4 << block.across, view(BASES)
    for y in range(height):
        for x in range(width):
            scratch.pixels[y, x] = 0
    for place in range(count):
        v, u = divmod(i64(view(SCANS)[block.down, block.across, place]), TILE)
        value, scratch.values[v + 2, u + 2] = scratch.values[v + 2, u + 2], 0
        if value:
            for y in range(height):
                amount = value * bases[block.down, v, y]
                for x in range(width):
                    scratch.pixels[y, x] += amount * bases[block.across, u, x]
    for y in range(min(height, plane.shape[0] - block.y)):
        line = plane[block.y + y][min(block.x, plane.shape[1]) :]
        for x in range(min(width, len(line))):
            line[x] = min(max(line[x] + (scratch.pixels[y, x] * step_size >> 2 * BASIS_BITS), 0), max_code)


@step
def _push_halves(stack: np.ndarray, depth: int, block: Block, partition: int) -> int:
    """Push a block's halves, the first on top. A stack row's fifth column is the context feature for its sibling."""
    stacked = partition == STACKED
    down, across = block.down - stacked, block.across - (not stacked)
    for half in (1, 0):
        entry = stack[depth + 1 - half]
        entry[0], entry[1] = block.y + half * stacked * (4 << down), block.x + half * (not stacked) * (4 << across)
        entry[2], entry[3], entry[4] = down, across, 4 * (partition - 1) + half
    return depth + 2


@kernel
def _read_tiles(coder: Coder, plane: np.ndarray, max_code: int, step_size: int, scratch: _Scratch) -> None:
    coder, plane, scratch = view((coder, plane, scratch))
    stack = scratch.stack
    for y in range(0, plane.shape[0], TILE):
        for x in range(0, plane.shape[1], TILE):
            _sum_curvature(plane, y, x, scratch.curvature)
            block, sibling, depth = Block(y, x, SIZES - 1, SIZES - 1), 0, 0
            while True:
                partition = _read_partition(coder, scratch, block, step_size, sibling)
                if partition == WHOLE:
                    count = _read_coefficients(coder, plane, scratch, block, step_size)
                    _add_block(plane, scratch, block, count, step_size, max_code)
                if sibling and not sibling & 3:
                    stack[depth - 1, 4] += min(partition, 2)
                if partition > WHOLE:
                    depth = _push_halves(stack, depth, block, partition)
                if not depth:
                    break
                depth -= 1
                block, sibling = (
                    Block(stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]),
                    stack[depth, 4],
                )
