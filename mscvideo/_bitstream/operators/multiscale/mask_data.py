"""The syntax of a frame's mask data: for each segment, a plane and its corrections. Coding them rebuilds the frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours import cracks
from mscvideo._bitstream.contours.cracks import ROW, START, STOP, Segments
from mscvideo._bitstream.entropy.context_model import code_flag, octave, update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale.corrections import code_level
from mscvideo._bitstream.operators.multiscale.data import END, LEVELS_USED, UNKNOWN, MaskData, Picture
from mscvideo._bitstream.operators.multiscale.grids import (
    LEVELS,
    NORM,
    Grids,
    Moments,
    compute_masses,
    fill,
    inner_vectors,
    list_nodes,
    make_grids,
    moments_of,
    node,
    outer_vectors,
    prolong,
    prolonged,
    runs_of,
    set_plane,
    start_of,
    within,
)
from mscvideo._bitstream.operators.multiscale.level import Level, Workspace
from mscvideo._bitstream.operators.multiscale.planes import (
    BASE_PREDICTORS,
    FLAG_HEADS,
    LEVEL_TOPIC,
    PREDICTED_TOPIC,
    BaseContext,
    base_step,
    begin_segment_symbol,
    code_plane,
    code_predictor,
    find_predictors,
    mark_unknown,
)
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64
from mscvideo._jit.scratch import borrow
from mscvideo._jit.vectors import ROW_LANES, Vector, first_lanes, load_where, load_wide, maximum, minimum, store_where

# What one segment leaves to the next: the corrections written so far, its predictor, a bit for each of the last three
# segments that added to the prediction, and the finest level with a correction.
_WRITTEN, _PREDICTOR, _HISTORY, _FINEST = range(4)
_NO_DATA = MaskData.empty(1, 2)


class MaskCoding(NamedTuple):
    """The state of coding one frame's segments."""

    segments: Segments
    picture: Picture
    grids: Grids
    workspace: Workspace
    predictors: np.ndarray  # as `find_predictors` keeps them
    carried: np.ndarray
    whole: bool  # whether the frame is one segment with no holes; its masses then serve the next such frame


# A base is coded against pixels of earlier segments, so a writer must quantise it between two calls of `code_segment`.
SegmentWriter = Callable[[Coder, MaskCoding], None]


def code(coder: Coder, segments: Segments, picture: Picture, writer: SegmentWriter | None = None) -> None:
    """Write or read the mask data, and fill `picture.codes` with their reconstruction."""
    codes = picture.codes
    whole = segments is cracks.whole(*codes.shape[1:])
    if not mark_unknown(segments, codes):  # holes and skipped tiles are never painted
        codes.view(np.uint8).fill(UNKNOWN & 255)
    with borrow(_allocate, codes.shape) as (grids, workspace):
        if not whole and grids.mass[grids.origin[1]]:
            grids.mass.view(np.uint8).fill(0)
        predictors, carried = np.zeros((BASE_PREDICTORS + 1, len(codes)), np.int64), np.zeros(4, np.int64)
        carried[_FINEST] = LEVELS - 1
        coding = MaskCoding(segments, picture, grids, workspace, predictors, carried, whole)
        if writer:
            writer(coder, coding)
        else:
            _read_segments(coder, coding, _NO_DATA)
        lowest = carried[_FINEST] - (1 if coder.state["few_features"] else 2)  # that activity has spread to
        workspace.activity[start_of(grids, lowest) :].view(np.uint8).fill(0)


def _allocate(channels: int, height: int, width: int) -> tuple[Grids, Workspace]:
    grids = make_grids(height, width)
    planes = aligned.zeros((2 + channels, grids.mass.size), np.int32)
    return grids, Workspace(planes[0], planes[2:], planes[1], aligned.sparse((channels * grids.mass.size,), np.int32))


@kernel
def _read_segments(coder: Coder, coding: MaskCoding, no_data: MaskData) -> None:
    coder, coding, no_data = view((coder, coding, no_data))
    for segment in range(len(coding.segments.first) - 1):
        code_segment(coder, coding, no_data, segment)


@routine
def code_segment(coder: Coder, coding: MaskCoding, data: MaskData, segment: int) -> None:
    """Code the next segment, and paint it into the picture."""
    segments, picture, grids, workspace, predictors, carried, whole = coding
    row, qstep = 0 if coder.state.reading else segment, picture.qstep  # a reader's data have one row of zeros
    runs = segments.runs[segments.first[segment] : segments.first[segment + 1]]
    moments = moments_of(runs)
    list_nodes(grids, runs, moments.top)

    predicted, reach, steps, corrected = False, 0, 0, 0
    if picture.prediction.shape[1]:
        begin_segment_symbol(coder, PREDICTED_TOPIC, moments, 0, carried[_HISTORY], 0, 0, 0)
        predicted = code_flag(coder, FLAG_HEADS + 3, data.predicted[row])
        update(coder)
        carried[_HISTORY] = carried[_HISTORY] << 1 & 7 | predicted
    if not predicted:
        reach = find_predictors(picture, runs[0, ROW], runs[0, START], predictors)
        last = carried[_PREDICTOR]
        carried[_PREDICTOR] = code_predictor(coder, data.predictors[row], moments, predictors, reach, qstep, last)

    for channel in range(len(picture.codes)):
        chosen, predictor, base = data.planes[row, channel], carried[_PREDICTOR], 0
        for index in range(carried[_WRITTEN], chosen[END]):
            workspace.corrections[channel, data.corrections[index, 0]] = data.corrections[index, 1]
        carried[_WRITTEN] = chosen[END]
        context = BaseContext(0, BASE_PREDICTORS, 0, abs(steps))
        if not predicted:
            base = predictors[predictor, channel]
            context = BaseContext(predictors[1 - (predictor == 1), channel] - base, predictor, reach, abs(steps))
        steps, slope_x, slope_y = code_plane(coder, chosen, qstep, moments, 2 * channel + predicted, context)
        base = min(max(base + steps * base_step(qstep, moments.area), -1 << 24), 1 << 24)
        set_plane(grids, workspace.values, moments, np.float64(base), slope_x, slope_y)
        start = Level(0, moments.top, channel, qstep, i64(predicted), 0, 0)
        used = chosen[LEVELS_USED]
        corrected, finished = _code_levels(coder, grids, workspace, picture, moments, start, used, corrected)
        _paint(_Painting(grids, workspace.values, finished, picture, channel, predicted))
        if not predicted:
            if 2 * abs(base - predictors[2, channel]) > qstep:
                predictors[3, channel] = predictors[2, channel]
            predictors[2, channel] = base

    carried[_FINEST] = _clear_corrections(grids, workspace, corrected, carried[_FINEST])
    if not whole and _has_masses(grids):
        fill(grids, grids.mass, 1, moments.top, 0)


@step
def _clear_corrections(grids: Grids, workspace: Workspace, count: int, finest: int) -> int:
    """Clear a segment's corrections for the next one. Returns the finest level that has had any."""
    for index in range(count):
        at = workspace.corrected[index]
        while finest and at < grids.origin[finest] - grids.stride[finest] - 1:
            finest -= 1
        for channel in range(len(workspace.corrections)):
            workspace.corrections[channel, at] = 0
    return finest


@step
def _has_masses(grids: Grids) -> bool:
    return grids.mass[node(grids, 1, grids.runs[0, ROW] >> 1, grids.runs[0, START] >> 1)] != 0


@routine
def _code_levels(
    coder: Coder,
    grids: Grids,
    workspace: Workspace,
    picture: Picture,
    moments: Moments,
    start: Level,
    used: int,
    corrected: int,
) -> tuple[int, bool]:
    """Refine the top level's plane down to the pixels, but leave the last step out if they have no corrections.

    Returns the new count of `workspace.corrected`, and whether level 0 has its values.
    """
    above = further = 0
    for number in range(moments.top, -1, -1):
        kind = 2 * start.channel + start.kind
        begin_segment_symbol(
            coder,
            LEVEL_TOPIC,
            moments,
            kind,
            8 + min(number, 11),
            12 + octave(above, 11),
            12 + octave(further, 11),
            4 + min(moments.top - number, 4),
        )
        present = code_flag(coder, FLAG_HEADS + 2, used >> number & 1 != 0)
        update(coder)
        if number < moments.top:
            if not (number or present):
                return corrected, False
            prolong(grids, workspace.values, number)
        before = corrected
        if present:
            if number and not _has_masses(grids):
                compute_masses(grids, moments.top)
            density = octave((above << 2 * number + 12) // (moments.area + (64 << 2 * number)), 11)
            level = Level(
                number,
                moments.top,
                start.channel,
                start.qstep,
                start.kind,
                density,
                i64(NORM[number] * (1 << 26) / start.qstep),
            )
            corrected = code_level(coder, grids, workspace, picture.prediction[start.channel], level, corrected)
        above, further = corrected - before, above
    return corrected, True


class _Painting(NamedTuple):
    grids: Grids
    values: np.ndarray
    finished: bool  # whether level 0 has its values; if not, they are interpolated on the way
    picture: Picture
    channel: int
    predicted: bool


@step
def _paint_vector(painting: _Painting, y: int, x: int, own: Vector) -> None:
    grids, values, finished, picture, channel, predicted = painting
    surface = load_wide(values, node(grids, 0, y, x)) if finished else prolonged(grids, values, 0, y, x)
    if predicted:
        surface += load_where(picture.prediction[channel, y], x, own)
    store_where(picture.codes[channel, y], x, own, minimum(maximum(surface, 0), picture.max_code))


@routine
def _paint(painting: _Painting) -> None:
    runs = painting.grids.runs
    for run in runs_of(painting.grids, 0):
        y, start, stop = i64(runs[run, ROW]), runs[run, START], runs[run, STOP]
        for x in inner_vectors(start, stop):
            _paint_vector(painting, y, x, first_lanes(ROW_LANES))
        for x in outer_vectors(start, stop):
            _paint_vector(painting, y, x, within(x, start, stop))
