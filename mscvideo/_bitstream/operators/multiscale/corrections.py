"""The syntax of one grid level's corrections, and their context features."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.entropy.context_model import (
    activate,
    add_features,
    clamped,
    code_rare,
    code_small,
    octave,
    signed_octave,
    update,
)
from mscvideo._bitstream.entropy.range_coder import Coder, code_varint
from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, MIN_MASS, Grids, node, node_step, runs_of
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import first_lanes, load, load_wide, store, to_bits

SPAN = 16  # on the finest levels, one flag covers this many quiet nodes: those with no correction nearby
SPAN_LEVELS = 3
BUSY_LEVEL = 5  # from this level up, no node counts as quiet

_HEADS = MASK_MODEL.first_head("CORRECTION_HEADS")
_QUIET_COUNTERS, _SPAN_COUNTERS = map(MASK_MODEL.first_counter, ("QUIET_COUNTERS", "SPAN_COUNTERS"))
_NODE, _AROUND, _PREDICTED = map(MASK_MODEL.feature_rows, ("NODE", "AROUND", "PREDICTED"))
_FAST = _NODE[[3, 4, 6, 7, 8]]  # the features that the fast model looks at, beside the prediction's

# A correction adds to the activity around it on its own level and on the next two down. Each has one byte of the sum.
_SAME, _CHILD, _GRANDCHILD = 1, 1 << 8, 1 << 16
_SPREAD = np.array(
    [[0, 0, 1, 0, 0], [0, 2, 3, 2, 0], [1, 3, 4, 3, 1], [1, 2, 2, 1, 0], [2, 4, 4, 2, 0], [1] * 5], np.int32
)
_SPREAD = np.pad(_SPREAD, ((0, 0), (0, 3)))
_SPREAD[5] = 1
_VALUE_FEATURES = np.array([0, 1, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 10], np.uint8)  # from -7 to 7


class Workspace(NamedTuple):
    """Flat arrays over the stack of grids."""

    values: np.ndarray  # the segment's surface so far
    corrections: np.ndarray  # (channels, nodes): in steps; a writer fills them in beforehand
    activity: np.ndarray  # how many corrections have been made nearby, in any segment
    corrected: np.ndarray  # the nodes of this segment that were corrected


class Level(NamedTuple):
    number: int
    top: int
    channel: int
    qstep: int
    kind: int  # 1 if the segment adds to the prediction, else 0
    density: int  # about the share of nodes corrected on the level above, as a feature
    gain: int  # from codes to quarter steps, times 2^24


@step
def _spread(activity: np.ndarray, at: int, row: int, amount: int) -> None:
    store(activity, at, load(activity, at) + load(view(_SPREAD), 8 * row) * amount)


@step
def _add_activity(grids: Grids, activity: np.ndarray, level: int, y: int, x: int, size: int) -> None:
    for dy in range(-2, 3):
        _spread(activity, node(grids, level, y + dy, x - 2), 2 - abs(dy), size * _SAME)
    if level >= 1:
        for dy in range(4):
            _spread(activity, node(grids, level - 1, 2 * y - 1 + dy, 2 * x - 1), 3 + (0 < dy < 3), size * _CHILD)
    if level >= 2:
        for dy in range(8):
            _spread(activity, node(grids, level - 2, 4 * y - 2 + dy, 4 * x - 2), 5, size * _GRANDCHILD)


@step
def _derivatives(prediction: np.ndarray, level: int, y: int, x: int) -> tuple[int, int, int, int]:
    """The prediction's second and first differences at a node, across and down."""
    reach, last_y, last_x = 1 << level, prediction.shape[0] - 1, prediction.shape[1] - 1
    y, x = min(max((y << level) + (reach >> 1), 0), last_y), min(max((x << level) + (reach >> 1), 0), last_x)
    left, right = prediction[y, max(x - reach, 0)], prediction[y, min(x + reach, last_x)]
    above, below = prediction[max(y - reach, 0), x], prediction[min(y + reach, last_y), x]
    return left + right - 2 * prediction[y, x], above + below - 2 * prediction[y, x], right - left, below - above


@step
def _value_feature(value: int) -> int:
    """A feature from 0 to 10."""
    return i64(view(_VALUE_FEATURES)[clamped(value, 7)])


@step
def _mass(grids: Grids, level: int, at: int) -> int:
    return grids.mass[at] if level else FULL_MASS


@step
def _mass_feature(mass: int) -> int:
    """0 for a node wholly inside, and one more each time that its mass halves, up to 18."""
    return 0 if mass > FULL_MASS - (FULL_MASS >> 4) else 21 - bit_length(mass)


@step
def _add_surroundings(
    coder: Coder, grids: Grids, workspace: Workspace, level: Level, y: int, x: int, mass_feature: int
) -> None:
    """The features for the corrections around a node and above it, and for the surface's shape there."""
    number, own, surface, gain = level.number, workspace.corrections[level.channel], workspace.values, level.gain
    at, stride = node(grids, number, y, x), grids.stride[number]
    parent, sideways, upright = at, 0, 0
    if number < level.top:
        parent, sideways, upright = node(grids, number + 1, y >> 1, x >> 1), 1, grids.stride[number + 1]
        sideways, upright = sideways * (2 * (x & 1) - 1), upright * (2 * (y & 1) - 1)
    inside = mass_feature <= (number > 1) and number > 0  # whether the segment surely owns the nodes around
    across = (surface[at - 1] + surface[at + 1] - 2 * surface[at]) * gain >> 24
    down = (surface[at - stride] + surface[at + stride] - 2 * surface[at]) * gain >> 24
    twist = (
        surface[at - stride + 1] + surface[at + stride - 1] - surface[at - stride - 1] - surface[at + stride + 1]
    ) * gain >> 24
    slope = (abs(surface[at + 1] - surface[at - 1]) + abs(surface[at + stride] - surface[at - stride])) * gain >> 26
    around = (
        _value_feature(own[at - 1]),
        _value_feature(own[at - stride]),
        _value_feature(own[at - stride - 1]),
        _value_feature(own[at - stride + 1]),
        _value_feature(own[at - 2]),
        _value_feature(own[at - 2 * stride]),
        _value_feature(own[at - stride + 2]),
        _value_feature(own[parent] if sideways else 0),
        _value_feature(own[parent + sideways] if sideways else 0),
        _value_feature(own[parent + upright] if sideways else 0),
        _value_feature(workspace.corrections[0, at] if level.channel else 0),
        signed_octave(across * inside, 6),
        signed_octave(down * inside, 6),
        signed_octave(twist * inside, 6),
        octave(slope, 7) if inside else 8,
    )
    add_features(coder, _AROUND, around)


@routine
def _code_node(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, y: int, x: int, known: bool
) -> int:
    """Code one correction. `known` says that a counter has already shown it to be non-zero."""
    number, own, gain = level.number, workspace.corrections[level.channel], level.gain
    at, stride = node(grids, number, y, x), grids.stride[number]
    if coder.state.bytewise:
        return code_small(coder, _HEADS, own[at], True)
    activity, mass_feature = i64(workspace.activity[at]), _mass_feature(_mass(grids, number, at))
    west, north, north_west, north_east = own[at - 1], own[at - stride], own[at - stride - 1], own[at - stride + 1]
    place = (
        min(number, 7) * 2 + level.kind,
        number * 6 + min(level.top - number, 5),
        mass_feature,
        octave(activity & 255, 6) * 7 + octave(activity >> 8 & 255, 6),
        octave(activity >> 16 & 255, 6),
        ((y & 1) * 2 + (x & 1)) * 2 + level.channel,
        level.density,
        ((clamped(west, 1) * 3 + clamped(north, 1)) * 3 + clamped(north_west, 1)) * 3 + clamped(north_east, 1),
        min(number, 7) * 19 + mass_feature,
    )
    if coder.state.few_features:
        add_features(coder, _FAST, (place[3], place[4], place[6], place[7], place[8]))
    else:
        add_features(coder, _NODE, place)
        _add_surroundings(coder, grids, workspace, level, y, x, mass_feature)
    if len(prediction):
        across, down, slope_x, slope_y = _derivatives(prediction, number, y, x)
        predicted = (
            signed_octave(across * gain + (1 << 24) >> 25, 6),
            signed_octave(down * gain + (1 << 24) >> 25, 6),
            octave(abs(slope_x) * gain >> 25, 7) * 8 + octave(abs(slope_y) * gain >> 25, 7),
            min(number, 7) * 8 + octave((abs(across) + abs(down)) * gain >> 25, 7),
        )
        add_features(coder, _PREDICTED, predicted)
    activate(coder)
    value = code_small(coder, _HEADS, own[at], not known)
    update(coder)
    return value


@step
def _code_presence(coder: Coder, counter: int, present: bool) -> bool:
    return code_varint(coder, i64(present)) != 0 if coder.state.bytewise else code_rare(coder, counter, present)


@routine
def code_level(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, corrected: int
) -> int:
    """Code a level's corrections in raster order, and add them to the surface. Returns the new count of `corrected`."""
    number, own = level.number, workspace.corrections[level.channel]
    for run in runs_of(grids, number):
        y, stop = i64(grids.runs[run, ROW]), grids.runs[run, STOP]
        row = node(grids, number, y, 0)
        for begin in range(grids.runs[run, START], stop, SPAN):
            end = min(begin + SPAN, stop)
            if number < SPAN_LEVELS:
                around, span = load_wide(workspace.activity, row + begin), first_lanes(end - begin)
                if not to_bits(span & (around & 0xFFFF != 0)):
                    present = not coder.state.reading and to_bits(span & (load_wide(own, row + begin) != 0)) != 0
                    counter = (number * 2 + (to_bits(span & (around != 0)) != 0)) * 3
                    counter += (begin == grids.runs[run, START]) + (end == stop)
                    if not _code_presence(coder, _SPAN_COUNTERS + counter, present):
                        continue
            for x in range(begin, end):
                at = row + x
                mass, activity = _mass(grids, number, at), workspace.activity[at]
                if mass < MIN_MASS:
                    continue
                quiet = number < BUSY_LEVEL and not activity & 0xFFFF and not coder.state.bytewise
                if quiet:
                    rough = 0
                    if len(prediction):
                        across, down, _, _ = _derivatives(prediction, number, y, x)
                        rough = 1 + octave((abs(across) + abs(down)) * level.gain >> 26, 4)
                    counter = (number * 6 + min(_mass_feature(mass) + 1 >> 1, 5)) * 3 + octave(activity >> 16, 2)
                    if not code_rare(coder, _QUIET_COUNTERS + counter * 6 + rough, own[at] != 0):
                        continue
                value = _code_node(coder, grids, workspace, prediction, level, y, x, quiet)
                if value:
                    own[at] = value
                    workspace.values[at] += value * node_step(level.qstep, number, mass)
                    workspace.corrected[corrected] = row + x
                    corrected += 1
                    _add_activity(grids, workspace.activity, number, y, x, 1 + (abs(value) > 1))
    return corrected
