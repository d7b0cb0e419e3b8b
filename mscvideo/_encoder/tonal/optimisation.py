"""Tonal optimisation: the corrections that minimise squared error plus lambda times bits."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP, Segments
from mscvideo._bitstream.operators.multiscale.data import (
    BASE,
    END,
    LEVELS_USED,
    PLANE_COLUMNS,
    SLOPE_X,
    SLOPE_Y,
    Picture,
)
from mscvideo._bitstream.operators.multiscale.grids import (
    FULL_MASS,
    Grids,
    Moments,
    compute_masses,
    fill,
    list_nodes,
    make_grids,
    moments_of,
    node,
    node_step,
    nodes_of,
    runs_of,
    slope_step,
    within,
)
from mscvideo._encoder.presets import Cycles
from mscvideo._encoder.tonal import gram
from mscvideo._encoder.tonal.descent import (
    DOUBLING_BITS,
    Surfaces,
    correction_bits,
    make_schedule,
    residual,
    solve,
)
from mscvideo._encoder.tonal.gram import Gram
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import f32
from mscvideo._jit.scratch import borrow
from mscvideo._jit.vectors import ROW_LANES, Vector, broadcast, first_lanes, load_wide, to_float, total, where

# To choose between adding to the prediction and standing alone, a segment is solved both ways.
_PREDICTED_BITS = 3.0  # a base that is added to the prediction costs this, and two bits for each doubling
_INTRA_BASE_BITS = 3  # one that stands alone costs this, and a bit for each halving of its step
_PREDICTED_EXCESS = 0.1  # the estimates of bits run low by this share for a segment that adds to the prediction
# A way is not solved if it is rougher than the other by this factor and this margin, which is in about bits.
_HOPELESS_FACTOR, _HOPELESS_MARGIN = f32(3), f32(16)
_MAX_ROUGHNESS = f32(4)  # of one sample
_CORRECTIONS_PER_SAMPLE, _SPARE_CORRECTIONS = 8, 4096  # room for tiny segments, which own more nodes than pixels


class Solution(NamedTuple):
    """Mask data whose bases are still in codes: their steps depend on the reconstruction of earlier segments."""

    predicted: np.ndarray
    fitted: np.ndarray  # as MaskData.planes
    corrections: np.ndarray
    relative_lambda: float  # lambda over the squared quantiser step


def optimise(planes: np.ndarray, segments: Segments, picture: Picture, lambda_: float, cycles: Cycles) -> Solution:
    """Fit float32 planes. A segment ignores the picture's prediction where that pays."""
    count, spare = len(segments.first) - 1, np.zeros((len(planes), PLANE_COLUMNS), np.int64)
    schedule = make_schedule(cycles)
    with borrow(_allocate, planes.shape) as (grids, matrix, work, corrections):
        fitted = np.zeros((count, *spare.shape), np.int64)
        solution = Solution(np.zeros(count, np.bool_), fitted, corrections, lambda_ / picture.qstep**2)
        used = _optimise(solution, planes, segments, picture, grids, matrix, work, schedule, spare)
        return solution._replace(corrections=corrections[:used].copy())


def _allocate(channels: int, height: int, width: int) -> tuple[Grids, Gram, Surfaces, np.ndarray]:
    grids = make_grids(height, width)
    arrays = aligned.zeros((4, grids.mass.size), np.float32)
    work = Surfaces(arrays[0], arrays[1], arrays[2], arrays[3], np.zeros(3))
    return (
        grids,
        gram.make_gram(grids),
        work,
        aligned.sparse((_CORRECTIONS_PER_SAMPLE * channels * height * width + _SPARE_CORRECTIONS, 2), np.int32),
    )


@step
def _any(values: np.ndarray, start: int, stop: int) -> bool:
    found = False
    for at in range(start, stop):
        found |= values[at] != 0
    return found


@step
def _set_target(
    grids: Grids, work: Surfaces, plane: np.ndarray, prediction: np.ndarray, predicted: bool, scale: float
) -> None:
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


@step
def _bend(plane: np.ndarray, at: int) -> Vector:
    return load_wide(plane, at) - 2 * load_wide(plane, at + 1) + load_wide(plane, at + 2)


@step
def _roughness(bend: Vector, inside: Vector) -> Vector:
    return where(bend * bend < _MAX_ROUGHNESS, bend * bend, _MAX_ROUGHNESS) * to_float(broadcast(inside))


@routine
def _promising_ways(planes: np.ndarray, prediction: np.ndarray, runs: np.ndarray, scale: float) -> tuple[bool, bool]:
    """Whether to solve a segment as a residual, and by itself. Each is judged by its curvature along the rows."""
    residual_sums = own_sums = to_float(broadcast(0))
    for channel in range(len(planes)):
        plane, under = planes[channel], prediction[channel]
        for run in range(len(runs)):
            row, stop = runs[run, ROW] * plane.shape[1], runs[run, STOP] - 2
            for x in range(runs[run, START], stop, ROW_LANES):
                at = min(row + x, len(plane) * plane.shape[1] - ROW_LANES - 2)
                if at < 0:
                    break
                inside = within(at, row + x, row + stop)
                bend, given = _bend(plane, at) * f32(scale), to_float(_bend(under, at)) * f32(scale)
                residual_sums += _roughness(bend - given, inside)
                own_sums += _roughness(bend, inside)
    as_residual, by_itself = total(residual_sums) / 2, total(own_sums) / 2
    return (
        not as_residual > _HOPELESS_FACTOR * by_itself + _HOPELESS_MARGIN,
        not by_itself > _HOPELESS_FACTOR * as_residual + _HOPELESS_MARGIN,
    )


@routine
def _squared_error(grids: Grids, matrix: Gram, work: Surfaces, moments: Moments) -> float:
    residual(grids, matrix, work, moments, 0)
    error = 0.0
    for run in runs_of(grids, 0):
        (start, stop), squares = nodes_of(grids, 0, run), to_float(broadcast(0))
        for at in range(start, stop, ROW_LANES):
            gradient = load_wide(work.gradient, at) * to_float(broadcast(first_lanes(stop - at)))
            squares += gradient * gradient
        error += total(squares)
    return error


@routine
def _collect(
    grids: Grids,
    work: Surfaces,
    moments: Moments,
    qstep: int,
    scale: float,
    row: np.ndarray,
    corrections: np.ndarray,
    count: int,
    lowest: int,
) -> float:
    """Move one channel's result into its `row`, and into `corrections` from `count` on. Returns its estimated bits."""
    bits = 0.0
    row[BASE], row[LEVELS_USED] = np.rint(work.plane[BASE] / scale), 0
    for axis, spread in ((SLOPE_X, moments.xx), (SLOPE_Y, moments.yy)):
        unit = slope_step(qstep, spread) * scale
        row[axis] = np.rint(work.plane[axis] / unit) if unit else 0
        bits += 2 * np.log2(1.0 + abs(row[axis]))
    for level in range(lowest, moments.top + 1):
        for run in runs_of(grids, level):
            start, stop = nodes_of(grids, level, run)
            for at in range(start, stop if _any(work.values, start, stop) else start):
                if work.values[at] and count < len(corrections):
                    steps = np.rint(work.values[at] / (node_step(qstep, level, grids.mass[at]) * scale))
                    corrections[count, 0], corrections[count, 1] = at, steps
                    count += 1
                    row[LEVELS_USED] |= 1 << level
                    bits += correction_bits(work, level, at, grids.stride[level]) + DOUBLING_BITS * np.log2(abs(steps))
                work.values[at] = 0
    row[END] = count
    work.plane[BASE] = work.plane[SLOPE_X] = work.plane[SLOPE_Y] = 0
    return bits


@kernel
def _optimise(
    solution: Solution,
    planes: np.ndarray,
    segments: Segments,
    picture: Picture,
    grids: Grids,
    matrix: Gram,
    work: Surfaces,
    schedule: np.ndarray,
    spare: np.ndarray,
) -> int:
    """Solve each segment in turn. Returns the number of corrections."""
    solution, planes, segments, picture, grids, matrix, work, schedule, spare = view(
        (solution, planes, segments, picture, grids, matrix, work, schedule, spare)
    )
    qstep, count = picture.qstep, 0
    scale = 1 / (qstep * np.sqrt(solution.relative_lambda))
    for segment in range(len(segments.first) - 1):
        runs = segments.runs[segments.first[segment] : segments.first[segment + 1]]
        moments = moments_of(runs)
        top = max(moments.top, 0)
        list_nodes(grids, runs, top)
        fill(grids, grids.mass, 0, 0, FULL_MASS)
        compute_masses(grids, top)
        gram.measure(grids, matrix, top)
        begin, least, lowest, as_residual, by_itself = count, np.inf, top, False, True
        if picture.prediction.shape[1]:
            as_residual, by_itself = _promising_ways(planes, picture.prediction, runs, scale)
        for attempt in range(as_residual + by_itself):
            predicted, cost, end = as_residual and attempt == 0, 0.0, count
            for channel in range(len(planes)):
                _set_target(grids, work, planes[channel], picture.prediction[channel], predicted, scale)
                lowest = min(solve(grids, matrix, work, moments, qstep, scale, schedule), lowest)
                if as_residual and by_itself:
                    base = abs(work.plane[BASE]) * np.sqrt(moments.area) / (qstep * scale)
                    cost += _squared_error(grids, matrix, work, moments)
                    cost += (
                        2 * np.log2(1 + base) + _PREDICTED_BITS
                        if predicted
                        else _INTRA_BASE_BITS + 0.5 * np.log2(np.float64(moments.area))
                    )
                cost += _collect(grids, work, moments, qstep, scale, spare[channel], solution.corrections, end, lowest)
                end = spare[channel, END]
            cost *= 1 + _PREDICTED_EXCESS * predicted
            if cost < least or attempt == 0:
                for index in range(count, end):
                    for column in range(2):
                        solution.corrections[index - count + begin, column] = solution.corrections[index, column]
                for channel in range(len(planes)):
                    spare[channel, END] -= count - begin
                    for column in range(spare.shape[1]):
                        solution.fitted[segment, channel, column] = spare[channel, column]
                solution.predicted[segment], least, count = predicted, cost, begin + end - count
        fill(grids, work.target, 0, top, 0)
        fill(grids, work.gradient, 0 if as_residual and by_itself else lowest, top, 0)
        fill(grids, grids.mass, 0, top, 0)
        fill(grids, matrix.which, 0, top, 0)
    return count
