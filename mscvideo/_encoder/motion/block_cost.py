"""The RD cost of a block's motion: the distortion that it leaves, and the bits that describe it."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.motion.compensation import CELL, MAX_VECTOR, USE, ReferencePair, blend, predict_cell, weight_of
from mscvideo._bitstream.motion.motion_field import CANDIDATE, CHANGED, SIZES, Quadtree
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, f32, i64
from mscvideo._jit.vectors import load, to_float, total, zeros

# A cell's distortion, in bits. The residual mends a large error, or a wrong mean, for fewer bits than its square.
_KNEE = f32(20)  # above this, the cost grows with the error's root
_MEAN_BITS = f32(0.5)  # for each unit of the mean error, which coarse corrections remove cheaply
_STEP_SHARE = f32(0.2)  # of the squared step between neighbouring cells' means, which they cannot follow

# Estimated rate
_BLOCK_BITS = 0.5  # for a block that takes its first candidate as it is
_RANK_BITS = 1.5  # for each place that its candidate is down the list
_CHANGE_BITS = 3.0  # for changing the candidate, beside the differences themselves
_USE_BITS = 2.0  # for changing which references are used

_TREE_SIDE = 1 << SIZES - 1  # in cells
_COLUMN_BITS, _COMPONENT_BITS = 12, 18  # the fields of a key in Matcher.keys


class Matcher(NamedTuple):
    pair: ReferencePair
    motion: Quadtree
    wanted: np.ndarray  # int32 (channels, height, width), padded to whole cells
    scale: np.ndarray  # (height, width), padded: 1 / sqrt(lambda), and 0 in holes
    moved: np.ndarray  # [reference, channel, cell of the quadtree]: the cell as last predicted
    keys: np.ndarray  # [reference, cell of the quadtree]: the position and vector of that prediction
    means: np.ndarray  # (channels, rows, columns): each cell's summed error, as last predicted
    errors: np.ndarray  # [cell of the quadtree]: as last recorded


class Block(NamedTuple):
    row: int
    column: int
    size: int
    candidates: int  # how many it has
    # A cell whose recorded error is below this is assumed to keep it. If it is negative, errors are recorded instead.
    noise_floor: float


def new_matcher(
    pair: ReferencePair, motion: Quadtree, wanted: np.ndarray, uncoded: np.ndarray, lambda_: float
) -> Matcher:
    scale = np.multiply(~uncoded, f32(lambda_**-0.5), dtype=np.float32)
    if any(side % CELL for side in uncoded.shape):
        padding = [(0, -side % CELL) for side in uncoded.shape]
        wanted, scale = np.pad(wanted, [(0, 0), *padding]), np.pad(scale, padding)
    cells = _TREE_SIDE**2
    moved, keys = np.zeros((2, len(wanted), cells, CELL * CELL), np.int32), np.full((2, cells), -1, np.int64)
    means = np.zeros((len(wanted), *motion.field.shape[:2]), np.float32)
    return Matcher(pair, motion, wanted, scale, moved, keys, means, np.zeros(cells, np.float32))


@step
def _cell_error(state: Matcher, row: int, column: int, slot: int, value: np.ndarray) -> float:
    pair, width, error = state.pair, state.scale.shape[1], f32(0)
    for which in range(2):
        dx, dy = i64(value[2 * which]), i64(value[2 * which + 1])
        key = ((row << _COLUMN_BITS | column) << _COMPONENT_BITS | dx + MAX_VECTOR) << _COMPONENT_BITS
        key |= dy + MAX_VECTOR
        if value[USE] >> which & 1 and state.keys[which, slot] != key:
            state.keys[which, slot] = key
            planes = pair.second if which else pair.first
            for channel in range(len(planes)):
                predict_cell(pair, planes[channel], row, column, dx, dy, state.moved[which, channel, slot])
    for channel in range(len(state.wanted)):
        sums = squares = zeros(state.scale)
        first, second, wanted = state.moved[0, channel, slot], state.moved[1, channel, slot], state.wanted[channel]
        for line in range(CELL):
            at = (CELL * row + line) * width + CELL * column
            difference = load(wanted, at) - blend(first, second, line, weight_of(pair, value[USE]))
            scaled = to_float(difference) * load(state.scale, at)
            sums, squares = sums + scaled, squares + scaled * scaled
        means, mean = state.means[channel], total(sums) * f32(1 / CELL)
        means[row, column] = mean
        jump = mean - f32(0.5) * (means[max(row - 1, 0), column] + means[row, max(column - 1, 0)])
        rest = total(squares) - mean * mean + _STEP_SHARE * jump * jump
        error += _MEAN_BITS * abs(mean) + (rest if rest < _KNEE else f32(2) * np.sqrt(rest * _KNEE) - _KNEE)
    return error


@routine
def error_bits(state: Matcher, block: Block, value: np.ndarray, limit: float) -> tuple[float, float]:
    """A block's distortion in bits. The sum stops early once it reaches `limit`.

    When errors are being recorded, the second result is how far they lie above the noise floor, in all.
    """
    error = excess = 0.0
    for row in range(block.row, min(block.row + (1 << block.size), state.motion.field.shape[0])):
        for column in range(block.column, min(block.column + (1 << block.size), state.motion.field.shape[1])):
            slot = (row & _TREE_SIDE - 1) * _TREE_SIDE + (column & _TREE_SIDE - 1)
            own = state.errors[slot]
            if not own < block.noise_floor:
                own = _cell_error(state, row, column, slot, value)
            if block.noise_floor < 0:
                state.errors[slot] = own
                excess += max(own + block.noise_floor, 0.0)
            error += own
        if error >= limit:
            break
    return error, excess


@step
def motion_bits(motion: Quadtree, count: int, value: np.ndarray) -> float:
    """The estimated bits of the motion in `value`, coded against its best candidate, which is noted in `value`."""
    least = np.inf
    for candidate in range(count):
        other, steps, bits = motion.candidates[candidate], 0, 0.0
        for place in range(USE):
            if value[USE] >> (place >> 1) & 1:
                change = abs(value[place] - other[place])
                steps, bits = steps + change, bits + 1 + 2 * bit_length(change)
        changed = steps > 0 or value[USE] != other[USE]
        bits = bits + _CHANGE_BITS + _USE_BITS * (value[USE] != other[USE]) if changed else 0.0
        bits += _BLOCK_BITS + _RANK_BITS * candidate
        if bits < least:
            least, value[CANDIDATE], value[CHANGED] = bits, candidate, changed
    return least
