"""Solves for one segment's corrections.

The levels overlap, so many sets of corrections give nearly the same surface, and descent on the quantised values
alone stops at a wasteful one. So values are first left unquantised under a penalty that grows like their bits, which
gathers each feature onto the few nodes that suit it. Only then are they rounded, one at a time, each making up for
those before. A cycle visits the levels from some finest one upward, as multigrid does.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.operators.multiscale.data import BASE, SLOPE_X, SLOPE_Y
from mscvideo._bitstream.operators.multiscale.grids import (
    FULL_MASS,
    LEAST_MASS,
    NORM,
    Grids,
    Outline,
    expand,
    gather,
    node,
    node_step,
    nodes_of,
    offset,
    runs_of,
    slope_step,
    tilt,
)
from mscvideo._encoder.tonal import gram
from mscvideo._encoder.tonal.gram import Overlaps
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import f32, i64

FINEST, SWEEPS, PENALTY, SOFTNESS = range(4)  # the columns of a schedule; a penalty of 0 means that values are rounded
_STRIDE = 32  # quiet nodes are passed over this many at once

# Estimated bits: of a correction by the number of its neighbours, more on finer levels, and more as its size doubles.
_FIRST_BITS, _LEVEL_BITS, DOUBLING_BITS = np.array([12.0, 8.0, 6.0, 5.0]), 0.7, 1.8


class Work(NamedTuple):
    """Flat arrays over the stack of grids, in multiples of sqrt(lambda)."""

    target: np.ndarray  # the wanted surface, gathered up to each level
    surface: np.ndarray
    gradient: np.ndarray  # the remaining error, gathered
    values: np.ndarray  # the corrections
    plane: np.ndarray  # BASE, SLOPE_X, SLOPE_Y


@step
def _stirred(grids: Grids, work: Work, start: int, stop: int, least: float) -> bool:
    """Whether any of these nodes has a value, or could get one."""
    found = False
    for at in range(start, stop):
        pull = work.gradient[at]
        found |= (work.values[at] != 0) | (pull * pull > least * f32(min(grids.mass[at], FULL_MASS)))
    return found


@step
def first_bits_at(work: Work, level: int, at: int, stride: int) -> float:
    """About what the context model charges for a correction of one step: less where it has neighbours."""
    count = 0
    for row in (at - stride, at, at + stride):
        count += (work.values[row - 1] != 0) + (work.values[row + 1] != 0) + (row != at and work.values[row] != 0)
    return _FIRST_BITS[min(count, 3)] + _LEVEL_BITS * (3 - min(level, 6)) * (1.0 if count == 0 else 0.3)


@step
def _round(exact: float, unit: float, first_bits: float, growth: float) -> float:
    """The best whole number of steps, where one step of error costs `unit`."""
    upper = np.floor(exact) + 1
    lower = upper - 1
    high = unit * (upper - exact) ** 2 + first_bits + growth * np.log2(upper)
    low = unit * (exact - lower) ** 2 + first_bits + growth * np.log2(lower) if lower else np.inf
    return 0.0 if unit * exact * exact <= min(low, high) else upper if high < low else lower


@routine
def _sweep(
    grids: Grids,
    overlaps: Overlaps,
    work: Work,
    level: int,
    quantum: int,
    scale: float,
    penalty: float,
    softness: float,
) -> int:
    """Give each node of a level its best value, the others held. Returns how many changed."""
    stride, changed = grids.stride[level], 0
    threshold = f32((penalty / softness) ** 2 if penalty else 3.0)
    least = f32(threshold * NORM[level] ** 2 * 0.7 / FULL_MASS)  # mass is a rough stand-in for a node's overlap
    for run in runs_of(grids, level):
        start, stop = nodes_of(grids, level, run)
        for begin in range(start, stop, _STRIDE):
            end = min(begin + _STRIDE, stop)
            for at in range(begin, end if _stirred(grids, work, begin, end, least) else begin):
                old, pull, overlap = work.values[at], work.gradient[at], gram.own_overlap(overlaps, at)
                if (old == 0 and pull * pull <= threshold * overlap) or grids.mass[at] < LEAST_MASS:
                    continue
                exact = old + pull / overlap
                if penalty:
                    norm = np.sqrt(overlap)
                    size = max(abs(exact) - penalty / ((softness + abs(old) * norm) * norm), 0.0)
                else:
                    unit = node_step(quantum, level, grids.mass[at]) * scale
                    size = unit * _round(
                        abs(exact) / unit, overlap * unit * unit, first_bits_at(work, level, at, stride), DOUBLING_BITS
                    )
                new = f32(size if exact > 0 else -size)
                if new != old:
                    work.values[at] = new
                    gram.scatter(overlaps, work.gradient, at, stride, old - new)
                    changed += 1
    return changed


@routine
def residual(grids: Grids, overlaps: Overlaps, work: Work, outline: Outline, finest: int) -> None:
    """Build the surface down to a level, and set the gradient there."""
    tilt(grids, work.surface, outline, work.plane[BASE], work.plane[SLOPE_X], work.plane[SLOPE_Y])
    for level in range(max(outline.top, 0), finest - 1, -1):
        if level < outline.top:
            expand(grids, work.surface, level)
        for run in runs_of(grids, level):
            start, stop = nodes_of(grids, level, run)
            for at in range(start, stop):
                work.surface[at] += work.values[at]
    for run in runs_of(grids, finest):
        start, stop = nodes_of(grids, finest, run)
        if finest:
            for at in range(start, stop):
                work.gradient[at] = work.target[at] - gram.apply(overlaps, work.surface, at, grids.stride[finest])
        else:
            for at in range(start, stop):
                work.gradient[at] = work.target[at] - work.surface[at]


@routine
def _fit_plane(grids: Grids, work: Work, outline: Outline, quantum: int, scale: float, rounded: bool) -> None:
    """Move the top level's gradient into the plane. The base stays unrounded until it is coded."""
    level = max(outline.top, 0)
    pull = pull_x = pull_y = 0.0
    for run in runs_of(grids, level):
        y = grids.runs[run, ROW]
        for x in range(grids.runs[run, START], grids.runs[run, STOP]):
            value = work.gradient[node(grids, level, y, x)]
            pull += value
            pull_x += value * offset(level, x, outline.x)
            pull_y += value * offset(level, y, outline.y)
    work.plane[BASE] += pull / outline.area
    for turn in range(4):
        axis, spread = (SLOPE_Y, outline.yy) if turn & 1 else (SLOPE_X, outline.xx)
        unit = slope_step(quantum, spread) * scale
        if unit:
            new = work.plane[axis] + (pull_y if turn & 1 else pull_x) / spread
            if rounded:
                new = np.sign(new) * unit * _round(abs(new) / unit, spread * unit * unit, 3.0, 1.5)
            change, work.plane[axis] = new - work.plane[axis], new
            pull_x -= change * (outline.xy if turn & 1 else outline.xx)
            pull_y -= change * (outline.yy if turn & 1 else outline.xy)


@routine
def solve(
    grids: Grids, overlaps: Overlaps, work: Work, outline: Outline, quantum: int, scale: float, schedule: np.ndarray
) -> None:
    top = max(outline.top, 0)
    for level in range(1, top + 1):
        gather(grids, work.target, level)
    for index in range(-1, len(schedule)):
        finest = top if index < 0 else i64(schedule[index, FINEST])
        if finest > top:
            continue
        residual(grids, overlaps, work, outline, finest)
        if index >= 0:
            for level in range(finest, outline.top + 1):
                if level > finest:
                    gather(grids, work.gradient, level)
                for _ in range(i64(schedule[index, SWEEPS])):
                    if not _sweep(
                        grids,
                        overlaps,
                        work,
                        level,
                        quantum,
                        scale,
                        schedule[index, PENALTY],
                        schedule[index, SOFTNESS],
                    ):
                        break
        _fit_plane(grids, work, outline, quantum, scale, index >= 0 and schedule[index, PENALTY] == 0)
