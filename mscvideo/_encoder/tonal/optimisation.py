"""Tonal optimisation: the corrections that minimise squared error plus lambda times bits."""

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP, Segments
from mscvideo._bitstream.operators.multiscale.data import (
    BASE,
    BASE_GAIN,
    END,
    LEVELS_USED,
    SLOPE_X,
    SLOPE_Y,
    Mask,
    Picture,
)
from mscvideo._bitstream.operators.multiscale.grids import (
    Grids,
    Outline,
    fill,
    make_grids,
    node,
    node_step,
    nodes_of,
    outline_of,
    runs_of,
    slope_step,
    stack,
    weigh,
)
from mscvideo._encoder.tonal import gram
from mscvideo._encoder.tonal.descent import DOUBLING_BITS, FINEST, Work, first_bits_at, residual, solve
from mscvideo._encoder.tonal.gram import Overlaps
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import f32, i64
from mscvideo._jit.scratch import borrow

_PREDICTED_BITS, _PREDICTED_EXCESS = 3.0, 0.1  # the estimates of bits flatter a segment that adds to the prediction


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


def _room(channels: int, height: int, width: int) -> tuple[Grids, Overlaps, Work, np.ndarray]:
    grids = make_grids(height, width)
    arrays = np.zeros((4, grids.mass.size), np.float32)
    work = Work(arrays[0], arrays[1], arrays[2], arrays[3], np.zeros(3))
    return grids, gram.make_overlaps(grids), work, np.empty((8 * channels * height * width + 4096, 2), np.int32)


@step
def _any(values: np.ndarray, start: int, stop: int) -> bool:
    found = False
    for at in range(start, stop):
        found |= values[at] != 0
    return found


@step
def _aim(grids: Grids, work: Work, plane: np.ndarray, prediction: np.ndarray, predicted: bool, scale: float) -> None:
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
def _squared_error(grids: Grids, overlaps: Overlaps, work: Work, outline: Outline) -> float:
    residual(grids, overlaps, work, outline, 0)
    error = 0.0
    for run in runs_of(grids, 0):
        start, stop = nodes_of(grids, 0, run)
        for at in range(start, stop):
            error += work.gradient[at] ** 2
    return error


@routine
def _harvest(
    grids: Grids,
    work: Work,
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
                    bits += first_bits_at(work, level, at, grids.stride[level]) + DOUBLING_BITS * np.log2(abs(steps))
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
    work: Work,
    schedule: np.ndarray,
    choose: bool,
    spare: np.ndarray,
) -> int:
    mask, planes, parts, picture, grids, overlaps, work, schedule, spare = view(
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
                solve(grids, overlaps, work, outline, quantum, scale, schedule)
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
