"""Motion estimation: a diamond search for each block, and a quadtree decision by RD cost."""

import numpy as np

from mscvideo._bitstream.motion.compensation import BOTH, FIRST, MAX_VECTOR, PIXEL, USE, ReferencePair
from mscvideo._bitstream.motion.motion_field import (
    CANDIDATE,
    COLUMNS,
    SIZE,
    SIZES,
    Quadtree,
    copy_motion,
    fill_block,
    list_candidates,
    same_motion,
)
from mscvideo._encoder.motion.block_cost import Block, Matcher, error_bits, motion_bits, new_matcher
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64

_SPLIT_BITS = 1.5  # for splitting a block
_MIN_EXCESS = 8.0  # bits of error above the noise; a block with less could not pay for a new vector or a split
_LOST_BITS = 75.0  # for each cell of a block's side; a higher cost suggests that the true motion is far away
_LONG_STEP, _SHORT_STEP = 4 * PIXEL, PIXEL // 2  # the search's first step in that case, and otherwise
_DOUBLING_GAIN = 20  # bits; after a round that gains more, the step doubles
_MAX_STEP = 8 * PIXEL  # a longer step would jump over the valley of a soft edge
_MAX_ROUNDS = 40  # bounds the time spent on one vector

_TRIAL, _REFINED, _SINGLES = SIZES, SIZES + 1, SIZES + 2  # rows of `choices`, after each size's best


def search(
    pair: ReferencePair, motion: Quadtree, wanted: np.ndarray, uncoded: np.ndarray, lambda_: float, noise: float
) -> None:
    """Fill in `motion.field`, to predict the int32 planes `wanted`.

    A cell with fewer bits of error than `noise`, which is above 0, is left out while a vector is refined.
    """
    choices, costs = np.zeros((SIZES + 4, COLUMNS), np.int32), np.zeros((3, SIZES))
    _search(new_matcher(pair, motion, wanted, uncoded, lambda_), noise, choices, costs)


@routine
def _try(state: Matcher, block: Block, trial: np.ndarray, best: np.ndarray, least: float) -> float:
    """Make the trial the best if it costs less. Returns the lower cost."""
    cost = motion_bits(state.motion, block.candidates, trial)
    if cost < least:
        cost += error_bits(state, block, trial, least - cost)[0]
    if cost >= least:
        return least
    copy_motion(trial, best)
    return cost


@routine
def _descend(
    state: Matcher, block: Block, which: int, trial: np.ndarray, best: np.ndarray, least: float, reach: int
) -> float:
    """Diamond search on one of the best's vectors. The step doubles after a large gain, and halves after none."""
    back = -1
    for _ in range(_MAX_ROUNDS):
        before, tried = least, back
        for direction in range(4):
            if direction != tried:
                copy_motion(best, trial)
                place = 2 * which + (direction >> 1)
                trial[place] = min(max(trial[place] + (reach if direction & 1 else -reach), -MAX_VECTOR), MAX_VECTOR)
                cost = _try(state, block, trial, best, least)
                if cost < least:
                    least, back, tried = cost, direction ^ 1, direction ^ 1
        if least == before:
            reach, back = reach >> 1, -1
        elif before - least > _DOUBLING_GAIN and reach < _MAX_STEP:
            reach, back = 2 * reach, -1
        if not reach:
            break
    return least


@step
def _improve(state: Matcher, block: Block, choices: np.ndarray, least: float) -> None:
    """Search from the block's best motion so far, and leave the result in the _REFINED row of `choices`."""
    trial, refined, start = choices[_TRIAL], choices[_REFINED], choices[block.size]
    reach = _LONG_STEP if least > _LOST_BITS * (1 << block.size) else _SHORT_STEP
    copy_motion(start, refined)
    for use in range(FIRST, BOTH + 1 if state.motion.both else FIRST):
        copy_motion(start, trial)
        trial[USE] = use
        if use != BOTH:
            single = choices[_SINGLES + use - FIRST]
            _descend(state, block, use - FIRST, trial, single, _try(state, block, trial, single, np.inf), reach)
            copy_motion(single, trial)
        else:
            for place in range(USE):
                trial[place] = choices[_SINGLES + (place >> 1), place]
        least = _try(state, block, trial, refined, least)
    for which in range(2):
        if refined[USE] >> which & 1:
            least = _descend(state, block, which, trial, refined, least, 1 if state.motion.both else reach)


@routine
def _choose(state: Matcher, noise: float, choices: np.ndarray, row: int, column: int, size: int) -> tuple[float, bool]:
    """Leave a block's best motion in its size's row of `choices`. Returns its cost, and whether a split may pay."""
    motion, trial, best = state.motion, choices[_TRIAL], choices[size]
    count, least = list_candidates(motion, row, column, size), np.inf
    block, recording = Block(row, column, size, count, 0.0), Block(row, column, size, count, -noise)
    partial = Block(row, column, size, count, noise)
    for candidate in range(count + (size < SIZES - 1)):
        copy_motion(motion.candidates[candidate] if candidate < count else choices[size + 1], trial)
        least = _try(state, block, trial, best, least)
    error, excess = error_bits(state, recording, best, np.inf)
    least = error + motion_bits(motion, count, best)
    if excess > _MIN_EXCESS:
        _improve(state, partial, choices, least)
        if not same_motion(choices[_REFINED], best):
            least = _try(state, block, choices[_REFINED], best, least)
    for place in range(USE):  # an unused vector must be the candidate's, as a decoder will have it
        if not best[USE] >> (place >> 1) & 1:
            best[place] = motion.candidates[best[CANDIDATE], place]
    best[SIZE] = size
    return least, excess > _MIN_EXCESS


@routine
def _commit(state: Matcher, row: int, column: int, value: np.ndarray, searched: bool) -> None:
    size = i64(value[SIZE])
    fill_block(state.motion.field, row, column, size, value)
    if searched:  # restore the cells' means, which later trials have overwritten
        error_bits(state, Block(row, column, size, 0, 0.0), value, np.inf)


@step
def _search_tree(state: Matcher, noise: float, choices: np.ndarray, costs: np.ndarray, row: int, column: int) -> None:
    """Decide one quadtree, depth first. For each size, `costs` holds the unsplit cost, the quarters' sum and count."""
    field, size = state.motion.field, i64(SIZES - 1)
    whole, quarters, done = costs[0], costs[1], costs[2]
    while True:
        cost = 0.0
        if row < field.shape[0] and column < field.shape[1]:
            cost, promising = _choose(state, noise, choices, row, column, size)
            if promising and size > 0:
                whole[size], quarters[size], done[size] = cost, _SPLIT_BITS, 0
                size -= 1
                continue
            _commit(state, row, column, choices[size], promising)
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
                _commit(state, row, column, choices[size], True)
        else:
            return


@kernel
def _search(state: Matcher, noise: float, choices: np.ndarray, costs: np.ndarray) -> None:
    state, choices, costs = view((state, choices, costs))
    for row in range(0, state.motion.field.shape[0], 1 << SIZES - 1):
        for column in range(0, state.motion.field.shape[1], 1 << SIZES - 1):
            _search_tree(state, noise, choices, costs, row, column)
