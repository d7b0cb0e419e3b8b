"""Tonal optimisation: the corrections that minimise squared error plus lambda times bits.

The levels overlap, so many sets of corrections give nearly the same surface, and descent on the quantised values
alone stops at a wasteful one. So values are first left unquantised under a penalty that grows like their bits, which
gathers each feature onto the few nodes that suit it. Only then are they rounded, one at a time, each making up for
those before. A cycle visits the levels from some finest one upward, as multigrid does.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._kernel import kernel, routine, step
from mscvideo._lean import f32, i64, lean
from mscvideo._operators.multiscale import overlaps as gram
from mscvideo._operators.multiscale.grids import (
    FULL_MASS,
    LEAST_MASS,
    NORM,
    Grids,
    Outline,
    expand,
    fill,
    gather,
    make_grids,
    node,
    node_step,
    nodes_of,
    offset,
    outline_of,
    runs_of,
    slope_step,
    stack,
    tilt,
    weigh,
)
from mscvideo._operators.multiscale.mask import BASE, BASE_GAIN, END, LEVELS_USED, SLOPE_X, SLOPE_Y, Mask, Picture
from mscvideo._operators.multiscale.overlaps import Overlaps
from mscvideo._scratch import borrow
from mscvideo._segmentation.cracks import ROW, START, STOP, Segments

FINEST, SWEEPS, PENALTY, SOFTNESS = range(4)  # the columns of a schedule; a penalty of 0 means that values are rounded
_STRIDE = 32  # quiet nodes are passed over this many at once

# Estimated bits: of a correction by the number of its neighbours, more on finer levels, and more as its size doubles.
_FIRST_BITS, _LEVEL_BITS, _DOUBLING_BITS = np.array([12.0, 8.0, 6.0, 5.0]), 0.7, 1.8
_PREDICTED_BITS, _PREDICTED_EXCESS = 3.0, 0.1  # those estimates flatter a segment that adds to the prediction


class _Work(NamedTuple):
    """Flat arrays over the stack of grids, in multiples of sqrt(lambda)."""

    target: np.ndarray  # the wanted surface, gathered up to each level
    surface: np.ndarray
    gradient: np.ndarray  # the remaining error, gathered
    values: np.ndarray  # the corrections
    plane: np.ndarray  # BASE, SLOPE_X, SLOPE_Y


def schedule(free: list[int], rounded: list[int], penalty: float = 5.0) -> np.ndarray:
    """From each cycle's finest level: first those with free values, then the rounded ones, ending on the finest."""
    return np.array([(level, 2, penalty, 2) for level in free] + [(level, 3, 0, 0) for level in rounded], float)


def optimise(
    planes: np.ndarray,
    parts: Segments,
    picture: Picture,
    weight: float,
    schedule: np.ndarray,
    choose: bool = True,
) -> Mask:
    """The mask data for float32 planes. `weight` is lambda. Unless told to `choose`, segments use any prediction."""
    count, spare = len(parts.first) - 1, np.zeros((len(planes), 6), np.int64)
    with borrow(_room, planes.shape) as (grids, overlaps, work, corrections):
        surfaces = np.zeros((count, *spare.shape), np.int64)
        mask = Mask(np.zeros(count, np.bool_), surfaces, corrections, weight / picture.quantum**2)
        used = _optimise(mask, planes, parts, picture, grids, overlaps, work, schedule, choose, spare)
        return mask._replace(corrections=corrections[:used].copy())


def _room(channels: int, height: int, width: int) -> tuple[Grids, Overlaps, _Work, np.ndarray]:
    grids = make_grids(height, width)
    arrays = np.zeros((4, grids.mass.size), np.float32)
    work = _Work(arrays[0], arrays[1], arrays[2], arrays[3], np.zeros(3))
    return grids, gram.make_overlaps(grids), work, np.empty((8 * channels * height * width + 4096, 2), np.int32)


@step
def _any(values: np.ndarray, start: int, stop: int) -> bool:
    found = False
    for at in range(start, stop):
        found |= values[at] != 0
    return found


@step
def _stirred(grids: Grids, work: _Work, start: int, stop: int, least: float) -> bool:
    """Whether any of these nodes has a value, or could get one."""
    found = False
    for at in range(start, stop):
        pull = work.gradient[at]
        found |= (work.values[at] != 0) | (pull * pull > least * f32(min(grids.mass[at], FULL_MASS)))
    return found


@step
def _bits(work: _Work, level: int, at: int, stride: int) -> float:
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
    work: _Work,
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
                        abs(exact) / unit, overlap * unit * unit, _bits(work, level, at, stride), _DOUBLING_BITS
                    )
                new = f32(size if exact > 0 else -size)
                if new != old:
                    work.values[at] = new
                    gram.scatter(overlaps, work.gradient, at, stride, old - new)
                    changed += 1
    return changed


@routine
def _residual(grids: Grids, overlaps: Overlaps, work: _Work, outline: Outline, finest: int) -> None:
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
def _fit_plane(grids: Grids, work: _Work, outline: Outline, quantum: int, scale: float, rounded: bool) -> None:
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
def _solve(
    grids: Grids, overlaps: Overlaps, work: _Work, outline: Outline, quantum: int, scale: float, schedule: np.ndarray
) -> None:
    top = max(outline.top, 0)
    for level in range(1, top + 1):
        gather(grids, work.target, level)
    for index in range(-1, len(schedule)):
        finest = top if index < 0 else i64(schedule[index, FINEST])
        if finest > top:
            continue
        _residual(grids, overlaps, work, outline, finest)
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


@step
def _aim(grids: Grids, work: _Work, plane: np.ndarray, prediction: np.ndarray, predicted: bool, scale: float) -> None:
    for run in runs_of(grids, 0):
        y, start, stop = grids.runs[run, ROW], grids.runs[run, START], grids.runs[run, STOP]
        wanted, out = plane[y][start:stop], work.target[node(grids, 0, y, start) :]
        if predicted:
            under = prediction[y][start:stop]
            for x in range(len(wanted)):
                out[x] = (wanted[x] - f32(under[x])) * f32(scale)
        else:
            for x in range(len(wanted)):
                out[x] = wanted[x] * f32(scale)


@routine
def _squared_error(grids: Grids, overlaps: Overlaps, work: _Work, outline: Outline) -> float:
    _residual(grids, overlaps, work, outline, 0)
    error = 0.0
    for run in runs_of(grids, 0):
        start, stop = nodes_of(grids, 0, run)
        for at in range(start, stop):
            error += work.gradient[at] ** 2
    return error


@routine
def _harvest(
    grids: Grids,
    work: _Work,
    outline: Outline,
    quantum: int,
    scale: float,
    surface: np.ndarray,
    corrections: np.ndarray,
    count: int,
    lowest: int,
) -> float:
    """Move the solution into the mask, from `count` on. Returns about its bits."""
    bits = 0.0
    surface[BASE], surface[LEVELS_USED] = np.rint(work.plane[BASE] / scale), 0
    for axis, spread in ((SLOPE_X, outline.xx), (SLOPE_Y, outline.yy)):
        unit = slope_step(quantum, spread) * scale
        surface[axis] = np.rint(work.plane[axis] / unit) if unit else 0
        bits += 2 * np.log2(1.0 + abs(surface[axis]))
    for level in range(lowest, outline.top + 1):
        for run in runs_of(grids, level):
            start, stop = nodes_of(grids, level, run)
            for at in range(start, stop if _any(work.values, start, stop) else start):
                if work.values[at] and count < len(corrections):
                    steps = np.rint(work.values[at] / (node_step(quantum, level, grids.mass[at]) * scale))
                    corrections[count, 0], corrections[count, 1] = at, steps
                    count += 1
                    surface[LEVELS_USED] |= 1 << level
                    bits += _bits(work, level, at, grids.stride[level]) + _DOUBLING_BITS * np.log2(abs(steps))
                work.values[at] = 0
    surface[END], surface[BASE_GAIN] = count, min(work.plane[BASE] ** 2 * outline.area, 1e6)
    work.plane[BASE] = work.plane[SLOPE_X] = work.plane[SLOPE_Y] = 0
    return bits


@kernel
def _optimise(
    mask: Mask,
    planes: np.ndarray,
    parts: Segments,
    picture: Picture,
    grids: Grids,
    overlaps: Overlaps,
    work: _Work,
    schedule: np.ndarray,
    choose: bool,
    spare: np.ndarray,
) -> int:
    mask, planes, parts, picture, grids, overlaps, work, schedule, spare = lean(
        (mask, planes, parts, picture, grids, overlaps, work, schedule, spare)
    )
    quantum, count, lowest = picture.quantum, 0, i64(schedule[len(schedule) - 1, FINEST])
    scale = 1 / (quantum * np.sqrt(mask.bit_price))
    for segment in range(len(parts.first) - 1):
        runs = parts.runs[parts.first[segment] : parts.first[segment + 1]]
        outline = outline_of(runs)
        top = max(outline.top, 0)
        stack(grids, runs, top)
        weigh(grids, top)
        gram.measure(grids, overlaps, top)
        begin, least, has_prediction = count, np.inf, picture.prediction.shape[1] > 0
        for attempt in range(1 + (has_prediction and choose)):
            predicted, cost, end = has_prediction and attempt == 0, 0.0, count
            for channel in range(len(planes)):
                _aim(grids, work, planes[channel], picture.prediction[channel], predicted, scale)
                _solve(grids, overlaps, work, outline, quantum, scale, schedule)
                if has_prediction and choose:
                    base = abs(work.plane[BASE]) * np.sqrt(outline.area) / (quantum * scale)
                    cost += _squared_error(grids, overlaps, work, outline)
                    cost += (
                        2 * np.log2(1 + base) + _PREDICTED_BITS
                        if predicted
                        else 3 + 0.5 * np.log2(np.float64(outline.area))
                    )
                cost += _harvest(grids, work, outline, quantum, scale, spare[channel], mask.corrections, end, lowest)
                end = spare[channel, END]
            cost *= 1 + _PREDICTED_EXCESS * predicted
            if cost < least or attempt == 0:
                for index in range(count, end):
                    for column in range(2):
                        mask.corrections[index - count + begin, column] = mask.corrections[index, column]
                for channel in range(len(planes)):
                    spare[channel, END] -= count - begin
                    for column in range(spare.shape[1]):
                        mask.surfaces[segment, channel, column] = spare[channel, column]
                mask.predicted[segment], least, count = predicted, cost, begin + end - count
        fill(grids, work.target, 0, top, 0)
        fill(grids, work.gradient, 0, top, 0)
        fill(grids, grids.mass, 0, top, 0)
        fill(grids, overlaps.which, 0, top, 0)
    return count
