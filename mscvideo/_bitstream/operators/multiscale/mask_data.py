"""The syntax of a frame's mask data. The same walk writes it or reads it, and rebuilds the frame as it goes."""

import numpy as np

from mscvideo._bitstream.contours import cracks
from mscvideo._bitstream.contours.cracks import ROW, START, STOP, Segments
from mscvideo._bitstream.entropy.context_model import code_flag, learn, octave
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale.corrections import FLAG_HEADS, Canvas, Level, code_level
from mscvideo._bitstream.operators.multiscale.data import END, LEVELS_USED, UNKNOWN, Mask, Picture
from mscvideo._bitstream.operators.multiscale.grids import (
    LEVELS,
    NORM,
    Grids,
    Outline,
    expand,
    fill,
    make_grids,
    node,
    outline_of,
    stack,
    start_of,
    tilt,
    weigh,
)
from mscvideo._bitstream.operators.multiscale.planes import (
    LEVEL_TOPIC,
    PREDICTED_TOPIC,
    Origin,
    about,
    base_step,
    code_plane,
    code_source,
    find_sources,
)
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i32, i64
from mscvideo._jit.scratch import borrow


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
        about(
            coder,
            LEVEL_TOPIC,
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
    coder, mask, parts, picture, grids, canvas, sources = view((coder, mask, parts, picture, grids, canvas, sources))
    writing, channels = not coder.state.reading, len(picture.codes)
    taken = source = history = 0
    finest = LEVELS - 1
    for segment in range(len(parts.first) - 1):
        runs = parts.runs[parts.first[segment] : parts.first[segment + 1]]
        outline = outline_of(runs)
        stack(grids, runs, outline.top)
        predicted, reach, steps, made = False, 0, 0, 0
        if picture.prediction.shape[1]:
            about(coder, PREDICTED_TOPIC, outline, 0, history & 7, 0, 0, 0)
            predicted = code_flag(coder, FLAG_HEADS + 3, writing and mask.predicted[segment])
            learn(coder)
            history = history << 1 & 7 | predicted
        alone = not predicted
        if alone:
            reach = find_sources(picture, runs[0, ROW], runs[0, START], sources)
            source = code_source(
                coder, mask, segment, outline, sources, reach, base_step(picture.quantum, outline), source
            )

        for channel in range(channels):
            told = mask.surfaces[segment, channel] if writing else mask.surfaces[0, 0]
            for index in range(taken, told[END]):
                canvas.corrections[channel, mask.corrections[index, 0]] = mask.corrections[index, 1]
            taken, base = told[END], 0
            origin = Origin(0, 0, 3, 0, abs(steps))
            if alone:
                base = sources[source, channel]
                origin = Origin(base, sources[1 - (source == 1), channel] - base, source, reach, abs(steps))
            steps, slope_x, slope_y = code_plane(
                coder, told, mask.bit_price, picture.quantum, outline, 2 * channel + predicted, origin
            )
            base = min(max(base + steps * base_step(picture.quantum, outline), -1 << 24), 1 << 24)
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
