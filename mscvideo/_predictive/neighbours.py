"""The strong coder's view of a pixel: its neighbours, the size of their errors, and a linear prediction.

Predictions and errors are in sixteenths of a code. An error's *level* is four times its logarithm.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._kernel import step
from mscvideo._lanes import Lanes, lane, least, load, magnitude, most, store, total, where, window
from mscvideo._lean import lean
from mscvideo._predictive.planes import clip
from mscvideo._vectors import bit_length

NEAR = ((-1, 0), (0, -1), (1, -1), (-1, -1), (-2, 0), (0, -2), (1, -2), (2, -1))
NEAR += ((-2, -1), (-1, -2), (2, -2), (-2, -2), (-3, 0), (0, -3), (3, -1), (-3, -1))
OUTER = ((1, -3), (-1, -3), (-4, 0), (0, -4), (3, -2), (-3, -2), (2, -3), (-2, -3))
OUTER += ((4, -1), (-4, -1), (4, -2), (-4, -2), (3, -3), (-3, -3), (1, -4), (-1, -4))
PAST = (*NEAR[:8], (0, 0), (1, 0), (0, 1), (-1, 1), (1, 1), (2, 0), (0, 2), (-2, 1))
W, N, NE, NW, WW, NN, NNE = range(7)
HERE = 8  # in PAST

near, outer, past = window(NEAR), window(OUTER), window(PAST)

# A tap is a neighbour less the plane through the nearest ones. Taps 0 and 1 are the plane's slopes instead.
_ACROSS = np.array([[-1, 0, *(dx for dx, _ in NEAR[2:])]], np.int32)
_DOWN = np.array([[0, -1, *(dy for _, dy in NEAR[2:])]], np.int32)
_OWN = np.array([[0, 0, *(-1 for _ in NEAR[2:])]], np.int32)

SPREADS = np.array([((4 + level % 4) << (level // 4)) - 3 for level in range(128)])  # the error at each level
_INVERSES = (1 << 44) // SPREADS


class Prediction(NamedTuple):
    value: int
    taps: Lanes
    scale: int  # the bits that were shifted out of the taps


@step
def level_of(error: int) -> int:
    length = bit_length(error + 4)
    return 4 * length + ((error + 4) >> (length - 3) & 3) - 12


@step
def relative(error: int, level: int) -> int:
    """An error in sixteenths of the usual one, up to 63 times that."""
    return clip(error, 63 * SPREADS[level & 127]) * _INVERSES[level & 127] >> 40


@step
def reach(codes: Lanes, level: int) -> int:
    """How far apart two codes of one surface can be."""
    w, n, ne, nw = lane(codes, W), lane(codes, N), lane(codes, NE), lane(codes, NW)
    across = min(abs(w - lane(codes, WW)), abs(n - nw), abs(ne - n))
    down = min(abs(n - lane(codes, NN)), abs(w - nw), abs(ne - lane(codes, NNE)))
    return min(2 + 3 * max(across, down) + (SPREADS[level & 127] >> 2), 1 << 27)


@step
def predict(codes: Lanes, anchor: int, limit: int, level: int, weights: np.ndarray, kind: int) -> Prediction:
    """Neighbours more than twice `limit` from the anchor count as equal to it."""
    gaps = codes - anchor
    gaps = where(magnitude(gaps) < min(2 * limit + 1, 1 << 20), gaps) * 16
    w, n, nw = lane(gaps, W), lane(gaps, N), lane(gaps, NW)
    across = (lane(gaps, NE) - nw + w - lane(gaps, WW)) * 85 >> 8
    down = (w - nw + n - lane(gaps, NN)) >> 1
    base = (w + across + n + down) >> 1
    taps = ((gaps - base) & load(lean(_OWN), 0)) - load(lean(_ACROSS), 0) * across - load(lean(_DOWN), 0) * down
    scale = max(level - 24, 0) >> 2
    taps = least(most(taps >> scale, -2047), 2047)
    value = 16 * anchor + base + (total(taps * (load(weights, kind) >> 6)) << scale >> 14)
    return Prediction(value, taps, scale)


@step
def adapt(weights: np.ndarray, kind: int, prediction: Prediction, error: int, haste: int) -> None:
    """One step of normalised least mean squares. A weight of 2**20 is 1."""
    size = total(magnitude(prediction.taps)) >> 1
    gain = (error << (26 + haste)) >> (prediction.scale + bit_length(size * size + 65536))
    changed = load(weights, kind) + ((prediction.taps * clip(gain, 1 << 17) + 512) >> 10)
    store(weights, kind, least(most(changed, -(1 << 22)), 1 << 22))
