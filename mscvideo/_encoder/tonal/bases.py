"""Writes the mask data, choosing each segment's base predictor and steps as the segments before it are rebuilt."""

import functools

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale.data import BASE, MaskData
from mscvideo._bitstream.operators.multiscale.mask_data import MaskCoding, SegmentWriter, code_segment
from mscvideo._bitstream.operators.multiscale.planes import BASE_PREDICTORS, base_step, find_predictors
from mscvideo._encoder.tonal.optimisation import Solution
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_RANK_BITS = 0.7  # for each place that a predictor is down the list, whose index is coded in unary


def segment_writer(solution: Solution) -> SegmentWriter:
    planes = solution.fitted.copy()
    data = MaskData(solution.predicted, np.zeros(len(planes), np.int64), planes, solution.corrections)
    return functools.partial(_write_segments, data, solution.relative_lambda)


@step
def _quantise(difference: int, size: int, relative_lambda: float) -> tuple[int, float]:
    """The best number of steps for a difference, and its RD cost in squared steps."""
    exact = abs(difference) / size
    steps = i64(exact + 0.5 - relative_lambda)
    cost = (exact - steps) ** 2 + relative_lambda * 2 * np.log2(1.0 + steps)
    return (steps if difference > 0 else -steps), cost


@step
def _best_predictor(planes: np.ndarray, predictors: np.ndarray, size: int, relative_lambda: float) -> int:
    best, least = 0, np.inf
    for predictor in range(BASE_PREDICTORS):
        cost = relative_lambda * predictor * _RANK_BITS
        for channel in range(len(planes)):
            cost += _quantise(planes[channel, BASE] - predictors[predictor, channel], size, relative_lambda)[1]
        if cost < least:
            best, least = predictor, cost
    return best


@kernel
def _write_segments(data: MaskData, relative_lambda: float, coder: Coder, coding: MaskCoding) -> None:
    """The bases in `data` are in codes at first, and are turned into steps one segment at a time."""
    data, coder, coding = view((data, coder, coding))
    segments, predictors = coding.segments, coding.predictors
    for segment in range(len(segments.first) - 1):
        runs, area = segments.runs[segments.first[segment] : segments.first[segment + 1]], 0
        for run in range(len(runs)):
            area += runs[run, STOP] - runs[run, START]
        planes, size, predicted = data.planes[segment], base_step(coding.picture.qstep, area), data.predicted[segment]
        if not predicted:
            find_predictors(coding.picture, runs[0, ROW], runs[0, START], predictors)
            data.predictors[segment] = _best_predictor(planes, predictors, size, relative_lambda)
        for channel in range(len(planes)):
            origin = 0 if predicted else predictors[data.predictors[segment], channel]
            planes[channel, BASE] = _quantise(planes[channel, BASE] - origin, size, relative_lambda)[0]
        code_segment(coder, coding, data, segment)
