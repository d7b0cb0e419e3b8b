"""Chooses the blocks and their coefficients, by the least squared error plus lambda times estimated bits."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.transform.blocks import (
    BASES,
    BASIS_BITS,
    EMPTY,
    SCANS,
    SIDE_BY_SIDE,
    SIZES,
    STACKED,
    TILE,
    WHOLE,
    Block,
    push,
    step_of,
)
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import f32, i64
from mscvideo._jit.vectors import load, store, zeros

# Estimated bits: of a coefficient, and more for a higher frequency and for each further step; of a zero; of flags.
_VALUE_BITS, _FREQUENCY_BITS, _STEP_BITS, _ZERO_BITS = f32(5.0), f32(1.0), f32(1.5), 0.12
_WHOLE_BITS, _CUT_BITS = f32(5.5), f32(2.0)
_LEAST_ENERGY = 25.0  # a tile with fewer bits of error is left empty
_CELLS = TILE // 4
_WAVES = (BASES / (1 << BASIS_BITS)).astype(np.float32)


def _places() -> np.ndarray:
    """[size down, size across, y, x]: log2 of (v + 1) (u + 1), for the coefficient that lies there."""
    logs = np.stack([np.log2(np.arange(TILE) % (4 << size) + 1) for size in range(SIZES)])
    return (logs[:, None, :, None] + logs[None, :, None, :]).astype(np.float32)


_LOGS = _places()


class _Scratch(NamedTuple):
    error: np.ndarray  # a tile's, in multiples of sqrt(lambda)
    turned: np.ndarray
    across: np.ndarray  # its transform across
    spectra: np.ndarray  # [size down, size across]: every block's coefficients, in the block's place
    gains: np.ndarray  # [size down, size across, row, column]: what a block saves at its best
    cuts: np.ndarray
    line: np.ndarray
    stack: np.ndarray
    aspect: int


def choose(
    planes: np.ndarray, codes: np.ndarray, hole_mask: np.ndarray, weight: float, quantum: int, aspect: int
) -> list[np.ndarray] | None:
    """Each channel's symbols, or None if blocks are not worth their flags. `weight` is lambda.

    A block's sides differ in size by at most `aspect`.
    """
    tile, shapes = (TILE, TILE), (SIZES, SIZES)
    scratch = _Scratch(
        np.zeros(tile, np.float32),
        np.zeros(tile, np.float32),
        np.zeros(tile, np.float32),
        np.zeros(shapes + tile, np.float32),
        np.zeros((*shapes, _CELLS, _CELLS), np.float32),
        np.zeros((*shapes, _CELLS, _CELLS), np.uint8),
        np.zeros(TILE, np.float32),
        np.empty((4 * SIZES, 5), np.int64),
        aspect,
    )
    tiles = -(-hole_mask.shape[0] // TILE) * -(-hole_mask.shape[1] // TILE)
    result, gain = [], 0.0
    for wanted, plane in zip(planes, codes, strict=True):
        symbols = np.empty(tiles * (TILE * TILE + 3 * _CELLS**2), np.int32)
        count, saved = _choose(
            wanted, plane, hole_mask, weight**-0.5, step_of(quantum) * weight**-0.5, scratch, symbols
        )
        result.append(symbols[:count])
        gain += saved
    return result if gain > 8 + 0.05 * tiles * len(planes) else None


@routine
def _transform_down(source: np.ndarray, size: int, out: np.ndarray) -> None:
    side, waves = 4 << size, view(_WAVES)[size]
    for start in range(0, TILE, side):
        for v in range(side):
            a = b = c = d = zeros(source)
            for y in range(side):
                at, wave = TILE * (start + y), waves[v, y]
                a, b = a + load(source, at) * wave, b + load(source, at + 8) * wave
                c, d = c + load(source, at + 16) * wave, d + load(source, at + 24) * wave
            for part, sums in enumerate((a, b, c, d)):
                store(out, TILE * (start + v) + 8 * part, sums)


@step
def _transpose(source: np.ndarray, out: np.ndarray) -> None:
    for y in range(TILE):
        for x in range(TILE):
            out[y, x] = source[x, y]


@step
def _saving(value: float, log: float, unit: float) -> float:
    """What coding a coefficient gains over leaving it out."""
    steps = max(np.floor(abs(value) * (f32(1) / unit) + f32(0.4)), f32(1))
    miss = abs(value) - steps * unit
    return value * value - miss * miss - _VALUE_BITS - _FREQUENCY_BITS * log - _STEP_BITS * min(steps - f32(1), f32(5))


@routine
def _rate_blocks(scratch: _Scratch, down: int, across: int, unit: float) -> None:
    """Find the best cut of each block of one shape. Smaller shapes are done."""
    spectrum, logs = scratch.spectra[down, across], view(_LOGS)[down, across]
    line, gains = scratch.line, scratch.gains
    for row in range(_CELLS >> down):
        for x in range(TILE):
            line[x] = 0
        for y in range(row << down + 2, row + (abs(down - across) <= scratch.aspect) << down + 2):
            for x in range(TILE):
                line[x] += max(_saving(spectrum[y, x], logs[y, x], f32(unit)), f32(0))
        for column in range(_CELLS >> across):
            whole = -_WHOLE_BITS
            for x in range(column << across + 2, column + 1 << across + 2):
                whole += line[x]
            best, cut = (whole, WHOLE) if whole > 0 else (f32(0), EMPTY)
            if across:
                halves = gains[down, across - 1]
                gain = halves[row, 2 * column] + halves[row, 2 * column + 1] - _CUT_BITS
                best, cut = (gain, SIDE_BY_SIDE) if gain > best else (best, cut)
            if down:
                halves = gains[down - 1, across]
                gain = halves[2 * row, column] + halves[2 * row + 1, column] - _CUT_BITS
                best, cut = (gain, STACKED) if gain > best else (best, cut)
            gains[down, across, row, column], scratch.cuts[down, across, row, column] = best, cut


@step
def _quantise(scratch: _Scratch, block: Block, unit: float, out: np.ndarray) -> int:
    """A block's count and coefficients. Returns the count."""
    spectrum, logs = scratch.spectra[block.down, block.across], view(_LOGS)[block.down, block.across]
    count, total, best = 0, 0.0, -np.inf
    for place in range(16 << block.down + block.across):
        v, u = divmod(i64(view(SCANS)[block.down, block.across, place]), TILE)
        value = spectrum[block.y + v, block.x + u]
        saving = _saving(value, logs[v, u], f32(unit))
        out[1 + place] = np.sign(value) * max(np.floor(abs(value) / unit + 0.4), 1) if saving > 0 else 0
        total += max(saving, 0.0) - _ZERO_BITS * (saving <= 0)
        if saving > 0 and total > best:
            count, best = place + 1, total
    out[0] = count
    return count


@step
def _list_tile(scratch: _Scratch, unit: float, symbols: np.ndarray, count: int) -> int:
    stack, block, depth = scratch.stack, Block(0, 0, SIZES - 1, SIZES - 1), 0
    while True:
        cut = symbols[count] = scratch.cuts[
            block.down, block.across, block.y >> block.down + 2, block.x >> block.across + 2
        ]
        count += 1
        if cut == WHOLE:
            count += 1 + _quantise(scratch, block, unit, symbols[count:])
        elif cut != EMPTY:
            depth = push(stack, depth, block, cut)
        if not depth:
            return count
        depth -= 1
        block = Block(stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3])


@kernel
def _choose(
    wanted: np.ndarray,
    plane: np.ndarray,
    hole_mask: np.ndarray,
    scale: float,
    unit: float,
    scratch: _Scratch,
    symbols: np.ndarray,
) -> tuple[int, float]:
    wanted, plane, hole_mask, scratch, symbols = view((wanted, plane, hole_mask, scratch, symbols))
    count, gain = 0, 0.0
    for top in range(0, plane.shape[0], TILE):
        for left in range(0, plane.shape[1], TILE):
            for x in range(TILE):
                scratch.line[x] = 0
            for y in range(TILE):
                row, inside = (
                    min(top + y, plane.shape[0] - 1),
                    min(TILE, plane.shape[1] - left) if top + y < plane.shape[0] else 0,
                )
                goal, got, holes, error = wanted[row][left:], plane[row][left:], hole_mask[row][left:], scratch.error[y]
                for x in range(inside):
                    error[x] = f32(0) if holes[x] else (goal[x] - f32(got[x])) * f32(scale)
                    scratch.line[x] += error[x] * error[x]
                for x in range(inside, TILE):
                    error[x] = 0
            energy = 0.0
            for x in range(TILE):
                energy += scratch.line[x]
            if energy < _LEAST_ENERGY * (3 if scratch.aspect == 0 else 1):
                symbols[count] = EMPTY
                count += 1
                continue
            _transpose(scratch.error, scratch.turned)
            for across in range(SIZES):
                _transform_down(scratch.turned, across, scratch.error)
                _transpose(scratch.error, scratch.across)
                for down in range(SIZES):
                    if abs(down - across) <= scratch.aspect:
                        _transform_down(scratch.across, down, scratch.spectra[down, across])
                    _rate_blocks(scratch, down, across, unit)
            gain += scratch.gains[SIZES - 1, SIZES - 1, 0, 0]
            count = _list_tile(scratch, unit, symbols, count)
    return count, gain
