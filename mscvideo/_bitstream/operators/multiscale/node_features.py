"""The contexts of a node's correction: features for the network, and counters for whether there is one."""

import numpy as np

from mscvideo._bitstream.entropy.context_model import add_features, clamped, octave, signed_octave
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, Grids, node
from mscvideo._bitstream.operators.multiscale.level import Level, Workspace, mass_at
from mscvideo._bitstream.priors.fast import FAST_MASK_MODEL
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import Vector, bit_lengths, broadcast, minimum

_QUIET_COUNTERS = MASK_MODEL.first_counter("QUIET_COUNTERS")
_NODE_COUNTERS = FAST_MASK_MODEL.first_counter("NODE_COUNTERS")
_NODE, _AROUND, _PREDICTED = map(MASK_MODEL.feature_rows, ("NODE", "AROUND", "PREDICTED"))
_FAST = np.array([*_NODE[[1, 7, 8]], *_AROUND[[0, 1, 4, 5]]])  # the fast model's features, beside the prediction's
_WHOLLY_INSIDE = FULL_MASS - (FULL_MASS >> 4)  # a node with more mass
_VALUE_FEATURES = np.array([0, 1, 1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 10], np.uint8)  # from -7 to 7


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
def _mass_feature(mass: int) -> int:
    """0 for a node wholly inside, and one more each time that its mass halves, up to 18."""
    return 0 if mass > _WHOLLY_INSIDE else 21 - bit_length(mass)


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


@step
def add_node_features(
    coder: Coder, grids: Grids, workspace: Workspace, prediction: np.ndarray, level: Level, y: int, x: int
) -> None:
    number, own, gain = level.number, workspace.corrections[level.channel], level.gain
    at, stride = node(grids, number, y, x), grids.stride[number]
    activity, mass_feature = i64(workspace.activity[at]), _mass_feature(mass_at(grids, number, at))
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
        near = _value_feature(west), _value_feature(north)
        far = _value_feature(own[at - 2]), _value_feature(own[at - 2 * stride])
        add_features(coder, _FAST, (place[1], place[7], place[8], near[0], near[1], far[0], far[1]))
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


@step
def quiet_counter(prediction: np.ndarray, level: Level, y: int, x: int, mass: int, activity: int) -> int:
    """The full model's counter for a node with no correction nearby."""
    rough = 0
    if len(prediction):
        across, down, _, _ = _derivatives(prediction, level.number, y, x)
        rough = 1 + octave((abs(across) + abs(down)) * level.gain >> 26, 4)
    counter = (level.number * 6 + min(_mass_feature(mass) + 1 >> 1, 5)) * 3 + octave(activity >> 16, 2)
    return _QUIET_COUNTERS + counter * 6 + rough


@step
def node_counters(level: Level, masses: Vector, activity: Vector) -> Vector:
    """The fast model's counter for each node of a span."""
    kind = min(level.number, 5) * 3 + min(max(level.density - 2, 0) // 3, 2)
    light = broadcast(masses <= _WHOLLY_INSIDE) + (masses < FULL_MASS >> 2) + (masses < FULL_MASS >> 4)
    beside, above = minimum(bit_lengths(activity & 255), 6), minimum(bit_lengths(activity >> 8 & 255), 6)
    return (light * 7 + beside) * 7 + above + (_NODE_COUNTERS + kind * 4 * 7 * 7)
