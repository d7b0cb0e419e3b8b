"""What the encoder hands to the mask stream, and what that fills."""

from typing import NamedTuple

import numpy as np

# The columns of Mask.surfaces. END is where its corrections end, and BASE_GAIN the bits that its base saves.
BASE, SLOPE_X, SLOPE_Y, LEVELS_USED, END, BASE_GAIN = range(6)
UNKNOWN = -1  # the code of a pixel not yet rebuilt, and of a hole


class Mask(NamedTuple):
    """What a writer has to say about the segments."""

    predicted: np.ndarray  # bool: whether each adds to the prediction
    surfaces: np.ndarray  # int64 (segments, channels, 6)
    corrections: np.ndarray  # int32 (count, 2): the node, and the number of steps
    bit_price: float  # lambda over the squared quantum


class Picture(NamedTuple):
    codes: np.ndarray  # int32 (channels, height, width)
    prediction: np.ndarray  # the same, or with no rows
    top: int  # the largest code
    quantum: int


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
