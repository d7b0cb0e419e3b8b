"""The syntax of one level's corrections, and what the context model is told about them."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import ROW, START, STOP
from mscvideo._bitstream.entropy import number_lists
from mscvideo._bitstream.entropy.context_model import (
    NUMBER_HEADS,
    WIDE_HEADS,
    Plan,
    clamp,
    code_rare,
    code_small,
    consider,
    learn,
    octave,
    signed_octave,
    think,
)
from mscvideo._bitstream.entropy.range_coder import Coder, plain_number
from mscvideo._bitstream.operators.multiscale.grids import FULL_MASS, LEAST_MASS, Grids, node, node_step, runs_of
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import load, store

SPAN = 16  # on the finest levels, quiet nodes are passed over this many at once
SPAN_LEVELS = 3
BUSY_LEVEL = 5  # from here up, every node goes through the context model

PLAN = Plan(number_lists.PLAN)
_HEADS = PLAN.heads(NUMBER_HEADS)
BASE_HEADS, SLOPE_HEADS, FLAG_HEADS = PLAN.heads(WIDE_HEADS), PLAN.heads(WIDE_HEADS), PLAN.heads(8)
_QUIET_COUNTERS, _SPAN_COUNTERS = PLAN.counters(BUSY_LEVEL * 6 * 3 * 6), PLAN.counters(SPAN_LEVELS * 2 * 3)
_PLACE = PLAN.features(8 * 2, 14 * 6, 19, 7 * 7, 7, 4 * 2, 12, 81, 8 * 19)
_AROUND = PLAN.features(*[11] * 11, 13, 13, 13, 9)
_PREDICTED = PLAN.features(13, 13, 64, 8 * 8)
SEGMENT = PLAN.features(5 * 4, 20, 15, 20, 24, 24, 14, 8 * 5)

# What a correction adds to `near` around it: on its own level, under it, and two levels down, a byte for each.
_SAME, _CHILD, _GRANDCHILD = 1, 1 << 8, 1 << 16
_SPREAD = np.array(
    [[0, 0, 1, 0, 0], [0, 2, 3, 2, 0], [1, 3, 4, 3, 1], [1, 2, 2, 1, 0], [2, 4, 4, 2, 0], [1] * 5], np.int32
)
_SPREAD = np.pad(_SPREAD, ((0, 0), (0, 3)))
_SPREAD[5] = 1


class Canvas(NamedTuple):
    """Flat arrays over the stack of grids."""

    values: np.ndarray  # the segment's surface so far
    corrections: np.ndarray  # (channels, nodes): quantised; a writer's are there beforehand
    near: np.ndarray  # how many corrections have been made nearby, in any segment
    made: np.ndarray  # the nodes of this segment that were corrected


class Level(NamedTuple):
    number: int
    top: int
    channel: int
    quantum: int
    kind: int  # 0 for a segment by itself, and 1 if it adds to the prediction
    busy: int  # about the share of nodes corrected on the level above, as a feature
    gain: int  # from codes to quarter steps, times 2^24


@step
def _spread(near: np.ndarray, at: int, row: int, amount: int) -> None:
    store(near, at, load(near, at) + load(view(_SPREAD), 8 * row) * amount)


@step
def _announce(grids: Grids, near: np.ndarray, level: int, y: int, x: int, size: int) -> None:
    for dy in range(-2, 3):
        _spread(near, node(grids, level, y + dy, x - 2), 2 - abs(dy), size * _SAME)
    if level >= 1:
        for dy in range(4):
            _spread(near, node(grids, level - 1, 2 * y - 1 + dy, 2 * x - 1), 3 + (0 < dy < 3), size * _CHILD)
    if level >= 2:
        for dy in range(8):
            _spread(near, node(grids, level - 2, 4 * y - 2 + dy, 4 * x - 2), 5, size * _GRANDCHILD)


@step
def _bends(guide: np.ndarray, level: int, y: int, x: int) -> tuple[int, int, int, int]:
    """The prediction's second and first differences at a node, across and down."""
    reach, last_y, last_x = 1 << level, guide.shape[0] - 1, guide.shape[1] - 1
    y, x = min(max((y << level) + (reach >> 1), 0), last_y), min(max((x << level) + (reach >> 1), 0), last_x)
    left, right = guide[y, max(x - reach, 0)], guide[y, min(x + reach, last_x)]
    above, below = guide[max(y - reach, 0), x], guide[min(y + reach, last_y), x]
    return left + right - 2 * guide[y, x], above + below - 2 * guide[y, x], right - left, below - above


@step
def _size(value: int) -> int:
    """A feature from 0 to 10."""
    return 5 + (value if -3 <= value <= 3 else (4 + (abs(value) > 6)) * (1 if value > 0 else -1))


@step
def _lightness(mass: int) -> int:
    """0 for a node wholly inside, and one more each time that its mass halves, up to 18."""
    return 0 if mass > FULL_MASS - (FULL_MASS >> 4) else 21 - bit_length(mass)


@routine
def _code_node(
    coder: Coder, grids: Grids, canvas: Canvas, guide: np.ndarray, level: Level, y: int, x: int, known: bool
) -> int:
    """Code one correction, which is `known` not to be zero if a counter has said so."""
    number, own, surface = level.number, canvas.corrections[level.channel], canvas.values
    at, stride = node(grids, number, y, x), grids.stride[number]
    if coder.state.plain:
        return code_small(coder, _HEADS, own[at], True)
    near, light = i64(canvas.near[at]), _lightness(grids.mass[at])
    west, north, north_west, north_east = own[at - 1], own[at - stride], own[at - stride - 1], own[at - stride + 1]
    place = (
        min(number, 7) * 2 + level.kind,
        number * 6 + min(level.top - number, 5),
        light,
        octave(near & 255, 6) * 7 + octave(near >> 8 & 255, 6),
        octave(near >> 16 & 255, 6),
        ((y & 1) * 2 + (x & 1)) * 2 + level.channel,
        level.busy,
        ((clamp(west, 1) * 3 + clamp(north, 1)) * 3 + clamp(north_west, 1)) * 3 + clamp(north_east, 1),
        min(number, 7) * 19 + light,
    )
    consider(coder, _PLACE, place)

    parent, sideways, upright = at, 0, 0
    if number < level.top:
        parent, sideways, upright = node(grids, number + 1, y >> 1, x >> 1), 1, grids.stride[number + 1]
        sideways, upright = sideways * (2 * (x & 1) - 1), upright * (2 * (y & 1) - 1)
    gain = level.gain
    inside = light <= (number > 1) and number > 0  # else the nodes around may not be the segment's
    across = (surface[at - 1] + surface[at + 1] - 2 * surface[at]) * gain >> 24
    down = (surface[at - stride] + surface[at + stride] - 2 * surface[at]) * gain >> 24
    twist = (
        surface[at - stride + 1] + surface[at + stride - 1] - surface[at - stride - 1] - surface[at + stride + 1]
    ) * gain >> 24
    slope = (abs(surface[at + 1] - surface[at - 1]) + abs(surface[at + stride] - surface[at - stride])) * gain >> 26
    around = (
        _size(west),
        _size(north),
        _size(north_west),
        _size(north_east),
        _size(own[at - 2]),
        _size(own[at - 2 * stride]),
        _size(own[at - stride + 2]),
        _size(own[parent] if sideways else 0),
        _size(own[parent + sideways] if sideways else 0),
        _size(own[parent + upright] if sideways else 0),
        _size(canvas.corrections[0, at] if level.channel else 0),
        signed_octave(across * inside, 6),
        signed_octave(down * inside, 6),
        signed_octave(twist * inside, 6),
        octave(slope, 7) if inside else 8,
    )
    consider(coder, _AROUND, around)
    if len(guide):
        across, down, slope_x, slope_y = _bends(guide, number, y, x)
        predicted = (
            signed_octave(across * gain + (1 << 24) >> 25, 6),
            signed_octave(down * gain + (1 << 24) >> 25, 6),
            octave(abs(slope_x) * gain >> 25, 7) * 8 + octave(abs(slope_y) * gain >> 25, 7),
            min(number, 7) * 8 + octave((abs(across) + abs(down)) * gain >> 25, 7),
        )
        consider(coder, _PREDICTED, predicted)
    think(coder)
    value = code_small(coder, _HEADS, own[at], not known)
    learn(coder)
    return value


@step
def _code_presence(coder: Coder, counter: int, present: bool) -> bool:
    return plain_number(coder, i64(present)) != 0 if coder.state.plain else code_rare(coder, counter, present)


@routine
def code_level(coder: Coder, grids: Grids, canvas: Canvas, guide: np.ndarray, level: Level, made: int) -> int:
    """Code a level's corrections in raster order, and add them to the surface. Returns the new length of `made`."""
    number, own = level.number, canvas.corrections[level.channel]
    for run in runs_of(grids, number):
        y, stop = i64(grids.runs[run, ROW]), grids.runs[run, STOP]
        row = node(grids, number, y, 0)
        for begin in range(grids.runs[run, START], stop, SPAN):
            end = min(begin + SPAN, stop)
            if number < SPAN_LEVELS:
                near = present = 0
                for at in range(row + begin, row + end):
                    near |= canvas.near[at]
                    present |= own[at]
                counter = (number * 2 + (near != 0)) * 3 + (begin == grids.runs[run, START]) + (end == stop)
                if not near & 0xFFFF and not _code_presence(coder, _SPAN_COUNTERS + counter, present != 0):
                    continue
            for x in range(begin, end):
                at = row + x
                mass, near = grids.mass[at], canvas.near[at]
                if mass < LEAST_MASS:
                    continue
                quiet = number < BUSY_LEVEL and not near & 0xFFFF and not coder.state.plain
                if quiet:
                    rough = 0
                    if len(guide):
                        across, down, _, _ = _bends(guide, number, y, x)
                        rough = 1 + octave((abs(across) + abs(down)) * level.gain >> 26, 4)
                    counter = (number * 6 + min(_lightness(mass) + 1 >> 1, 5)) * 3 + octave(near >> 16, 2)
                    if not code_rare(coder, _QUIET_COUNTERS + counter * 6 + rough, own[at] != 0):
                        continue
                value = _code_node(coder, grids, canvas, guide, level, y, x, quiet)
                if value:
                    own[at] = value
                    canvas.values[at] += value * node_step(level.quantum, number, mass)
                    canvas.made[made] = row + x
                    made += 1
                    _announce(grids, canvas.near, number, y, x, 1 + (abs(value) > 1))
    return made
