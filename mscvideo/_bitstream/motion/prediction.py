"""The syntax of a frame's prediction, for writing and reading alike: its motion, and then its retouching."""

from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._bitstream.entropy.number_lists import Topic, code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.filters import edge_filter
from mscvideo._bitstream.motion import compensation, motion_field, weighted_prediction


class Neighbours(NamedTuple):
    frames: list[np.ndarray]  # one or two, decoded
    expected: motion_field.Expected
    share: int  # the second frame's, by its nearness in time

    def squares(self) -> motion_field.Tree:
        return motion_field.tree(
            compensation.field_shape(*self.frames[0].shape[1:]), self.expected, len(self.frames) == 2
        )


class Taps(NamedTuple):
    taps: np.ndarray
    cells: np.ndarray


class Adviser(Protocol):
    """The encoder's choices."""

    def curve(self, channel: int, plane: np.ndarray) -> np.ndarray: ...

    def taps(self, channel: int, plane: np.ndarray) -> Taps | None: ...


def moved(neighbours: Neighbours, motion: np.ndarray | None) -> np.ndarray:
    """Here and below, None stands for a field with no motion that uses all references."""
    if motion is None:
        motion = neighbours.squares().field
        motion[..., compensation.USE] = compensation.BOTH if len(neighbours.frames) == 2 else compensation.FIRST
    return compensation.predict(compensation.sources(neighbours.frames, neighbours.share), motion)


def code_motion(
    coder: Coder, neighbours: Neighbours, quantum: int, told: np.ndarray | None = None
) -> np.ndarray | None:
    if not code_number(coder, Topic.MOVED, told is not None):
        return None
    squares = neighbours.squares() if told is None else neighbours.squares()._replace(field=told)
    motion_field.code(coder, squares, neighbours.frames[0], quantum)
    return squares.field


def code_retouching(coder: Coder, codes: np.ndarray, top: int, quantum: int, adviser: Adviser | None = None) -> None:
    """Change a prediction in place."""
    for channel, plane in enumerate(codes):
        numbers = adviser.curve(channel, plane) if adviser else np.zeros(weighted_prediction.KNOTS, np.int64)
        if code_number(coder, Topic.CURVED, bool(numbers.any())):
            numbers = numbers[: (top >> weighted_prediction.KNOT_BITS) + 2]
            code_numbers(coder, Topic.CURVE, numbers)
            weighted_prediction.bend(plane, numbers, quantum, top)
        told = adviser.taps(channel, plane) if adviser else None
        if code_number(coder, Topic.FILTERED, told is not None):
            taps, cells = told or (
                np.zeros((edge_filter.DIRECTIONS, edge_filter.TAPS), np.int64),
                edge_filter.find(plane, quantum),
            )
            for row in taps:
                if code_number(coder, Topic.FILTERED, row.any()):
                    code_numbers(coder, Topic.TAPS, row)
            edge_filter.polish(plane, cells, taps, top)
