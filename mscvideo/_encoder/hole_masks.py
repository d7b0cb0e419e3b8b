"""The source frames' hole masks. Frames with no holes share one, which no later step need search."""

import numpy as np

from mscvideo._bitstream.values.hole_free import has_holes, no_holes
from mscvideo._invalid import HoleRule, find_holes


def hole_mask_of(frame: np.ndarray, invalid: HoleRule) -> np.ndarray:
    """It must not be changed."""
    hole_mask = find_holes(frame, invalid)
    return hole_mask if hole_mask.any() else no_holes(hole_mask.shape)


def valid_count(frame: np.ndarray, hole_mask: np.ndarray) -> int:
    """Of samples, of which a flow pixel has two."""
    holes = int(np.count_nonzero(hole_mask)) if has_holes(hole_mask) else 0
    return frame.size - holes * (frame.size // hole_mask.size)
