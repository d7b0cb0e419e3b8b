"""The syntax of the plane that each segment starts from, and what its base is coded against."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.context_model import code_flag, code_wide, consider, learn, octave, think
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.operators.multiscale.corrections import BASE_HEADS, FLAG_HEADS, SEGMENT, SLOPE_HEADS
from mscvideo._bitstream.operators.multiscale.data import BASE, SLOPE_X, UNKNOWN, Mask, Picture
from mscvideo._bitstream.operators.multiscale.grids import Outline, slope_step
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i64

PREDICTED_TOPIC, _SOURCE, _BASE, _SLOPE, LEVEL_TOPIC = range(5)  # what a segment's own symbols are about

# The pixels around a segment's first that may show what its value is, nearest first.
_NEAREST = np.array(
    sorted(((y, x) for y in range(-4, 3) for x in range(-4, 5)), key=lambda p: p[0] ** 2 + p[1] ** 2)[1:]
)


class Origin(NamedTuple):
    """What a segment's base is coded against."""

    anchor: int
    gap: int  # from it to the runner-up
    source: int
    reach: int
    last: int  # the steps of the channel before


@step
def about(coder: Coder, what: int, outline: Outline, kind: int, a: int, b: int, c: int, d: int) -> None:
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
def find_sources(picture: Picture, y: int, x: int, sources: np.ndarray) -> int:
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
def base_step(quantum: int, outline: Outline) -> int:
    return i64(quantum / np.sqrt(np.float64(outline.area))) + 1


@step
def _steps(difference: int, size: int, bit_price: float) -> tuple[int, float]:
    """The best number of steps for a difference, and its cost in squared steps."""
    exact = abs(difference) / size
    steps = i64(exact + 0.5 - bit_price)
    cost = (exact - steps) ** 2 + bit_price * 2 * np.log2(1.0 + steps)
    return (steps if difference > 0 else -steps), cost


@routine
def code_source(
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
    about(coder, _SOURCE, outline, 0, reach, octave(gap, 11), octave(other_gap, 11), last)
    source = 0
    while source < 2 and code_flag(coder, FLAG_HEADS + source, best > source):
        source += 1
    learn(coder)
    return source


@routine
def code_plane(
    coder: Coder, told: np.ndarray, price: float, quantum: int, outline: Outline, kind: int, origin: Origin
) -> tuple[int, float, float]:
    """A segment's base, as steps from its anchor, and its slopes."""
    size, writing = base_step(quantum, outline), not coder.state.reading
    gap = origin.gap // size
    about(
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
            about(coder, _SLOPE, outline, kind, axis, octave(abs(slope_x), 11), octave(abs(steps), 11), 0)
            slope = code_wide(coder, SLOPE_HEADS, told[SLOPE_X + axis] if writing else 0)
            learn(coder)
            slope_x, slope_y = (slope_x, slope) if axis else (slope, slope_y)
    return steps, slope_x * slope_step(quantum, outline.xx), slope_y * slope_step(quantum, outline.yy)
