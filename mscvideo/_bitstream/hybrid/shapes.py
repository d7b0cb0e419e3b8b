"""The shapes that a prediction gives to the residual's three shaped layers.

Where a soft contour has moved a little along its normal, the residual is the prediction's slope times that shift.
Where the surfaces on its two sides have changed by different amounts, it is the prediction's level times a gain. Where
its ramp has widened, it is the prediction's curvature times a gain. The shift and the gains vary slowly, so a few
cosines hold what would take many in a plain transform.
"""

import math

import numpy as np

from mscvideo._bitstream.hybrid.state import BEND, LEVEL, ORIGIN, SLOPE, STRIDE, Block, Picture
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import (
    ROW_LANES,
    Vector,
    absolute,
    broadcast,
    first_lanes,
    largest,
    load_wide,
    maximum,
    minimum,
    store_wide,
    total,
    where,
)

SHAPE_BITS = 8


@step
def _slopes(values: np.ndarray, at: int) -> Vector:
    across = absolute(load_wide(values, at + 1) - load_wide(values, at - 1))
    down = absolute(load_wide(values, at + STRIDE) - load_wide(values, at - STRIDE))
    return maximum(across, down) + (minimum(across, down) * 3 >> 3)


@routine
def analyse_prediction(picture: Picture, block: Block, values: np.ndarray) -> None:
    """Extend the prediction by a pixel on each side, and find its range and its steepest slope."""
    work, width, height = picture.work, block.width, block.height
    for x in range(ORIGIN, ORIGIN + width, ROW_LANES):
        last = x + (height - 1) * STRIDE
        store_wide(values, x - STRIDE, 2 * load_wide(values, x) - load_wide(values, x + STRIDE))
        store_wide(values, last + STRIDE, 2 * load_wide(values, last) - load_wide(values, last - STRIDE))
    for at in range(ORIGIN, ORIGIN + height * STRIDE, STRIDE):
        values[at - 1] = 2 * values[at] - values[at + 1]
        values[at + width] = 2 * values[at + width - 1] - values[at + width - 2]
    lowest, highest, steepest = broadcast(work.max_code), broadcast(0), broadcast(0)
    for x in range(0, width, ROW_LANES):
        low, high, steep = lowest, highest, steepest
        for at in range(ORIGIN + x, ORIGIN + height * STRIDE, STRIDE):
            value = load_wide(values, at)
            low, high, steep = minimum(low, value), maximum(high, value), maximum(steep, _slopes(values, at))
        inside = first_lanes(width - x)
        lowest, highest = where(inside, low, lowest), where(inside, high, highest)
        steepest = where(inside, steep, steepest)
    work.lowest, work.highest, work.steepest = -largest(0 - lowest), largest(highest), largest(steepest)
    work.steepness = min(bit_length((16 * work.steepest // work.qstep) ** 2), 19)
    work.relief = min(bit_length(4 * (work.highest - work.lowest) // work.qstep), 9)


@step
def _mean(block: Block, values: np.ndarray) -> int:
    summed = 0
    for x in range(0, block.width, ROW_LANES):
        sums = broadcast(0)
        for at in range(ORIGIN + x, ORIGIN + block.height * STRIDE, STRIDE):
            sums += load_wide(values, at)
        summed += total(where(first_lanes(block.width - x), sums >> 4, 0))
    return 16 * summed // (block.width * block.height)


@routine
def _find_bends(block: Block, values: np.ndarray, bends: np.ndarray) -> int:
    """The prediction's Laplacian, not yet scaled. Returns its largest magnitude."""
    extent = 0
    for x in range(0, block.width, ROW_LANES):
        most = broadcast(0)
        for at in range(ORIGIN + x, ORIGIN + block.height * STRIDE, STRIDE):
            around = load_wide(values, at - 1) + load_wide(values, at + 1) + load_wide(values, at - STRIDE)
            bend = around + load_wide(values, at + STRIDE) - 4 * load_wide(values, at)
            store_wide(bends, at, bend)
            most = maximum(most, absolute(bend))
        extent = max(extent, largest(where(first_lanes(block.width - x), most, 0)))
    return extent


@routine
def make_shape(picture: Picture, block: Block, layer: int, prediction: np.ndarray) -> None:
    """Scale a layer's shape to at most 2^SHAPE_BITS, and find its norm. Call it once after `analyse_prediction`."""
    work, width = picture.work, block.width
    shape = view(work.shapes)[layer]
    source, centre = (prediction, _mean(block, prediction)) if layer == LEVEL else (shape, 0)
    extent = max(work.highest - centre, centre - work.lowest) if layer == LEVEL else work.steepest
    extent = _find_bends(block, prediction, shape) if layer == BEND else extent
    shift, energy = max(bit_length(extent) - SHAPE_BITS, 0), 0
    for x in range(0, width, ROW_LANES):
        squares, inside = broadcast(0), first_lanes(width - x)
        for at in range(ORIGIN + x, ORIGIN + block.height * STRIDE, STRIDE):
            values = _slopes(prediction, at) if layer == SLOPE else load_wide(source, at) - centre
            weights = where(inside, values + (1 << shift >> 1) >> shift, 0)
            store_wide(shape, at, weights)
            squares += weights * weights
        energy += total(squares)
    view(work.norms)[layer] = max(i64(math.sqrt(energy)), 1 << SHAPE_BITS - 1)
