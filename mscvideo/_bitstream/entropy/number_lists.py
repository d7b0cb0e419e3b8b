"""Loose numbers in a stream: switches, and short lists of parameters."""

from enum import IntEnum

import numpy as np

from mscvideo._bitstream.entropy.context_model import WIDE_HEADS, Plan, code_wide, consider, learn, octave, think
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import short_kernel


class Topic(IntEnum):
    MOVED = 0
    CURVED = 1
    CURVE = 2
    FILTERED = 3
    TAPS = 4
    TEXTURED = 5
    SMOOTHED = 6
    SMOOTHING = 7


PLAN = Plan()  # the mask stream's and the motion stream's plans both start with this one
NUMBERS_HEADS, NUMBERS = PLAN.heads(WIDE_HEADS), PLAN.features(len(Topic), 18, 20, len(Topic) * 18)


def code_number(coder: Coder, topic: int, value: int) -> int:
    values = np.array([value], np.int64)
    code_numbers(coder, topic, values)
    return int(values[0])


def code_numbers(coder: Coder, topic: int, values: np.ndarray) -> None:
    """Write, or read into, at most 18 numbers."""
    _code_numbers(coder, int(topic), values)


@short_kernel
def _code_numbers(coder: Coder, topic: int, values: np.ndarray) -> None:
    coder, values = view((coder, values))
    last = 0
    for index in range(len(values)):
        consider(coder, NUMBERS, (topic, index, octave(abs(last), 9) + 10 * (last < 0), 18 * topic + index))
        think(coder)
        last = values[index] = code_wide(coder, NUMBERS_HEADS, values[index])
        learn(coder)
