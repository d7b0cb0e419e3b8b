"""The syntax of one grid level's corrections."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.entropy.context_model import (
    activate,
    code_rare,
    code_rare_zeros,
    code_small,
    update,
)
from mscvideo._bitstream.entropy.range_coder import Coder, code_varint
from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, MIN_MASS, Grids, node, runs_of
from mscvideo._bitstream.operators.multiscale.level import Level, Workspace, add_far_activity, correct, mass_at
from mscvideo._bitstream.operators.multiscale.node_features import add_node_features, node_counters, quiet_counter
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i64, lowest_bit
from mscvideo._jit.vectors import broadcast, first_lanes, lane, load_wide, to_bits

SPAN = 16  # on the finest levels, one flag covers this many quiet nodes: those with no correction nearby
SPAN_LEVELS = 3
BUSY_LEVEL = 5  # from this level up, no node counts as quiet

_HEADS = MASK_MODEL.first_head("CORRECTION_HEADS")
_SPAN_COUNTERS = MASK_MODEL.first_counter("SPAN_COUNTERS")


class _Span(NamedTuple):
    y: int
    begin: int
    end: int


@routine
def _code_node(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, y: int, x: int, known: bool
) -> int:
    """Code one correction. `known` says that a counter has already shown it to be non-zero."""
    value = workspace.corrections[level.channel, node(grids, level.number, y, x)]
    if coder.state.bytewise:
        return code_small(coder, _HEADS, value, True)
    add_node_features(coder, grids, workspace, prediction, level, y, x)
    activate(coder)
    value = code_small(coder, _HEADS, value, not known)
    update(coder)
    return value


@step
def _code_span_flag(coder: Coder, workspace: Workspace, level: Level, at: int, count: int, ends: int) -> bool:
    """Whether a span's nodes are coded. Only a quiet one has a flag. `ends` counts the run's ends that it holds."""
    around, span = load_wide(workspace.activity, at), first_lanes(count)
    if level.number >= SPAN_LEVELS or to_bits(span & (around & 0xFFFF != 0)):
        return True
    own = workspace.corrections[level.channel]
    present = not coder.state.reading and to_bits(span & (load_wide(own, at) != 0)) != 0
    if coder.state.bytewise:
        return code_varint(coder, i64(present)) != 0
    counter = (level.number * 2 + (to_bits(span & (around != 0)) != 0)) * 3 + ends
    return code_rare(coder, _SPAN_COUNTERS + counter, present)


@step
def _code_span(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, span: _Span, corrected: int
) -> int:
    """By the full model, or as bytes. Only a quiet node has a counter."""
    y, own = span.y, workspace.corrections[level.channel]
    row = node(grids, level.number, y, 0)
    for x in range(span.begin, span.end):
        mass, activity = mass_at(grids, level.number, row + x), workspace.activity[row + x]
        if mass < MIN_MASS:
            continue
        quiet = level.number < BUSY_LEVEL and not activity & 0xFFFF and not coder.state.bytewise
        if quiet and not code_rare(coder, quiet_counter(prediction, level, y, x, mass, activity), own[row + x] != 0):
            continue
        value = _code_node(coder, grids, workspace, prediction, level, y, x, quiet)
        if value:
            corrected = correct(grids, workspace, level, y, x, value, corrected)
            add_far_activity(grids, workspace.activity, level.number, y, x, value)
    return corrected


@step
def _code_span_fast(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, span: _Span, corrected: int
) -> int:
    """By the fast model. Every node has a counter, so the network sees only the few with a correction."""
    first, own = node(grids, level.number, span.y, span.begin), workspace.corrections[level.channel]
    masses = load_wide(grids.mass, first) if level.number else broadcast(FULL_MASS)
    left = to_bits(first_lanes(span.end - span.begin) & (masses >= MIN_MASS))
    counters = node_counters(level, masses, load_wide(workspace.activity, first))
    chosen = 0 if coder.state.reading else to_bits(load_wide(own, first) != 0)
    while left:
        ahead = left & chosen
        zeros = left & (ahead & -ahead) - 1  # as far as a writer's next correction
        left = left & ~zeros | code_rare_zeros(coder, counters, zeros)
        if not left:
            break
        place, left = lowest_bit(left), left & left - 1
        if code_rare(coder, lane(counters, place), chosen >> place & 1 != 0):
            value = _code_node(coder, grids, workspace, prediction, level, span.y, span.begin + place, True)
            corrected = correct(grids, workspace, level, span.y, span.begin + place, value, corrected)
            counters = node_counters(level, masses, load_wide(workspace.activity, first))
    return corrected


@routine
def code_level(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, corrected: int
) -> int:
    """Code a level's corrections in raster order, and add them to the surface. Returns the new count of `corrected`."""
    for run in runs_of(grids, level.number):
        y, start, stop = i64(grids.runs[run, ROW]), i64(grids.runs[run, START]), i64(grids.runs[run, STOP])
        row = node(grids, level.number, y, 0)
        for begin in range(start, stop, SPAN):
            span = _Span(y, begin, min(begin + SPAN, stop))
            ends = (begin == start) + (span.end == stop)
            if not _code_span_flag(coder, workspace, level, row + begin, span.end - begin, ends):
                continue
            if coder.state.few_features:
                corrected = _code_span_fast(coder, grids, workspace, prediction, level, span, corrected)
            else:
                corrected = _code_span(coder, grids, workspace, prediction, level, span, corrected)
    return corrected
