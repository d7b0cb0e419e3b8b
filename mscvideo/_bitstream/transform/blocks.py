"""The syntax of the blocks, for writing and reading alike.

A frame is cut into tiles, and a tile is halved either way down to 4 x 4. A block that is not empty holds cosine
coefficients, which are added to the frame. The frame's own spectrum there tells the model where to expect them.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import (
    NUMBER_HEADS,
    Model,
    Plan,
    clamp,
    code_flag,
    code_small,
    consider,
    learn,
    octave,
    signed_octave,
    think,
)
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale import corrections
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

SIZES = 4  # a side is 4 << size
TILE = 4 << SIZES - 1
EMPTY, WHOLE, SIDE_BY_SIDE, STACKED = range(4)
BASIS_BITS = 10

_PLAN = Plan(corrections.PLAN)  # the blocks follow the mask data in its stream
CUT_HEADS, WAVE_HEADS, LAST_HEAD = _PLAN.heads(3), _PLAN.heads(NUMBER_HEADS), _PLAN.heads(1)
CUT = _PLAN.features(16, 4 * 4, 14, 14, 17, 10, 10)
WAVE = _PLAN.features(16, 64, 64, 7, 7, 7, 7, 7, 8, 15, 8, 8, 14, 17, 8)
MODEL = Model("mask", _PLAN)


def _bases() -> np.ndarray:
    """[size, frequency, position], orthonormal."""
    bases = np.zeros((SIZES, TILE, TILE))
    for size in range(SIZES):
        side = 4 << size
        waves = np.cos(np.pi / side * np.outer(np.arange(side), np.arange(side) + 0.5)) * (2 / side) ** 0.5
        waves[0] = side**-0.5
        bases[size, :side, :side] = waves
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
    down: int  # sizes
    across: int


class _Scratch(NamedTuple):
    stack: np.ndarray
    values: np.ndarray  # a block's coefficients, with a margin of 2
    pixels: np.ndarray  # the frame under a block; later, what is added to it
    rows: np.ndarray  # [u, y]: those pixels' transform across
    busy: np.ndarray  # for each 4 x 4 cell, about the coefficients of its block
    slopes: np.ndarray  # summed-area tables of the tile's steps across and down, by cell


def step_of(quantum: int) -> int:
    return quantum * 13 >> 4


def code(coder: Coder, codes: np.ndarray, top: int, quantum: int, textures: list[np.ndarray] | None) -> None:
    """Add blocks to each channel of `codes`. A writer gives each channel's symbols, in the order of coding: a block's
    cut, and after a whole one the number of its coefficients and those."""
    for channel, plane in enumerate(codes):
        scratch = _Scratch(
            np.empty((4 * SIZES, 5), np.int64),
            np.zeros((TILE + 2, TILE + 2), np.int32),
            np.empty((TILE, TILE), np.int64),
            np.empty((TILE, TILE), np.int64),
            np.zeros(((plane.shape[0] + TILE) // 4 + 1, (plane.shape[1] + TILE) // 4 + 1), np.uint8),
            np.zeros((2, TILE // 4 + 1, TILE // 4 + 1), np.int64),
        )
        _code_tiles(
            coder, plane, top, step_of(quantum), textures[channel] if textures else np.zeros(0, np.int32), scratch
        )


@step
def _measure_slopes(plane: np.ndarray, top: int, left: int, slopes: np.ndarray) -> None:
    last_y, last_x = plane.shape[0] - 1, plane.shape[1] - 1
    for row in range(TILE // 4):
        y = top + 4 * row
        above, middle, below = plane[min(y, last_y)], plane[min(y + 2, last_y)], plane[min(y + 4, last_y)]
        for column in range(TILE // 4):
            x = left + 4 * column
            before, centre, after = min(x, last_x), min(x + 2, last_x), min(x + 4, last_x)
            for axis in range(2):
                bend = above[centre] + below[centre] if axis else middle[before] + middle[after]
                sums = slopes[axis, row, column + 1] + slopes[axis, row + 1, column] - slopes[axis, row, column]
                slopes[axis, row + 1, column + 1] = sums + abs(bend - 2 * middle[centre])


@step
def _roughness(slopes: np.ndarray, block: Block, size: int) -> tuple[int, int]:
    """Features for how much the frame bends under a block, and which way."""
    top, left = block.y % TILE // 4, block.x % TILE // 4
    bottom, right = top + (1 << block.down), left + (1 << block.across)
    across = slopes[0, bottom, right] - slopes[0, top, right] - slopes[0, bottom, left] + slopes[0, top, left]
    down = slopes[1, bottom, right] - slopes[1, top, right] - slopes[1, bottom, left] + slopes[1, top, left]
    return octave(8 * (across + down) // size, 13), (8 * across + size) * 16 // (8 * (across + down) + 2 * size)


@routine
def _code_cut(coder: Coder, scratch: _Scratch, block: Block, size: int, sibling: int, cut: int) -> int:
    if not coder.state.plain:
        row, column, above, before = block.y // 4 + 1, block.x // 4 + 1, 0, 0
        for other in range(1 << block.across):
            above += scratch.busy[row - 1, column + other]
        for other in range(1 << block.down):
            before += scratch.busy[row + other, column - 1]
        rough, slant = _roughness(scratch.slopes, block, size)
        thin = max(rough - block.down - block.across + 3, 0)
        features = (
            SIZES * block.down + block.across,
            sibling,
            rough,
            min(thin, 13),
            slant,
            octave(above, 9),
            octave(before, 9),
        )
        consider(coder, CUT, features)
        think(coder)
    result = EMPTY
    if code_flag(coder, CUT_HEADS, cut != EMPTY):
        result = WHOLE
        if block.down + block.across and code_flag(coder, CUT_HEADS + 1, cut != WHOLE):
            stacked = block.down > 0 and (block.across == 0 or code_flag(coder, CUT_HEADS + 2, cut == STACKED))
            result = STACKED if stacked else SIDE_BY_SIDE
    learn(coder)
    return result


@routine
def _code_values(coder: Coder, plane: np.ndarray, scratch: _Scratch, block: Block, size: int, told: np.ndarray) -> int:
    """Code a whole block's coefficients, up to the last that is not zero. Returns how many places that is."""
    height, width, values, bases = 4 << block.down, 4 << block.across, scratch.values, view(BASES)
    scan, writing = view(SCANS)[block.down, block.across], not coder.state.reading
    for y in range(height):
        line = plane[min(block.y + y, plane.shape[0] - 1)]
        for x in range(width):
            scratch.pixels[y, x] = line[min(block.x + x, plane.shape[1] - 1)]
    rough, slant = _roughness(scratch.slopes, block, size)
    transformed = found = zeros = place = 0
    for place in range(height * width):
        v, u = scan[place] // TILE, scan[place] % TILE
        if not coder.state.plain:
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
            own = (own >> 2 * BASIS_BITS - 2) // size if place else 0
            west, north, corner = values[v + 2, u + 1], values[v + 1, u + 2], values[v + 1, u + 1]
            far_west, far_north = values[v + 2, u], values[v, u + 2]
            features = (
                SIZES * block.down + block.across,
                8 * min(v, 7) + min(u, 7),
                8 * (2 * v >> block.down) + (2 * u >> block.across),
                clamp(west, 3),
                clamp(north, 3),
                clamp(corner, 3),
                clamp(far_west, 3),
                clamp(far_north, 3),
                min(abs(west) + abs(north) + abs(corner) + abs(far_west) + abs(far_north), 7),
                signed_octave(own, 7),
                octave(found, 7),
                octave(zeros, 7),
                rough,
                slant if u > v else 16 - slant if u < v else 8,
                octave(abs(own), 7),
            )
            consider(coder, WAVE, features)
            think(coder)
        value = code_small(coder, WAVE_HEADS, told[1 + place] if writing else 0, True)
        last = value != 0 and code_flag(coder, LAST_HEAD, writing and place + 1 == told[0])
        learn(coder)
        values[v + 2, u + 2] = min(max(value, -1 << 20), 1 << 20)
        found, zeros = found + (value != 0), 0 if value else zeros + 1
        if last:
            break
    for row in range(1 << block.down):
        for column in range(1 << block.across):
            scratch.busy[block.y // 4 + 1 + row, block.x // 4 + 1 + column] = 1 + min(
                4 * found >> block.down + block.across, 30
            )
    return place + 1


@routine
def _add_block(plane: np.ndarray, scratch: _Scratch, block: Block, count: int, size: int, top: int) -> None:
    """Add a block's waves to the frame, and clear its coefficients."""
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
            line[x] = min(max(line[x] + (scratch.pixels[y, x] * size >> 2 * BASIS_BITS), 0), top)


@step
def push(stack: np.ndarray, depth: int, block: Block, cut: int) -> int:
    """Put a block's halves on a stack, the first on top. The fifth column tells of a half's sibling."""
    stacked = cut == STACKED
    down, across = block.down - stacked, block.across - (not stacked)
    for half in (1, 0):
        entry = stack[depth + 1 - half]
        entry[0], entry[1] = block.y + half * stacked * (4 << down), block.x + half * (not stacked) * (4 << across)
        entry[2], entry[3], entry[4] = down, across, 4 * (cut - 1) + half
    return depth + 2


@kernel
def _code_tiles(coder: Coder, plane: np.ndarray, top: int, size: int, symbols: np.ndarray, scratch: _Scratch) -> None:
    coder, plane, symbols, scratch = view((coder, plane, symbols, scratch))
    stack, taken, writing = scratch.stack, 0, not coder.state.reading
    for y in range(0, plane.shape[0], TILE):
        for x in range(0, plane.shape[1], TILE):
            _measure_slopes(plane, y, x, scratch.slopes)
            block, sibling, depth = Block(y, x, SIZES - 1, SIZES - 1), 0, 0
            while True:
                cut = _code_cut(coder, scratch, block, size, sibling, symbols[taken] if writing else 0)
                taken += writing
                if cut == WHOLE:
                    count = _code_values(coder, plane, scratch, block, size, symbols[taken:])
                    _add_block(plane, scratch, block, count, size, top)
                    taken += writing * (1 + count)
                if sibling and not sibling & 3:
                    stack[depth - 1, 4] += min(cut, 2)
                if cut > WHOLE:
                    depth = push(stack, depth, block, cut)
                if not depth:
                    break
                depth -= 1
                block, sibling = (
                    Block(stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]),
                    stack[depth, 4],
                )
