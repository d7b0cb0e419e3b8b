"""Solves for one segment's corrections, by coordinate descent in multigrid cycles.

The levels overlap, so many sets of corrections give nearly the same surface, and descent on quantised values alone
stops at a wasteful one. So the values are first left unrounded, under a penalty that grows like their bits. That
concentrates each feature of the surface on the few nodes that suit it. Then they are rounded one at a time, each
making up for those before. A cycle visits the levels from a given finest one upward. The finest levels take most of the
time, so they are left out below one that has hardly any corrections.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.operators.multiscale.data import BASE, SLOPE_X, SLOPE_Y
from mscvideo._bitstream.operators.multiscale.grids import (
    FULL_MASS,
    MIN_MASS,
    NORM,
    Grids,
    Moments,
    node,
    node_step,
    nodes_of,
    offset,
    prolong,
    runs_of,
    set_plane,
    slope_step,
    sum_children,
)
from mscvideo._encoder.presets import Cycles
from mscvideo._encoder.tonal import gram
from mscvideo._encoder.tonal.gram import Gram
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import f32, i64, lowest_bit
from mscvideo._jit.vectors import (
    ROW_LANES,
    first_lanes,
    load,
    load_wide,
    minimum,
    scale_down,
    store,
    store_wide,
    to_bits,
    to_float,
)

# The columns of a schedule. A penalty of 0 means that values are rounded.
FINEST, SWEEPS, PENALTY, SOFTNESS, LEAST_DENSITY = range(5)
_LAST_KEPT_LEVEL = 3  # those below it may be left out

# The penalty on an unrounded correction v is 2 _PENALTY ln(1 + |v| / _SOFTNESS) bits, which grows like its rate.
_PENALTY, _SOFTNESS = 5.0, 2
_UNROUNDED_SWEEPS, _ROUNDED_SWEEPS = 2, 3  # at most, over a level in one cycle
_MIN_ROUNDED_GAIN = 3.0  # bits; a node that could gain less cannot pay for a correction, and is passed over
_MASS_TO_DIAGONAL = 0.7  # that test estimates the Gram diagonal from the mass; erring low misses few nodes

# Estimated bits of a correction of one step, by the number of its neighbours that are set: the model expects clusters.
_FIRST_BITS = np.array([12.0, 8.0, 6.0, 5.0])
_LEVEL_BITS = 0.7  # more for each level below _TYPICAL_LEVEL and fewer above, since fine levels are sparser
_TYPICAL_LEVEL, _LAST_CHEAPER_LEVEL = 3, 6
_CLUSTERED_SHARE = 0.3  # of those level bits, for a node with a neighbour
DOUBLING_BITS = 1.8  # for each doubling of a correction
_SLOPE_BITS, _SLOPE_DOUBLING_BITS = 3.0, 1.5  # the same for a plane's slope
_SLOPE_UPDATES = 4  # the two slopes are coupled, so each is solved for twice


def make_schedule(cycles: Cycles) -> np.ndarray:
    """A row for each cycle. The last one must have the finest level of all."""
    unrounded = [(level, _UNROUNDED_SWEEPS, _PENALTY, _SOFTNESS, cycles.least_density) for level in cycles.unrounded]
    rounded = [(level, _ROUNDED_SWEEPS, 0, 0, cycles.least_density) for level in cycles.rounded]
    return np.array(unrounded + rounded, float)


class Surfaces(NamedTuple):
    """Flat arrays over the stack of grids, in multiples of sqrt(lambda)."""

    target: np.ndarray  # the wanted surface, restricted to each level
    surface: np.ndarray
    gradient: np.ndarray  # the remaining error, restricted likewise
    values: np.ndarray  # the corrections
    plane: np.ndarray  # BASE, SLOPE_X, SLOPE_Y


@routine
def restrict(grids: Grids, values: np.ndarray, level: int) -> None:
    """The transpose of `prolong`, from the level below, which must be zero outside the segment."""
    for run in runs_of(grids, level):
        y = grids.runs[run, ROW]
        below, out = node(grids, level - 1, 2 * y, 0), node(grids, level, y, 0)
        for x in range(grids.runs[run, START], grids.runs[run, STOP], ROW_LANES):
            store_wide(values, out + x, scale_down(sum_children(values, below + 2 * x, grids.stride[level - 1], 3), 4))


@step
def _active(grids: Grids, work: Surfaces, start: int, stop: int, least: float) -> int:
    """A bit for each of up to ROW_LANES nodes: whether it has a correction, or a gradient large enough to get one."""
    gradient, mass = load_wide(work.gradient, start), load_wide(grids.mass, start)
    large = gradient * gradient > to_float(minimum(mass, FULL_MASS)) * least
    wanted = (large | (load_wide(work.values, start) != 0)) & (mass >= MIN_MASS)
    return to_bits(wanted & first_lanes(stop - start))


@step
def correction_bits(work: Surfaces, level: int, at: int, stride: int) -> float:
    """The estimated bits of a correction of one step at this node."""
    count = 0
    for row in (at - stride, at, at + stride):
        count += (work.values[row - 1] != 0) + (work.values[row + 1] != 0) + (row != at and work.values[row] != 0)
    level_bits = _LEVEL_BITS * (_TYPICAL_LEVEL - min(level, _LAST_CHEAPER_LEVEL))
    return _FIRST_BITS[min(count, len(_FIRST_BITS) - 1)] + level_bits * (1.0 if count == 0 else _CLUSTERED_SHARE)


@step
def _round(exact: float, unit: float, first_bits: float, growth: float) -> float:
    """The number of steps with the least RD cost. An error of one step costs `unit`, and a doubling `growth`."""
    upper = np.floor(exact) + 1
    lower = upper - 1
    high = unit * (upper - exact) ** 2 + first_bits + growth * np.log2(upper)
    low = unit * (exact - lower) ** 2 + first_bits + growth * np.log2(lower) if lower else np.inf
    return 0.0 if unit * exact * exact <= min(low, high) else upper if high < low else lower


@routine
def _sweep(
    grids: Grids,
    matrix: Gram,
    work: Surfaces,
    level: int,
    qstep: int,
    scale: float,
    penalty: float,
    softness: float,
) -> int:
    """Give each node of a level its best value, with the others fixed. Returns how many changed."""
    stride, changed = grids.stride[level], 0
    threshold = f32((penalty / softness) ** 2 if penalty else _MIN_ROUNDED_GAIN)
    least = f32(threshold * NORM[level] ** 2 * _MASS_TO_DIAGONAL / FULL_MASS)
    for run in runs_of(grids, level):
        start, stop = nodes_of(grids, level, run)
        for begin in range(start, stop, ROW_LANES):
            active = _active(grids, work, begin, stop, least)
            while active:
                at, active = begin + lowest_bit(active), active & active - 1
                old, gradient, overlap = work.values[at], work.gradient[at], gram.diagonal(matrix, at)
                if old == 0 and gradient * gradient <= threshold * overlap:
                    continue
                exact = old + gradient / overlap
                if penalty:
                    norm = np.sqrt(overlap)
                    size = max(abs(exact) - penalty / ((softness + abs(old) * norm) * norm), 0.0)
                else:
                    unit = node_step(qstep, level, grids.mass[at]) * scale
                    size = unit * _round(
                        abs(exact) / unit,
                        overlap * unit * unit,
                        correction_bits(work, level, at, stride),
                        DOUBLING_BITS,
                    )
                new = f32(size if exact > 0 else -size)
                if new != old:
                    work.values[at] = new
                    gram.scatter(matrix, work.gradient, at, stride, old - new)
                    changed += 1
    return changed


@routine
def residual(grids: Grids, matrix: Gram, work: Surfaces, moments: Moments, finest: int) -> None:
    """Build the surface down to a level, and compute the gradient there."""
    set_plane(grids, work.surface, moments, work.plane[BASE], work.plane[SLOPE_X], work.plane[SLOPE_Y])
    for level in range(max(moments.top, 0), finest - 1, -1):
        if level < moments.top:
            prolong(grids, work.surface, level)
        for run in runs_of(grids, level):
            start, stop = nodes_of(grids, level, run)
            for at in range(start, stop):
                work.surface[at] += work.values[at]
    for run in runs_of(grids, finest):
        start, stop = nodes_of(grids, finest, run)
        if finest:
            for begin in range(start, stop, 8):
                if begin + 8 <= stop and gram.is_inner(matrix, finest, begin):
                    covered = gram.apply_inner(matrix, work.surface, finest, begin, grids.stride[finest])
                    store(work.gradient, begin, load(work.target, begin) - covered)
                    continue
                for at in range(begin, min(begin + 8, stop)):
                    work.gradient[at] = work.target[at] - gram.apply(matrix, work.surface, at, grids.stride[finest])
        else:
            for at in range(start, stop):
                work.gradient[at] = work.target[at] - work.surface[at]


@routine
def _fit_plane(grids: Grids, work: Surfaces, moments: Moments, qstep: int, scale: float, rounded: bool) -> None:
    """Refit the plane to the top level's gradient. The base stays unrounded until it is coded."""
    level = max(moments.top, 0)
    gradient = gradient_x = gradient_y = 0.0
    for run in runs_of(grids, level):
        y = grids.runs[run, ROW]
        for x in range(grids.runs[run, START], grids.runs[run, STOP]):
            value = work.gradient[node(grids, level, y, x)]
            gradient += value
            gradient_x += value * offset(level, x, moments.x)
            gradient_y += value * offset(level, y, moments.y)
    work.plane[BASE] += gradient / moments.area
    for turn in range(_SLOPE_UPDATES):
        axis, spread = (SLOPE_Y, moments.yy) if turn & 1 else (SLOPE_X, moments.xx)
        unit = slope_step(qstep, spread) * scale
        if unit:
            new = work.plane[axis] + (gradient_y if turn & 1 else gradient_x) / spread
            if rounded:
                new = (
                    np.sign(new)
                    * unit
                    * _round(abs(new) / unit, spread * unit * unit, _SLOPE_BITS, _SLOPE_DOUBLING_BITS)
                )
            change, work.plane[axis] = new - work.plane[axis], new
            gradient_x -= change * (moments.xy if turn & 1 else moments.xx)
            gradient_y -= change * (moments.yy if turn & 1 else moments.xy)


@step
def _is_sparse(grids: Grids, work: Surfaces, level: int, least_density: float) -> bool:
    """Whether a level would stay below this share of corrected nodes even with one more."""
    nodes, corrected = 0, 1
    for run in runs_of(grids, level):
        start, stop = nodes_of(grids, level, run)
        nodes += stop - start
        for at in range(start, stop):
            corrected += work.values[at] != 0
    return corrected < least_density * nodes


@routine
def solve(
    grids: Grids, matrix: Gram, work: Surfaces, moments: Moments, qstep: int, scale: float, schedule: np.ndarray
) -> int:
    """Returns the finest level that it visited."""
    reached = top = max(moments.top, 0)
    floor, settled = 0, -1
    for level in range(1, top + 1):
        restrict(grids, work.target, level)
    for index in range(-1, len(schedule)):
        finest = top if index < 0 else i64(schedule[index, FINEST])
        if finest > top or (
            index > 0 and finest == settled and schedule[index, PENALTY] == schedule[index - 1, PENALTY]
        ):
            continue
        settled = finest if index >= 0 else -1  # unless the cycle changes a correction
        if floor <= finest < reached <= _LAST_KEPT_LEVEL and index > 0:
            floor = reached if _is_sparse(grids, work, reached, schedule[index, LEAST_DENSITY]) else floor
        finest = max(finest, floor)
        reached = min(reached, finest)
        residual(grids, matrix, work, moments, finest)
        if index >= 0:
            for level in range(finest, moments.top + 1):
                if level > finest:
                    restrict(grids, work.gradient, level)
                for _ in range(i64(schedule[index, SWEEPS])):
                    if not _sweep(
                        grids,
                        matrix,
                        work,
                        level,
                        qstep,
                        scale,
                        schedule[index, PENALTY],
                        schedule[index, SOFTNESS],
                    ):
                        break
                    settled = -1
        _fit_plane(grids, work, moments, qstep, scale, index >= 0 and schedule[index, PENALTY] == 0)
    return reached
