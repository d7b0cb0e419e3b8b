"""Finds a motion field: each block's cheapest motion, and whether its quarters together are cheaper still."""

from typing import NamedTuple

import numpy as np

from mscvideo._kernel import kernel, routine, step
from mscvideo._lean import f32, i64, lean
from mscvideo._motion.tree import BASE, CHANGED, COLUMNS, SIZE, SIZES, Tree, copy, list_candidates, paint
from mscvideo._motion.warp import BOTH, CELL, FIRST, MOST_MOTION, PIXEL, USE, Sources, mixed, move, share_of
from mscvideo._vectors import add, bit_length, floats, load, product, subtract, total, zeros

TUNE = np.array([2.0, 20.0, 1.5, 3.0, 1.5, 8.0, 12.0, 1.0, 0.5, 2.0, 0.0, 0.2, 0.5, 75], np.float32)
MEAN, KNEE, SPLIT, CHANGE, RANK, WORTH, SPLIT_WORTH, DELTA, FIRST_BITS, USE_BITS, STALL, STEP, ROOT, FAR = range(14)
_TRIAL, _POINT, _BEST_SINGLE = SIZES, SIZES + 1, SIZES + 2  # rows of `choices`, after each size's best


class Depth(NamedTuple):
    """How hard to look."""

    smallest: int  # size of block
    noise: float  # bits for each cell, below which a block's error is left as it is


class _Search(NamedTuple):
    given: Sources
    motion: Tree
    wanted: np.ndarray  # int32 (channels, height, width), padded to whole cells
    scale: np.ndarray  # (height, width), padded: 1 / sqrt(lambda), and 0 in holes
    moved: np.ndarray  # [reference, channel, cell of the block]: the cell as last predicted
    seen: np.ndarray  # the vector that it was predicted with, and the cell's place
    means: np.ndarray  # (channels, rows, columns): each cell's summed error, as last predicted
    choices: np.ndarray
    depth: Depth
    tune: np.ndarray


class _Block(NamedTuple):
    row: int
    column: int
    size: int
    count: int  # of its candidates


def search(given: Sources, motion: Tree, wanted: np.ndarray, special: np.ndarray, weight: float, depth: Depth) -> float:
    """Fill in the field. Returns its cost with the error that it leaves, in bits. `weight` is lambda."""
    scale = np.where(special, f32(0), f32(weight**-0.5))
    if any(side % CELL for side in special.shape):
        padding = [(0, -side % CELL) for side in special.shape]
        wanted, scale = np.pad(wanted, [(0, 0), *padding]), np.pad(scale, padding)
    cells = 1 << 2 * (SIZES - 1)
    moved, seen = np.zeros((2, len(wanted), cells, CELL * CELL), np.int32), np.full((2, cells), -1, np.int64)
    state = _Search(
        given,
        motion,
        wanted,
        scale,
        moved,
        seen,
        np.zeros((len(wanted), *motion.field.shape[:2]), np.float32),
        np.zeros((SIZES + 4, COLUMNS), np.int32),
        depth,
        TUNE,
    )
    return _search(state, np.zeros((2, SIZES)), np.zeros(SIZES, np.int64))


@routine
def _error(state: _Search, block: _Block, value: np.ndarray, limit: float) -> float:
    """In bits, or at least `limit`. Large errors, and a wrong mean, count for less: later layers mend them."""
    given, width, error = state.given, state.scale.shape[1], 0.0
    share = share_of(given, value[USE])
    for row in range(block.row, min(block.row + (1 << block.size), state.motion.field.shape[0])):
        for column in range(block.column, min(block.column + (1 << block.size), state.motion.field.shape[1])):
            slot = (row & 7) * 8 + (column & 7)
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
                for line in range(CELL):
                    at = (CELL * row + line) * width + CELL * column
                    got = mixed(state.moved[0, channel, slot], state.moved[1, channel, slot], line, share)
                    miss = product(floats(subtract(load(state.wanted[channel], at), got)), load(state.scale, at))
                    sums, squares = add(sums, miss), add(squares, product(miss, miss))
                means, mean = state.means[channel], total(sums) * f32(1 / CELL)
                means[row, column] = mean
                step = mean - f32(0.5) * (means[max(row - 1, 0), column] + means[row, max(column - 1, 0)])
                rest, knee = total(squares) - mean * mean + state.tune[STEP] * step * step, state.tune[KNEE]
                error += state.tune[ROOT] * abs(mean)
                error += rest if rest < knee else 2 * np.sqrt(rest * knee) - knee
        if error >= limit:
            break
    return error


@routine
def _describe(state: _Search, block: _Block, value: np.ndarray) -> float:
    """Choose the candidate to code some motion against. Returns about its bits."""
    least, tune = np.inf, state.tune
    for base in range(block.count):
        other, steps, bits = state.motion.candidates[base], 0, 0.0
        for place in range(USE):
            if value[USE] >> (place >> 1) & 1:
                change = abs(value[place] - other[place])
                steps, bits = steps + change, bits + tune[DELTA] * (1 + 2 * bit_length(change))
        changed = steps > 0 or value[USE] != other[USE]
        bits = bits + tune[CHANGE] + tune[USE_BITS] * (value[USE] != other[USE]) if changed else 0.0
        bits += tune[FIRST_BITS] + tune[RANK] * base
        if bits < least:
            least, value[BASE], value[CHANGED] = bits, base, changed
    return least


@routine
def _try(state: _Search, block: _Block, best: np.ndarray, least: float) -> float:
    """Take the trial as the best if it costs less. Returns the lower cost."""
    trial = state.choices[_TRIAL]
    cost = _describe(state, block, trial)
    if cost < least:
        cost += _error(state, block, trial, least - cost)
    if cost >= least:
        return least
    copy(trial, best)
    return cost


@routine
def _descend(state: _Search, block: _Block, which: int, best: np.ndarray, least: float, reach: int) -> float:
    """Move one of the best's vectors downhill, in steps that double while they help and halve when they do not."""
    trial, heading = state.choices[_TRIAL], -1
    for _ in range(40):
        before, back = least, heading ^ 1
        for way in range(4):
            if way != back:
                copy(best, trial)
                place = 2 * which + (way >> 1)
                trial[place] = min(max(trial[place] + (reach if way & 1 else -reach), -MOST_MOTION), MOST_MOTION)
                cost = _try(state, block, best, least)
                if cost < least:
                    least, heading, back = cost, way, way + 1 if way & 1 == 0 else back
        if least == before:
            reach, heading = reach >> 1, -1
            if reach == 0:
                break
        elif before - least > 20 and reach < 8 * PIXEL:
            reach, heading = 2 * reach, -1
    return least


@routine
def _choose(state: _Search, row: int, column: int, size: int) -> float:
    """Leave a block's best motion in its size's row of `choices`, and return its cost."""
    motion, trial, point, best = state.motion, state.choices[_TRIAL], state.choices[_POINT], state.choices[size]
    block, least = _Block(row, column, size, list_candidates(motion, row, column, size)), np.inf
    for base in range(block.count + (size < SIZES - 1)):
        copy(motion.candidates[base] if base < block.count else state.choices[size + 1], trial)
        least = _try(state, block, best, least)
    if least > state.tune[WORTH] + state.depth.noise * (1 << 2 * size):
        for which in range(1 + motion.both):
            copy(best, trial)
            trial[USE] = FIRST + which
            cost = _try(state, block, point, np.inf)
            cost = _descend(
                state, block, which, point, cost, 4 * PIXEL if cost > state.tune[FAR] * (1 << size) else PIXEL // 2
            )
            copy(point, state.choices[_BEST_SINGLE + which])
            if cost < least:
                least = cost
                copy(point, best)
        if motion.both:
            copy(best, trial)
            trial[USE] = BOTH
            cost = _try(state, block, point, np.inf)
            for place in range(USE):
                trial[place] = state.choices[_BEST_SINGLE + (place >> 1), place]
            cost = _try(state, block, point, cost)
            for which in range(2):
                cost = _descend(state, block, which, point, cost, 1)
            if cost < least:
                least = cost
                copy(point, best)
    for place in range(USE):  # a vector that is not used is handed on as the candidate had it
        if not best[USE] >> (place >> 1) & 1:
            best[place] = motion.candidates[best[BASE], place]
    best[SIZE] = size
    return least


@routine
def _settle(state: _Search, row: int, column: int, size: int) -> None:
    paint(state.motion.field, row, column, size, state.choices[size])
    _error(state, _Block(row, column, size, 0), state.choices[size], np.inf)  # for its means


@step
def _square(state: _Search, row: int, column: int, costs: np.ndarray, done: np.ndarray) -> float:
    """Depth first. For each size, `costs` has the block's as a whole and its quarters' so far, `done` their count."""
    field, size = state.motion.field, i64(SIZES - 1)
    while True:
        cost = 0.0
        if row < field.shape[0] and column < field.shape[1]:
            cost = _choose(state, row, column, size)
            if size > state.depth.smallest and cost > state.tune[SPLIT_WORTH] + state.depth.noise * (1 << 2 * size):
                costs[0, size], costs[1, size], done[size] = cost, state.tune[SPLIT], 0
                size -= 1
                continue
            _settle(state, row, column, size)
        while size < SIZES - 1:
            above = size + 1
            row, column = row >> above << above, column >> above << above
            costs[1, above] += cost
            done[above] += 1
            if done[above] < 4 and costs[1, above] < costs[0, above]:
                row, column = row + (done[above] >> 1 << size), column + ((done[above] & 1) << size)
                break
            size, cost = above, min(costs[0, above], costs[1, above])
            if cost == costs[0, size]:
                _settle(state, row, column, size)
        else:
            return cost


@kernel
def _search(state: _Search, costs: np.ndarray, done: np.ndarray) -> float:
    state, costs, done = lean((state, costs, done))
    cost = 0.0
    for row in range(0, state.motion.field.shape[0], 1 << SIZES - 1):
        for column in range(0, state.motion.field.shape[1], 1 << SIZES - 1):
            cost += _square(state, row, column, costs, done)
    return cost
