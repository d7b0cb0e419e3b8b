"""The syntax of a frame's prediction, for writing and reading alike.

Motion and retouching are fields on coarse grids, coded by the multiscale operator. Both sides work out from the
references how much each of a field's values matters, and that sets its step.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._entropy.arithmetic import Coder
from mscvideo._entropy.context import code_wide, consider, learn, octave, think
from mscvideo._kernel import kernel
from mscvideo._lean import lean
from mscvideo._motion import polish, retouch, warp
from mscvideo._operators.multiscale import mask
from mscvideo._operators.multiscale.grids import FULL_MASS
from mscvideo._operators.multiscale.mask import NO_MASK, Mask, Picture
from mscvideo._operators.multiscale.nodes import NUMBERS, NUMBERS_HEADS
from mscvideo._segmentation.cracks import Segments

MOTION_KIND, PATTERN_KIND = 2, 4  # Picture.kind of motion in x, and of the first pattern's amounts
T = dict(mq=512, mc=1.0, mf=4096, pq=64, tone=32, pats=(1, 3, 2), least=256, ps=0.5)
MOST_MOTION = 4096 * warp.PIXEL
MOST_AMOUNT = 4 * retouch.WHOLE
_SHARE, _CURVED, _CURVE, _FILTERED, _TAPS, TEXTURED, _PRESENT = range(
    7
)  # what a list of numbers is about; _PRESENT + kind for each field


class Source(NamedTuple):
    codes: np.ndarray  # a decoded frame
    motion: np.ndarray  # what its motion field is expected to be


class Prediction(NamedTuple):
    codes: np.ndarray
    motions: list[np.ndarray]  # for each source


class Adviser(Protocol):
    """The encoder's choices. A field's advice is None if it is to be zero."""

    def motion(self, source: int, axis: int, so_far: np.ndarray, field: Picture) -> Mask | None: ...

    def share(self, first: np.ndarray, second: np.ndarray) -> int: ...

    def curve(self, channel: int, plane: np.ndarray, unit: int) -> np.ndarray: ...

    def amounts(self, channel: int, plane: np.ndarray, pattern: np.ndarray, field: Picture) -> Mask | None: ...


@functools.lru_cache(8)
def whole(rows: int, columns: int) -> Segments:
    """A field is one segment."""
    return Segments(np.array([(y, 0, columns) for y in range(rows)], np.int32), np.array([0, rows], np.int32))


def expected(sources: Sequence[Source], quantum: int) -> Prediction:
    """The prediction of a frame that has no motion stream."""
    moved = [warp.warp(source.codes, source.motion, quantum) for source in sources]
    return Prediction(_mixed(moved, 8), [source.motion for source in sources])


def code(coder: Coder, sources: Sequence[Source], top: int, quantum: int, adviser: Adviser | None = None) -> Prediction:
    motions = [_code_motion(coder, index, source, quantum, adviser) for index, source in enumerate(sources)]
    moved = [warp.warp(source.codes, motion, quantum) for source, motion in zip(sources, motions, strict=True)]
    share = 8
    if len(moved) == 2:
        share = min(max(8 + 2 * code_number(coder, _SHARE, (adviser.share(*moved) - 8) // 2 if adviser else 0), 0), 16)
    codes = _mixed(moved, share)
    for channel, plane in enumerate(codes):
        _code_curve(coder, channel, plane, top, quantum, adviser)
        for which in T["pats"]:
            if which == 3:
                code_filter(coder, channel, plane, top, quantum, adviser)
            elif which != retouch.CHOICE or len(moved) == 2:
                _code_pattern(coder, which, channel, plane, moved, top, quantum, adviser)
    return Prediction(codes, motions)


def _mixed(moved: list[np.ndarray], share: int) -> np.ndarray:
    codes = np.empty_like(moved[0])
    warp.mix(moved[0].ravel(), moved[-1].ravel(), share, codes.ravel())
    return codes


def _field(mass: np.ndarray, kind: int, most: int, quantum: int) -> Picture:
    return Picture(np.zeros((1, *mass.shape), np.int32), np.zeros((1, 0, 0), np.int32), most, quantum, mass, kind)


def _code_motion(coder: Coder, index: int, source: Source, quantum: int, adviser: Adviser | None) -> np.ndarray:
    motion = source.motion.copy()

    @functools.cache
    def mass() -> np.ndarray:
        ranges = np.empty(motion.shape[1:], np.int64)
        warp.contrast(source.codes, source.motion, ranges)
        return np.minimum((ranges * int(256 * T["mc"]) // quantum).clip(0, 1024) ** 2 + T["mf"], FULL_MASS).astype(
            np.int32
        )

    for axis in range(2):
        kind = MOTION_KIND + axis
        advice = adviser and adviser.motion(index, axis, motion, _field(mass(), kind, MOST_MOTION, T["mq"]))
        if code_number(coder, _PRESENT + kind, advice is not None):
            field = _field(mass(), kind, MOST_MOTION, T["mq"])
            mask.code(coder, advice or NO_MASK, whole(*field.mass.shape), field)
            motion[axis] = (motion[axis] + field.codes[0]).clip(-MOST_MOTION, MOST_MOTION)
    return motion


def _code_curve(coder: Coder, channel: int, plane: np.ndarray, top: int, quantum: int, adviser: Adviser | None) -> None:
    unit = quantum // T["tone"] + 1
    knots = adviser.curve(channel, plane, unit) if adviser else np.zeros(retouch.KNOTS, np.int64)
    if code_number(coder, _CURVED, knots.any()):
        bends = np.diff(knots, 2, prepend=[0, 0])[: (top >> retouch.KNOT_BITS) + 2]
        _code_numbers(coder, _CURVE, bends)
        curve = np.zeros(retouch.KNOTS + 1, np.int64)
        curve[: len(bends)] = (bends.cumsum().cumsum() * unit).clip(-top, top)
        retouch.bend(plane.ravel(), curve, top)


def _code_pattern(
    coder: Coder,
    which: int,
    channel: int,
    plane: np.ndarray,
    moved: list[np.ndarray],
    top: int,
    quantum: int,
    adviser: Adviser | None,
) -> None:
    @functools.cache
    def study() -> tuple[np.ndarray, Picture]:
        if which == retouch.CHOICE:
            pattern = moved[1][channel] - moved[0][channel]
        else:
            pattern = np.empty_like(plane)
            retouch.trace_pattern(plane, which, pattern)
        shape = warp.field_shape(*plane.shape, retouch.CELL)
        sums, shift = np.empty(shape, np.int32), max(quantum.bit_length() - 9, 0)
        retouch.energy(pattern, shift, np.empty(retouch.CELL * shape[1], np.int32), sums)
        # A cell has full mass when one step of its amount changes the picture by a whole quantum.
        gain = int(T["ps"] * ((FULL_MASS * T["pq"] ** 2 << 2 * shift + 16) // (retouch.WHOLE * quantum) ** 2))
        mass = np.minimum((sums * np.int64(gain) >> 16) + 1, FULL_MASS).astype(np.int32)
        return pattern, _field(mass, PATTERN_KIND + which, MOST_AMOUNT, T["pq"])

    advice = adviser and adviser.amounts(channel, plane, *study())
    if code_number(coder, _PRESENT + PATTERN_KIND + which, advice is not None):
        pattern, field = study()
        mask.code(coder, advice or NO_MASK, whole(*field.mass.shape), field)
        retouch.apply(plane, pattern, field.codes[0], top)


def code_filter(coder: Coder, channel: int, plane: np.ndarray, top: int, quantum: int, adviser: Adviser | None) -> None:
    cells = functools.cache(lambda: polish.find(plane, quantum, T["least"]))
    taps = adviser.taps(channel, plane, cells()) if adviser else np.zeros((polish.DIRECTIONS, polish.TAPS), np.int64)
    if code_number(coder, _FILTERED, taps.any()):
        for row in taps:
            if code_number(coder, _FILTERED, row.any()):
                _code_numbers(coder, _TAPS, row)
        width, scratch = plane.shape[1], np.empty((len(cells()), polish.CELL**2), np.int32)
        polish.apply(plane.ravel(), width, cells(), polish.offsets(width), taps.clip(-512, 512), top, scratch)


def code_number(coder: Coder, what: int, value: int) -> int:
    values = np.array([value], np.int64)
    _code_numbers(coder, what, values)
    return int(values[0])


@kernel
def _code_numbers(coder: Coder, what: int, values: np.ndarray) -> None:
    coder, values = lean((coder, values))
    last = 0
    for index in range(len(values)):
        if not coder.state.plain:
            consider(coder, NUMBERS, (what, index, octave(abs(last), 9) + 10 * (last < 0)))
            think(coder)
        last = values[index] = code_wide(coder, NUMBERS_HEADS, values[index])
        learn(coder)
