"""Frame-level flags and short lists of parameters, within the motion or the mask stream."""

from enum import IntEnum

import numpy as np

from mscvideo._bitstream.entropy.context_model import (
    activate,
    add_features,
    code_wide,
    octave,
    update,
)
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.priors.version1 import MASK_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import short_kernel


class Topic(IntEnum):
    """What a list holds. It is a feature of each number."""

    HAS_MOTION = 0
    HAS_WEIGHTS = 1
    WEIGHTS = 2
    HAS_EDGE_FILTER = 3
    EDGE_TAPS = 4
    HAS_TRANSFORM = 5
    DEBLOCKING_MODE = 6
    DEBLOCKING_TAPS = 7


# The motion model has the same rows for these.
_HEADS, _FEATURES = MASK_MODEL.first_head("LIST_HEADS"), MASK_MODEL.feature_rows("LIST")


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
        add_features(coder, _FEATURES, (topic, index, octave(abs(last), 9) + 10 * (last < 0), 18 * topic + index))
        activate(coder)
        last = values[index] = code_wide(coder, _HEADS, values[index])
        update(coder)
