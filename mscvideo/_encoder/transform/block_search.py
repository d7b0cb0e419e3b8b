"""Chooses the transform blocks and their coefficients, by the least distortion plus lambda times estimated bits."""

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
    coefficient_step,
    new_stack,
    push_halves,
)
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import f32, i64
from mscvideo._jit.vectors import load, store, zeros

# Estimated rate
_VALUE_BITS = f32(5.0)  # for a coefficient of one step at the lowest frequency
_FREQUENCY_BITS = f32(1.0)  # more for each doubling of either frequency
_STEP_BITS, _MAX_CHARGED_STEPS = f32(1.5), f32(5)  # more for each further step; large values cost hardly more
_ZERO_BITS = 0.12  # for a zero before the last coefficient
_WHOLE_BITS, _SPLIT_BITS = f32(5.5), f32(2.0)  # for a block's partition flags
_FRAME_BITS, _EMPTY_TILE_BITS = 8, 0.05  # for having a transform residual at all, and for each tile's first flag

_ROUNDING = 0.4  # below one half, which gives the quantiser a dead zone
_MIN_ENERGY = 25.0  # bits; a tile with less distortion seldom pays for a block, and is not searched
_SQUARE_ONLY_FACTOR = 3  # the search that trades size for speed by trying only squares also passes over more tiles
_LANES = 8
_CELLS = TILE // 4
_COSINES = (BASES / (1 << BASIS_BITS)).astype(np.float32)


def _log_frequencies() -> np.ndarray:
    """[size down, size across, y, x]: log2 of (v + 1) (u + 1), for the coefficient that lies there."""
    logs = np.stack([np.log2(np.arange(TILE) % (4 << size) + 1) for size in range(SIZES)])
    return (logs[:, None, :, None] + logs[None, :, None, :]).astype(np.float32)


_LOG_FREQUENCIES = _log_frequencies()


class _Scratch(NamedTuple):
    error: np.ndarray  # a tile's, in multiples of sqrt(lambda)
    transposed: np.ndarray
    across: np.ndarray  # its horizontal transform
    spectra: np.ndarray  # [size down, size across]: every block's coefficients, in the block's place
    gains: np.ndarray  # [size down, size across, row, column]: what a block saves at its best
    partitions: np.ndarray
    line: np.ndarray
    stack: np.ndarray
    max_aspect: int


def choose_blocks(
    planes: np.ndarray, codes: np.ndarray, uncoded: np.ndarray, lambda_: float, qstep: int, max_aspect: int
) -> list[np.ndarray] | None:
    """Each channel's symbols, as `blocks.code` takes them, or None if a residual would not pay for its flags.

    A block's long side is at most 2^max_aspect times its short one.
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
        new_stack(),
        max_aspect,
    )
    tiles = -(-uncoded.shape[0] // TILE) * -(-uncoded.shape[1] // TILE)
    result, gain = [], 0.0
    for wanted, plane in zip(planes, codes, strict=True):
        symbols = np.empty(tiles * (TILE * TILE + 3 * _CELLS**2), np.int32)
        count, saved = _choose(
            wanted, plane, uncoded, lambda_**-0.5, coefficient_step(qstep) * lambda_**-0.5, scratch, symbols
        )
        result.append(symbols[:count])
        gain += saved
    return result if gain > _FRAME_BITS + _EMPTY_TILE_BITS * tiles * len(planes) else None


@routine
def _transform_down(source: np.ndarray, size: int, out: np.ndarray) -> None:
    side, cosines = 4 << size, view(_COSINES)[size]
    for start in range(0, TILE, side):
        for v in range(side):
            a = b = c = d = zeros(source)
            for y in range(side):
                at, cosine = TILE * (start + y), cosines[v, y]
                a, b = a + load(source, at) * cosine, b + load(source, at + _LANES) * cosine
                c, d = c + load(source, at + 2 * _LANES) * cosine, d + load(source, at + 3 * _LANES) * cosine
            for part, sums in enumerate((a, b, c, d)):
                store(out, TILE * (start + v) + _LANES * part, sums)


@step
def _transpose(source: np.ndarray, out: np.ndarray) -> None:
    for y in range(TILE):
        for x in range(TILE):
            out[y, x] = source[x, y]


@step
def _saving(value: float, log: float, unit: float) -> float:
    """What coding a coefficient gains over leaving it out, in bits."""
    steps = max(np.floor(abs(value) * (f32(1) / unit) + f32(_ROUNDING)), f32(1))
    miss = abs(value) - steps * unit
    return (
        value * value
        - miss * miss
        - _VALUE_BITS
        - _FREQUENCY_BITS * log
        - _STEP_BITS * min(steps - f32(1), _MAX_CHARGED_STEPS)
    )


@routine
def _choose_partitions(scratch: _Scratch, down: int, across: int, unit: float) -> None:
    """Find the best partition of each block of one shape. The smaller shapes must be done already."""
    spectrum, logs = scratch.spectra[down, across], view(_LOG_FREQUENCIES)[down, across]
    line, gains = scratch.line, scratch.gains
    for row in range(_CELLS >> down):
        for x in range(TILE):
            line[x] = 0
        for y in range(row << down + 2, row + (abs(down - across) <= scratch.max_aspect) << down + 2):
            for x in range(TILE):
                line[x] += max(_saving(spectrum[y, x], logs[y, x], f32(unit)), f32(0))
        for column in range(_CELLS >> across):
            whole = -_WHOLE_BITS
            for x in range(column << across + 2, column + 1 << across + 2):
                whole += line[x]
            best, partition = (whole, WHOLE) if whole > 0 else (f32(0), EMPTY)
            if across:
                halves = gains[down, across - 1]
                gain = halves[row, 2 * column] + halves[row, 2 * column + 1] - _SPLIT_BITS
                best, partition = (gain, SIDE_BY_SIDE) if gain > best else (best, partition)
            if down:
                halves = gains[down - 1, across]
                gain = halves[2 * row, column] + halves[2 * row + 1, column] - _SPLIT_BITS
                best, partition = (gain, STACKED) if gain > best else (best, partition)
            gains[down, across, row, column], scratch.partitions[down, across, row, column] = best, partition


@step
def _quantise(scratch: _Scratch, block: Block, unit: float, out: np.ndarray) -> int:
    """Write a block's number of coefficients to `out`, and then those. Returns the number."""
    spectrum, logs = scratch.spectra[block.down, block.across], view(_LOG_FREQUENCIES)[block.down, block.across]
    count, total, best = 0, 0.0, -np.inf
    for place in range((4 << block.down) * (4 << block.across)):
        v, u = divmod(i64(view(SCANS)[block.down, block.across, place]), TILE)
        value = spectrum[block.y + v, block.x + u]
        saving = _saving(value, logs[v, u], f32(unit))
        out[1 + place] = np.sign(value) * max(np.floor(abs(value) / unit + _ROUNDING), 1) if saving > 0 else 0
        total += max(saving, 0.0) - _ZERO_BITS * (saving <= 0)
        if saving > 0 and total > best:
            count, best = place + 1, total
    out[0] = count
    return count


@step
def _list_tile(scratch: _Scratch, unit: float, symbols: np.ndarray, count: int) -> int:
    """Append the symbols of a tile's best partition. Returns the new count of symbols."""
    stack, block, depth = scratch.stack, Block(0, 0, SIZES - 1, SIZES - 1), 0
    while True:
        partition = symbols[count] = scratch.partitions[
            block.down, block.across, block.y >> block.down + 2, block.x >> block.across + 2
        ]
        count += 1
        if partition == WHOLE:
            count += 1 + _quantise(scratch, block, unit, symbols[count:])
        elif partition != EMPTY:
            depth = push_halves(stack, depth, block, partition)
        if not depth:
            return count
        depth -= 1
        block = Block(stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3])


@kernel
def _choose(
    wanted: np.ndarray,
    plane: np.ndarray,
    uncoded: np.ndarray,
    scale: float,
    unit: float,
    scratch: _Scratch,
    symbols: np.ndarray,
) -> tuple[int, float]:
    wanted, plane, uncoded, scratch, symbols = view((wanted, plane, uncoded, scratch, symbols))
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
                goal, got, holes, error = wanted[row][left:], plane[row][left:], uncoded[row][left:], scratch.error[y]
                for x in range(inside):
                    error[x] = f32(0) if holes[x] else (goal[x] - f32(got[x])) * f32(scale)
                    scratch.line[x] += error[x] * error[x]
                for x in range(inside, TILE):
                    error[x] = 0
            energy = 0.0
            for x in range(TILE):
                energy += scratch.line[x]
            if energy < _MIN_ENERGY * (_SQUARE_ONLY_FACTOR if scratch.max_aspect == 0 else 1):
                symbols[count] = EMPTY
                count += 1
                continue
            _transpose(scratch.error, scratch.transposed)
            for across in range(SIZES):
                _transform_down(scratch.transposed, across, scratch.error)
                _transpose(scratch.error, scratch.across)
                for down in range(SIZES):
                    if abs(down - across) <= scratch.max_aspect:
                        _transform_down(scratch.across, down, scratch.spectra[down, across])
                    _choose_partitions(scratch, down, across, unit)
            gain += scratch.gains[SIZES - 1, SIZES - 1, 0, 0]
            count = _list_tile(scratch, unit, symbols, count)
    return count, gain
