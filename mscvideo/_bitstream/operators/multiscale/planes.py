"""The syntax of the plane that each segment starts from, and the predictors of its base value."""

import itertools
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP, Segments
from mscvideo._bitstream.entropy.context_model import activate, add_features, code_flag, code_wide, octave, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale.data import BASE, SLOPE_X, UNKNOWN, Picture
from mscvideo._bitstream.operators.multiscale.grids import Moments, slope_step
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, short_kernel, step
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import first_lanes, store_where

FLAG_HEADS, _BASE_HEADS, _SLOPE_HEADS = map(MASK_MODEL.first_head, ("FLAG_HEADS", "BASE_HEADS", "SLOPE_HEADS"))
_SEGMENT = MASK_MODEL.feature_rows("SEGMENT")

PREDICTED_TOPIC, _PREDICTOR_TOPIC, _BASE_TOPIC, _SLOPE_TOPIC, LEVEL_TOPIC = range(5)  # kinds of segment-level symbol
BASE_PREDICTORS = 3

# The pixels around a segment's first that can predict its base, nearest first.
_ABOVE, _BELOW, _BESIDE = 4, 2, 4
_WINDOW = itertools.product(range(-_ABOVE, _BELOW + 1), range(-_BESIDE, _BESIDE + 1))
_NEAREST = np.array(sorted(_WINDOW, key=lambda place: place[0] ** 2 + place[1] ** 2)[1:])


class BaseContext(NamedTuple):
    """The features of a segment's base."""

    gap: int  # from its predictor to the runner-up
    predictor: int  # which one it uses; BASE_PREDICTORS if the segment adds to the prediction
    reach: int  # as `find_predictors` returns it
    last: int  # the size of the previous channel's base, in steps


@step
def begin_segment_symbol(coder: Coder, topic: int, moments: Moments, kind: int, a: int, b: int, c: int, d: int) -> None:
    """Start a segment-level symbol. `kind` is 2 * channel + Level.kind; the features a to d depend on the topic."""
    if not coder.state.bytewise:
        features = (
            topic * 4 + kind,
            octave(moments.area, 19),
            moments.top + 1,
            a,
            b,
            c,
            d,
            min(moments.area, 8) - 1 + 8 * topic,
        )
        add_features(coder, _SEGMENT, features)
        activate(coder)


@short_kernel
def mark_unknown(segments: Segments, codes: np.ndarray) -> bool:
    """If the segments cover the frame, mark just the pixels that `find_predictors` looks at. Else return False."""
    (runs, first), codes = view((segments, codes))
    plane, area = codes[0], 0
    for run in range(len(runs)):
        area += runs[run, STOP] - runs[run, START]
    if area < plane.shape[0] * plane.shape[1]:
        return False
    for segment in range(len(first) - 1):
        y, x = runs[first[segment], ROW], runs[first[segment], START]
        left, right = max(x - _BESIDE, 0), min(x + _BESIDE + 1, plane.shape[1])
        for row in range(max(y - _ABOVE, 0), min(y + _BELOW + 1, len(plane))):
            store_where(plane[row], left, first_lanes(right - left), UNKNOWN)
    return True


@step
def _distance(codes: np.ndarray, y: int, x: int, values: np.ndarray) -> int:
    total = 0
    for channel in range(len(values)):
        total += abs(codes[channel, y, x] - values[channel])
    return total


@step
def find_predictors(picture: Picture, y: int, x: int, predictors: np.ndarray) -> int:
    """Update the predictors for the segment whose first pixel is (y, x). Returns how far the search went, as a feature.

    Row 0 is the nearest surface beyond the adjacent one, since thin structures break into many segments. Row 1 is the
    adjacent surface. Row 2 is the last base. Row 3, the last base that clearly differed from it, is row 0's fallback.
    """
    codes, adjacent = picture.codes, False
    for rank in range(len(_NEAREST)):
        row, column = y + _NEAREST[rank, 0], x + _NEAREST[rank, 1]
        known = 0 <= row < codes.shape[1] and 0 <= column < codes.shape[2] and codes[0, row, column] != UNKNOWN
        if known and (not adjacent or 2 * _distance(codes, row, column, predictors[1]) > picture.qstep):
            for channel in range(len(codes)):
                predictors[1 - adjacent, channel] = codes[channel, row, column]
            if adjacent:
                return octave(rank, 6)
            adjacent = True
    for channel in range(len(codes)):
        predictors[0, channel] = predictors[3, channel]
    return 7


@step
def base_step(qstep: int, area: int) -> int:
    return i64(qstep / np.sqrt(np.float64(area))) + 1


@routine
def code_predictor(
    coder: Coder, chosen: int, moments: Moments, predictors: np.ndarray, reach: int, qstep: int, last: int
) -> int:
    """Code which predictor a segment's base uses. `last` is the previous segment's."""
    size = base_step(qstep, moments.area)
    gap, other_gap = abs(predictors[0, 0] - predictors[1, 0]) // size, abs(predictors[0, 0] - predictors[2, 0]) // size
    begin_segment_symbol(coder, _PREDICTOR_TOPIC, moments, 0, reach, octave(gap, 11), octave(other_gap, 11), last)
    predictor = 0
    while predictor < BASE_PREDICTORS - 1 and code_flag(coder, FLAG_HEADS + predictor, chosen > predictor):
        predictor += 1
    update(coder)
    return predictor


@routine
def code_plane(
    coder: Coder, chosen: np.ndarray, qstep: int, moments: Moments, kind: int, context: BaseContext
) -> tuple[int, float, float]:
    """Code one channel's plane. Returns its base, in steps from the predictor, and its slopes."""
    gap = context.gap // base_step(qstep, moments.area)
    gap_feature, last_feature = octave(abs(gap), 11) + 12 * (gap < 0), octave(context.last, 11)
    begin_segment_symbol(coder, _BASE_TOPIC, moments, kind, context.reach, gap_feature, last_feature, context.predictor)
    steps = code_wide(coder, _BASE_HEADS, chosen[BASE])
    update(coder)
    slope_x = slope_y = 0
    for axis in range(2):
        if slope_step(qstep, moments.yy if axis else moments.xx):
            sizes = octave(abs(slope_x), 11), octave(abs(steps), 11)
            begin_segment_symbol(coder, _SLOPE_TOPIC, moments, kind, axis, sizes[0], sizes[1], 0)
            slope = code_wide(coder, _SLOPE_HEADS, chosen[SLOPE_X + axis])
            update(coder)
            slope_x, slope_y = (slope_x, slope) if axis else (slope, slope_y)
    return steps, slope_x * slope_step(qstep, moments.xx), slope_y * slope_step(qstep, moments.yy)
