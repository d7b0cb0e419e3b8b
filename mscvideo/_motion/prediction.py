"""The syntax of a frame's prediction, for writing and reading alike: its motion, and then its retouching."""

from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._entropy.arithmetic import Coder
from mscvideo._motion import polish, tone, tree, warp
from mscvideo._operators.multiscale.numbers import Topic, code_number, code_numbers

UNITS = (2, 1, 8)  # the steps that a frame's vectors can change in


class Neighbours(NamedTuple):
    frames: list[np.ndarray]  # one or two, decoded
    expected: np.ndarray  # a motion field
    share: int  # the second frame's, by its nearness in time


class Motion(NamedTuple):
    field: np.ndarray
    share: int
    filter: int
    unit: int


class Taps(NamedTuple):
    taps: np.ndarray
    cells: np.ndarray


class Adviser(Protocol):
    """The encoder's choices."""

    def curve(self, channel: int, plane: np.ndarray) -> np.ndarray: ...

    def taps(self, channel: int, plane: np.ndarray) -> Taps | None: ...


def still(neighbours: Neighbours) -> Motion:
    field = np.zeros_like(neighbours.expected)
    field[..., warp.USE] = warp.BOTH if len(neighbours.frames) == 2 else warp.FIRST
    return Motion(field, neighbours.share, 0, UNITS[0])


def moved(neighbours: Neighbours, motion: Motion, top: int) -> np.ndarray:
    return warp.predict(warp.sources(neighbours.frames, motion.share, warp.FILTERS[motion.filter]), motion.field, top)


def code_motion(coder: Coder, neighbours: Neighbours, quantum: int, told: Motion | None = None) -> Motion | None:
    """None stands for no motion."""
    both, filters = len(neighbours.frames) == 2, len(warp.FILTERS)
    style = code_number(coder, Topic.STYLE, 1 + told.filter + filters * UNITS.index(told.unit) if told else 0)
    if style <= 0:
        return None
    unit, share = UNITS[(style - 1) // filters % len(UNITS)], neighbours.share
    if both:
        share = min(max(share + code_number(coder, Topic.SHARE, told.share - share if told else 0), 0), warp.SHARES)
    blocks = tree.tree(neighbours.expected, both, unit)
    if told:
        blocks.field[...] = told.field
    tree.code(coder, blocks, neighbours.frames[0], quantum)
    return Motion(blocks.field, share, (style - 1) % filters, unit)


def code_retouching(coder: Coder, codes: np.ndarray, top: int, quantum: int, adviser: Adviser | None = None) -> None:
    """Change a prediction in place."""
    for channel, plane in enumerate(codes):
        numbers = adviser.curve(channel, plane) if adviser else np.zeros(tone.KNOTS, np.int64)
        if code_number(coder, Topic.CURVED, numbers.any()):
            numbers = numbers[: (top >> tone.KNOT_BITS) + 2]
            code_numbers(coder, Topic.CURVE, numbers)
            tone.bend(plane, numbers, quantum, top)
        told = adviser.taps(channel, plane) if adviser else None
        if code_number(coder, Topic.FILTERED, told is not None):
            taps, cells = told or (np.zeros((polish.DIRECTIONS, polish.TAPS), np.int64), polish.find(plane, quantum))
            for row in taps:
                if code_number(coder, Topic.FILTERED, row.any()):
                    code_numbers(coder, Topic.TAPS, row)
            polish.polish(plane, cells, taps, top)
