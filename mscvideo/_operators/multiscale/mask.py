"""The syntax of a frame's mask data. The same walk writes it or reads it, and rebuilds the frame as it goes."""

from typing import NamedTuple

import numpy as np

from mscvideo._entropy.arithmetic import Coder
from mscvideo._entropy.context import code_flag, code_wide, consider, learn, octave, think
from mscvideo._kernel import kernel, routine, step
from mscvideo._lean import i32, i64, lean
from mscvideo._operators.multiscale.grids import (
    LEVELS,
    NORM,
    Grids,
    Outline,
    expand,
    fill,
    make_grids,
    node,
    outline_of,
    slope_step,
    stack,
    start_of,
    tilt,
    weigh,
)
from mscvideo._operators.multiscale.nodes import (
    BASE_HEADS,
    FLAG_HEADS,
    SEGMENT,
    SLOPE_HEADS,
    Canvas,
    Level,
    code_level,
)
from mscvideo._scratch import borrow
from mscvideo._segmentation import cracks
from mscvideo._segmentation.cracks import ROW, START, STOP, Segments

BASE, SLOPE_X, SLOPE_Y, LEVELS_USED, END, BASE_GAIN = range(6)  # the columns of Mask.surfaces
UNKNOWN = -1  # the code of a pixel not yet rebuilt, and of a hole
_PREDICTED, _SOURCE, _BASE, _SLOPE, _LEVEL = range(5)  # what a segment's own symbols are about

# The pixels around a segment's first that may show what its value is, nearest first.
_NEAREST = np.array(
    sorted(((y, x) for y in range(-4, 3) for x in range(-4, 5)), key=lambda p: p[0] ** 2 + p[1] ** 2)[1:]
)


class Mask(NamedTuple):
    """What a writer has to say about the segments."""

    predicted: np.ndarray  # bool: whether each adds to the prediction
    surfaces: (
        np.ndarray
    )  # int64 (segments, channels, 6); END is where its corrections end, BASE_GAIN what its base saves in bits
    corrections: np.ndarray  # int32 (count, 2): the node, and the number of steps
    bit_price: float  # lambda over the squared quantum


class Picture(NamedTuple):
    codes: np.ndarray  # int32 (channels, height, width)
    prediction: np.ndarray  # the same, or with no rows
    top: int  # the largest code
    quantum: int


class _Origin(NamedTuple):
    """What a segment's base is coded against."""

    anchor: int
    gap: int  # from it to the runner-up
    source: int
    reach: int
    last: int  # the steps of the channel before


NO_MASK = Mask(np.zeros(0, np.bool_), np.zeros((1, 1, 6), np.int64), np.zeros((0, 2), np.int32), 0.0)


def is_idle(mask: Mask) -> bool:
    """Whether the frame is best left as its prediction."""
    bases = mask.surfaces[..., BASE_GAIN]
    return bool(
        mask.predicted.all()
        and not len(mask.corrections)
        and not mask.surfaces[..., SLOPE_X : SLOPE_Y + 1].any()
        and bases.sum() < 24
    )


def code(coder: Coder, mask: Mask, parts: Segments, picture: Picture) -> None:
    """Write or read the mask data, and fill `picture.codes` with what it gives."""
    codes = picture.codes
    whole = parts is cracks.whole(*codes.shape[1:])  # then nothing is left unknown, and the masses can stay
    (codes[:, :3] if whole else codes).view(np.uint8).fill(UNKNOWN & 255)
    with borrow(_room, codes.shape) as (grids, canvas):
        if not whole and grids.mass[grids.origin[0]]:
            grids.mass.view(np.uint8).fill(0)
        finest = _code_segments(coder, mask, parts, picture, grids, canvas, np.zeros((4, len(codes)), np.int64), whole)
        canvas.near[start_of(grids, finest - 2) :].view(np.uint8).fill(0)


def _room(channels: int, height: int, width: int) -> tuple[Grids, Canvas]:
    grids = make_grids(height, width)
    planes = np.zeros((2 + channels, grids.mass.size), np.int32)
    return grids, Canvas(planes[0], planes[2:], planes[1], np.empty(channels * grids.mass.size, np.int32))


@step
def _about(coder: Coder, what: int, outline: Outline, kind: int, a: int, b: int, c: int, d: int) -> None:
    """Start one of a segment's own symbols. `kind` is 2 * channel + Level.kind, and the rest depends on `what`."""
    if not coder.state.plain:
        features = (
            what * 4 + kind,
            octave(outline.area, 19),
            outline.top + 1,
            a,
            b,
            c,
            d,
            min(outline.area, 8) - 1 + 8 * what,
        )
        consider(coder, SEGMENT, features)
        think(coder)


@step
def _distance(codes: np.ndarray, y: int, x: int, values: np.ndarray) -> int:
    total = 0
    for channel in range(len(values)):
        total += abs(codes[channel, y, x] - values[channel])
    return total


@step
def _find_sources(picture: Picture, y: int, x: int, sources: np.ndarray) -> int:
    """List the values that a segment's base may be near. Returns how far the search went.

    Row 0 is the nearest surface beyond the adjacent one, since thin structures break into many segments. Row 1 is the
    adjacent one. Rows 2 and 3 are the last base, and the last before it that was clearly different.
    """
    codes, adjacent = picture.codes, False
    for rank in range(len(_NEAREST)):
        row, column = y + _NEAREST[rank, 0], x + _NEAREST[rank, 1]
        known = 0 <= row < codes.shape[1] and 0 <= column < codes.shape[2] and codes[0, row, column] != UNKNOWN
        if known and (not adjacent or 2 * _distance(codes, row, column, sources[1]) > picture.quantum):
            for channel in range(len(codes)):
                sources[1 - adjacent, channel] = codes[channel, row, column]
            if adjacent:
                return octave(rank, 6)
            adjacent = True
    for channel in range(len(codes)):
        sources[0, channel] = sources[3, channel]
    return 7


@step
def _base_step(quantum: int, outline: Outline) -> int:
    return i64(quantum / np.sqrt(np.float64(outline.area))) + 1


@step
def _steps(difference: int, size: int, bit_price: float) -> tuple[int, float]:
    """The best number of steps for a difference, and its cost in squared steps."""
    exact = abs(difference) / size
    steps = i64(exact + 0.5 - bit_price)
    cost = (exact - steps) ** 2 + bit_price * 2 * np.log2(1.0 + steps)
    return (steps if difference > 0 else -steps), cost


@routine
def _code_source(
    coder: Coder, mask: Mask, segment: int, outline: Outline, sources: np.ndarray, reach: int, size: int, last: int
) -> int:
    best, least = 0, np.inf
    if not coder.state.reading:
        for source in range(3):
            cost = mask.bit_price * source * 0.7
            for channel in range(sources.shape[1]):
                cost += _steps(mask.surfaces[segment, channel, BASE] - sources[source, channel], size, mask.bit_price)[
                    1
                ]
            if cost < least:
                best, least = source, cost
    gap, other_gap = abs(sources[0, 0] - sources[1, 0]) // size, abs(sources[0, 0] - sources[2, 0]) // size
    _about(coder, _SOURCE, outline, 0, reach, octave(gap, 11), octave(other_gap, 11), last)
    source = 0
    while source < 2 and code_flag(coder, FLAG_HEADS + source, best > source):
        source += 1
    learn(coder)
    return source


@step
def _weighed(grids: Grids) -> bool:
    return grids.mass[node(grids, 0, grids.runs[0, ROW], grids.runs[0, START])] != 0


@routine
def _code_levels(
    coder: Coder, grids: Grids, canvas: Canvas, picture: Picture, outline: Outline, start: Level, used: int, made: int
) -> int:
    """Refine a plane on the top level down to the pixels. Returns the new length of `canvas.made`."""
    above = further = 0
    for number in range(outline.top, -1, -1):
        if number < outline.top:
            expand(grids, canvas.values, number)
        kind = 2 * start.channel + start.kind
        _about(
            coder,
            _LEVEL,
            outline,
            kind,
            8 + min(number, 11),
            12 + octave(above, 11),
            12 + octave(further, 11),
            4 + min(outline.top - number, 4),
        )
        present = code_flag(coder, FLAG_HEADS + 2, used >> number & 1 != 0)
        learn(coder)
        before = made
        if present:
            if not _weighed(grids):
                weigh(grids, outline.top)
            busy = octave((above << 2 * number + 12) // (outline.area + (64 << 2 * number)), 11)
            level = Level(
                number,
                outline.top,
                start.channel,
                start.quantum,
                start.kind,
                busy,
                i64(NORM[number] * (1 << 26) / start.quantum),
            )
            made = code_level(coder, grids, canvas, picture.prediction[start.channel], level, made)
        above, further = made - before, above
    return made


@step
def _paint(grids: Grids, values: np.ndarray, runs: np.ndarray, picture: Picture, channel: int, predicted: bool) -> None:
    low, high = i32(0), i32(picture.top)
    for run in range(len(runs)):
        y, start, stop = runs[run, ROW], runs[run, START], runs[run, STOP]
        surface, out = values[node(grids, 0, y, start) :], picture.codes[channel, y][start:stop]
        if predicted:
            under = picture.prediction[channel, y][start:stop]
            for x in range(len(out)):
                out[x] = min(max(i32(surface[x] + under[x]), low), high)
        else:
            for x in range(len(out)):
                out[x] = min(max(surface[x], low), high)


@routine
def _code_plane(
    coder: Coder, told: np.ndarray, price: float, quantum: int, outline: Outline, kind: int, origin: _Origin
) -> tuple[int, float, float]:
    """A segment's base, as steps from its anchor, and its slopes."""
    size, writing = _base_step(quantum, outline), not coder.state.reading
    gap = origin.gap // size
    _about(
        coder,
        _BASE,
        outline,
        kind,
        origin.reach,
        octave(abs(gap), 11) + 12 * (gap < 0),
        octave(origin.last, 11),
        origin.source,
    )
    steps = code_wide(coder, BASE_HEADS, _steps(told[BASE] - origin.anchor, size, price)[0] if writing else 0)
    learn(coder)
    slope_x = slope_y = 0
    for axis in range(2):
        if slope_step(quantum, outline.yy if axis else outline.xx):
            _about(coder, _SLOPE, outline, kind, axis, octave(abs(slope_x), 11), octave(abs(steps), 11), 0)
            slope = code_wide(coder, SLOPE_HEADS, told[SLOPE_X + axis] if writing else 0)
            learn(coder)
            slope_x, slope_y = (slope_x, slope) if axis else (slope, slope_y)
    return steps, slope_x * slope_step(quantum, outline.xx), slope_y * slope_step(quantum, outline.yy)


@kernel
def _code_segments(
    coder: Coder,
    mask: Mask,
    parts: Segments,
    picture: Picture,
    grids: Grids,
    canvas: Canvas,
    sources: np.ndarray,
    whole: bool,
) -> int:
    """Returns the finest level that has a correction."""
    coder, mask, parts, picture, grids, canvas, sources = lean((coder, mask, parts, picture, grids, canvas, sources))
    writing, channels = not coder.state.reading, len(picture.codes)
    taken = source = history = 0
    finest = LEVELS - 1
    for segment in range(len(parts.first) - 1):
        runs = parts.runs[parts.first[segment] : parts.first[segment + 1]]
        outline = outline_of(runs)
        stack(grids, runs, outline.top)
        predicted, reach, steps, made = False, 0, 0, 0
        if picture.prediction.shape[1]:
            _about(coder, _PREDICTED, outline, 0, history & 7, 0, 0, 0)
            predicted = code_flag(coder, FLAG_HEADS + 3, writing and mask.predicted[segment])
            learn(coder)
            history = history << 1 & 7 | predicted
        alone = not predicted
        if alone:
            reach = _find_sources(picture, runs[0, ROW], runs[0, START], sources)
            source = _code_source(
                coder, mask, segment, outline, sources, reach, _base_step(picture.quantum, outline), source
            )

        for channel in range(channels):
            told = mask.surfaces[segment, channel] if writing else mask.surfaces[0, 0]
            for index in range(taken, told[END]):
                canvas.corrections[channel, mask.corrections[index, 0]] = mask.corrections[index, 1]
            taken, base = told[END], 0
            origin = _Origin(0, 0, 3, 0, abs(steps))
            if alone:
                base = sources[source, channel]
                origin = _Origin(base, sources[1 - (source == 1), channel] - base, source, reach, abs(steps))
            steps, slope_x, slope_y = _code_plane(
                coder, told, mask.bit_price, picture.quantum, outline, 2 * channel + predicted, origin
            )
            base = min(max(base + steps * _base_step(picture.quantum, outline), -1 << 24), 1 << 24)
            tilt(grids, canvas.values, outline, np.float64(base), slope_x, slope_y)
            start = Level(0, outline.top, channel, picture.quantum, i64(predicted), 0, 0)
            made = _code_levels(coder, grids, canvas, picture, outline, start, told[LEVELS_USED], made)
            _paint(grids, canvas.values, runs, picture, channel, predicted)
            if alone:
                if 2 * abs(base - sources[2, channel]) > picture.quantum:
                    sources[3, channel] = sources[2, channel]
                sources[2, channel] = base

        for index in range(made):
            while finest and canvas.made[index] < grids.origin[finest] - grids.stride[finest] - 1:
                finest -= 1
            for channel in range(channels):
                canvas.corrections[channel, canvas.made[index]] = 0
        if not whole and _weighed(grids):
            fill(grids, grids.mass, 0, outline.top, 0)
    return finest
