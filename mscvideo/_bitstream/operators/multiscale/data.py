"""The mask data that a writer supplies, and the picture that they rebuild."""

import math
from typing import NamedTuple

import numpy as np

from mscvideo._jit.scratch import recycled_plane

# The columns of MaskData.planes. The first three are in steps. LEVELS_USED has a bit for each level with a correction,
# and END is where this channel's corrections end in their list.
BASE, SLOPE_X, SLOPE_Y, LEVELS_USED, END = range(5)
PLANE_COLUMNS = 5
UNKNOWN = -1  # the code of a pixel that is not rebuilt yet, and of a hole


class MaskData(NamedTuple):
    predicted: np.ndarray  # bool: whether each segment adds to the prediction
    predictors: np.ndarray  # int64: which of the three base predictors each other segment uses
    planes: np.ndarray  # int64 (segments, channels, PLANE_COLUMNS)
    corrections: np.ndarray  # int32 (count, 2): the node, and the number of steps

    @classmethod
    def empty(cls, segments: int, channels: int) -> "MaskData":
        planes = np.zeros((segments, channels, PLANE_COLUMNS), np.int64)
        return cls(np.zeros(segments, np.bool_), np.zeros(segments, np.int64), planes, np.zeros((0, 2), np.int32))


class Picture(NamedTuple):
    codes: np.ndarray  # int32 (channels, height, width)
    prediction: np.ndarray  # the same, or with no rows
    max_code: int
    qstep: int

    @classmethod
    def blank(cls, shape: tuple[int, ...], prediction: np.ndarray | None, max_code: int, qstep: int) -> "Picture":
        prediction = np.zeros((shape[0], 0, 0), np.int32) if prediction is None else prediction
        return cls(recycled_plane(math.prod(shape)).reshape(shape), prediction, max_code, qstep)
