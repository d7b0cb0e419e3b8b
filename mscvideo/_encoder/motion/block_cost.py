"""What a block's motion costs: the error that it leaves, and the bits that describe it."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.motion.compensation import CELL, MOST_MOTION, USE, Sources, mixed, move, share_of
from mscvideo._bitstream.motion.motion_field import BASE, CHANGED, SIZES, Tree
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, f32, i64
from mscvideo._jit.vectors import load, to_float, total, zeros

# Later layers mend a large error, or a wrong mean, for fewer bits than its square. A step in the mean is dearer.
_KNEE, _MEAN_BITS, _STEP_SHARE = f32(20), f32(0.5), f32(0.2)
_BASE_BITS, _RANK_BITS, _CHANGE_BITS, _USE_BITS = 0.5, 1.5, 3.0, 2.0


class Match(NamedTuple):
    given: Sources
    motion: Tree
    wanted: np.ndarray  # int32 (channels, height, width), padded to whole cells
    scale: np.ndarray  # (height, width), padded: 1 / sqrt(lambda), and 0 in holes
    moved: np.ndarray  # [reference, channel, cell of the square]: the cell as last predicted
    seen: np.ndarray  # the vector that it was predicted with, and the cell's place
    means: np.ndarray  # (channels, rows, columns): each cell's summed error, as last predicted
    errors: np.ndarray  # [cell of the square]: as last recorded


class Block(NamedTuple):
    row: int
    column: int
    size: int
    candidates: int  # how many it has
    quiet: float  # cells whose recorded error is less are taken to keep it; if negative, errors are recorded


def match(given: Sources, motion: Tree, wanted: np.ndarray, hole_mask: np.ndarray, weight: float) -> Match:
    scale = np.multiply(~hole_mask, f32(weight**-0.5), dtype=np.float32)
    if any(side % CELL for side in hole_mask.shape):
        padding = [(0, -side % CELL) for side in hole_mask.shape]
        wanted, scale = np.pad(wanted, [(0, 0), *padding]), np.pad(scale, padding)
    cells = 1 << 2 * (SIZES - 1)
    moved, seen = np.zeros((2, len(wanted), cells, CELL * CELL), np.int32), np.full((2, cells), -1, np.int64)
    means = np.zeros((len(wanted), *motion.field.shape[:2]), np.float32)
    return Match(given, motion, wanted, scale, moved, seen, means, np.zeros(cells, np.float32))


@step
def _cell_error(state: Match, row: int, column: int, slot: int, value: np.ndarray) -> float:
    given, width, error = state.given, state.scale.shape[1], f32(0)
    for which in range(2):
        dx, dy = i64(value[2 * which]), i64(value[2 * which + 1])
        key = (row << 12 | column) << 36 | dx + MOST_MOTION << 18 | dy + MOST_MOTION
        if value[USE] >> which & 1 and state.seen[which, slot] != key:
            state.seen[which, slot] = key
            planes = given.second if which else given.first
            for channel in range(len(planes)):
                move(given, planes[channel], row, column, dx, dy, state.moved[which, channel, slot])
    for channel in range(len(state.wanted)):
        sums = squares = zeros(state.scale)
        first, second, wanted = state.moved[0, channel, slot], state.moved[1, channel, slot], state.wanted[channel]
        for line in range(CELL):
            at = (CELL * row + line) * width + CELL * column
            miss = load(wanted, at) - mixed(first, second, line, share_of(given, value[USE]))
            scaled = to_float(miss) * load(state.scale, at)
            sums, squares = sums + scaled, squares + scaled * scaled
        means, mean = state.means[channel], total(sums) * f32(1 / CELL)
        means[row, column] = mean
        jump = mean - f32(0.5) * (means[max(row - 1, 0), column] + means[row, max(column - 1, 0)])
        rest = total(squares) - mean * mean + _STEP_SHARE * jump * jump
        error += _MEAN_BITS * abs(mean) + (rest if rest < _KNEE else f32(2) * np.sqrt(rest * _KNEE) - _KNEE)
    return error


@routine
def error_bits(state: Match, block: Block, value: np.ndarray, limit: float) -> tuple[float, float]:
    """The error, or at least `limit`; and, when recording, by how much the cells' errors exceed -quiet."""
    error = excess = 0.0
    for row in range(block.row, min(block.row + (1 << block.size), state.motion.field.shape[0])):
        for column in range(block.column, min(block.column + (1 << block.size), state.motion.field.shape[1])):
            slot = (row & 7) * 8 + (column & 7)
            own = state.errors[slot]
            if not own < block.quiet:
                own = _cell_error(state, row, column, slot, value)
            if block.quiet < 0:
                state.errors[slot] = own
                excess += max(own + block.quiet, 0.0)
            error += own
        if error >= limit:
            break
    return error, excess


@step
def motion_bits(motion: Tree, count: int, value: np.ndarray) -> float:
    """Choose the candidate to code some motion against. Returns about its bits."""
    least = np.inf
    for base in range(count):
        other, steps, bits = motion.candidates[base], 0, 0.0
        for place in range(USE):
            if value[USE] >> (place >> 1) & 1:
                change = abs(value[place] - other[place])
                steps, bits = steps + change, bits + 1 + 2 * bit_length(change)
        changed = steps > 0 or value[USE] != other[USE]
        bits = bits + _CHANGE_BITS + _USE_BITS * (value[USE] != other[USE]) if changed else 0.0
        bits += _BASE_BITS + _RANK_BITS * base
        if bits < least:
            least, value[BASE], value[CHANGED] = bits, base, changed
    return least
