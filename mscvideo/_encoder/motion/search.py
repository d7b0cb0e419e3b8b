"""Finds a motion field: each block's cheapest motion, and whether its quarters together are cheaper still."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.motion.compensation import BOTH, FIRST, MOST_MOTION, PIXEL, USE, Sources
from mscvideo._bitstream.motion.motion_field import BASE, COLUMNS, SIZE, SIZES, Tree, copy, list_candidates, paint, same
from mscvideo._encoder.motion.block_cost import Block, Match, error_bits, match, motion_bits
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

_SPLIT_BITS = 1.5
_WORTH = 8.0  # a block with less error above the noise is not searched, nor split
_FAR = 75.0  # bits for each cell of a block's side, from which the first steps are long
_TRIAL, _POINT, _SINGLES = SIZES, SIZES + 1, SIZES + 2  # rows of the choices, after each size's best


class Depth(NamedTuple):
    """How hard to look."""

    smallest: int  # size of block
    noise: float  # a cell with fewer bits of error has no say in the search; above 0
    careful: bool  # whether each reference is searched by itself too, and quiet cells judge the candidates


def search(
    given: Sources, motion: Tree, wanted: np.ndarray, hole_mask: np.ndarray, weight: float, depth: Depth
) -> None:
    """Fill in the field. `weight` is lambda."""
    choices, costs = np.zeros((SIZES + 4, COLUMNS), np.int32), np.zeros((3, SIZES))
    _search(match(given, motion, wanted, hole_mask, weight), depth, choices, costs)


@routine
def _try(state: Match, block: Block, trial: np.ndarray, best: np.ndarray, least: float) -> float:
    """Take the trial as the best if it costs less. Returns the lower cost."""
    cost = motion_bits(state.motion, block.candidates, trial)
    if cost < least:
        cost += error_bits(state, block, trial, least - cost)[0]
    if cost >= least:
        return least
    copy(trial, best)
    return cost


@routine
def _descend(
    state: Match, block: Block, which: int, trial: np.ndarray, best: np.ndarray, least: float, reach: int
) -> float:
    """Move one of the best's vectors downhill, in steps that double while they help and halve when they do not."""
    back = -1
    for _ in range(40):
        before, tried = least, back
        for way in range(4):
            if way != tried:
                copy(best, trial)
                place = 2 * which + (way >> 1)
                trial[place] = min(max(trial[place] + (reach if way & 1 else -reach), -MOST_MOTION), MOST_MOTION)
                cost = _try(state, block, trial, best, least)
                if cost < least:
                    least, back, tried = cost, way ^ 1, way ^ 1
        if least == before:
            reach, back = reach >> 1, -1
        elif before - least > 20 and reach < 8 * PIXEL:
            reach, back = 2 * reach, -1
        if not reach:
            break
    return least


@step
def _improve(state: Match, block: Block, careful: bool, choices: np.ndarray, least: float) -> None:
    """Leave in the choices' _POINT row the best motion found from the block's best so far."""
    trial, point, start = choices[_TRIAL], choices[_POINT], choices[block.size]
    reach = 4 * PIXEL if least > _FAR * (1 << block.size) else PIXEL // 2
    copy(start, point)
    for use in range(FIRST, BOTH + 1 if state.motion.both else FIRST):
        copy(start, trial)
        trial[USE] = use
        if careful and use != BOTH:
            single = choices[_SINGLES + use - FIRST]
            _descend(state, block, use - FIRST, trial, single, _try(state, block, trial, single, np.inf), reach)
            copy(single, trial)
        elif careful:
            for place in range(USE):
                trial[place] = choices[_SINGLES + (place >> 1), place]
        least = _try(state, block, trial, point, least)
    for which in range(2):
        if point[USE] >> which & 1:
            least = _descend(state, block, which, trial, point, least, 1 if careful and state.motion.both else reach)


@routine
def _choose(state: Match, depth: Depth, choices: np.ndarray, row: int, column: int, size: int) -> tuple[float, bool]:
    """Leave a block's best motion in its size's row of the choices. Returns its cost, and if a split may pay."""
    motion, trial, best = state.motion, choices[_TRIAL], choices[size]
    count, least = list_candidates(motion, row, column, size), np.inf
    block, recording = Block(row, column, size, count, 0.0), Block(row, column, size, count, -depth.noise)
    partial = Block(row, column, size, count, depth.noise)
    if size == SIZES - 1 and not depth.careful:
        error_bits(state, recording, motion.candidates[0], np.inf)
    for base in range(count + (size < SIZES - 1)):
        copy(motion.candidates[base] if base < count else choices[size + 1], trial)
        least = _try(state, block if depth.careful else partial, trial, best, least)
    error, excess = error_bits(state, recording, best, np.inf)
    least = error + motion_bits(motion, count, best)
    if excess > _WORTH:
        _improve(state, partial, depth.careful, choices, least)
        if not same(choices[_POINT], best):
            least = _try(state, block, choices[_POINT], best, least)
    for place in range(USE):  # a vector that is not used is handed on as the candidate had it
        if not best[USE] >> (place >> 1) & 1:
            best[place] = motion.candidates[best[BASE], place]
    best[SIZE] = size
    return least, excess > _WORTH


@routine
def _settle(state: Match, row: int, column: int, value: np.ndarray, searched: bool) -> None:
    size = i64(value[SIZE])
    paint(state.motion.field, row, column, size, value)
    if searched:  # other trials have left their means
        error_bits(state, Block(row, column, size, 0, 0.0), value, np.inf)


@step
def _square(state: Match, depth: Depth, choices: np.ndarray, costs: np.ndarray, row: int, column: int) -> None:
    """Depth first. For each size, `costs` has the block's as a whole, its quarters' so far, and their count."""
    field, size = state.motion.field, i64(SIZES - 1)
    whole, quarters, done = costs[0], costs[1], costs[2]
    while True:
        cost = 0.0
        if row < field.shape[0] and column < field.shape[1]:
            cost, promising = _choose(state, depth, choices, row, column, size)
            if promising and size > depth.smallest:
                whole[size], quarters[size], done[size] = cost, _SPLIT_BITS, 0
                size -= 1
                continue
            _settle(state, row, column, choices[size], promising)
        while size < SIZES - 1:
            above = size + 1
            row, column = row >> above << above, column >> above << above
            quarters[above] += cost
            done[above] += 1
            if done[above] < 4 and quarters[above] < whole[above]:
                row, column = row + (i64(done[above]) >> 1 << size), column + ((i64(done[above]) & 1) << size)
                break
            size, cost = above, min(whole[above], quarters[above])
            if cost == whole[size]:
                _settle(state, row, column, choices[size], True)
        else:
            return


@kernel
def _search(state: Match, depth: Depth, choices: np.ndarray, costs: np.ndarray) -> None:
    state, choices, costs = view((state, choices, costs))
    for row in range(0, state.motion.field.shape[0], 1 << SIZES - 1):
        for column in range(0, state.motion.field.shape[1], 1 << SIZES - 1):
            _square(state, depth, choices, costs, row, column)
