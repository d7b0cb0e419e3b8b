"""The deblocking filter, which removes the seams that blocks leave. Its taps are coded, and later frames inherit them.

Each tap weighs a pixel's differences from two opposite neighbours. The differences are limited first, so that edges
stay sharp: half of the taps see them tapered at a small limit, and the other half see them clipped at a larger one.
Only version 1 has this filter, so it is only read.
"""

import numpy as np

from mscvideo._bitstream.entropy.number_lists import Topic, code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.operators.multiscale.data import Picture
from mscvideo._bitstream.values.hole_filling import fill_holes
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.vectors import (
    Vector,
    absolute,
    load,
    maximum,
    minimum,
    scale_down,
    store,
    zeros,
)

REACH = 4
OFFSETS = np.array([(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (0, REACH), (REACH, 0)])
TAPS = 2 * len(OFFSETS)
TAP_BITS = 6
_OFF, _SAME_TAPS, _NEW_TAPS = range(3)
_NO_TAPS = np.zeros(TAPS, np.int64)


def read(coder: Coder, picture: Picture, uncoded: np.ndarray, contexts: ContextState) -> np.ndarray:
    """Returns the filtered codes, which overwrite the picture's prediction."""
    mode = code_number(coder, Topic.DEBLOCKING_MODE, 0)
    if mode <= _OFF:
        return picture.codes
    taps = contexts.get("deblocking", _NO_TAPS)
    if mode >= _NEW_TAPS:
        change = _NO_TAPS.copy()
        code_numbers(coder, Topic.DEBLOCKING_TAPS, change)
        taps = contexts["deblocking"] = (taps + change).clip(-64, 64)
    return apply(fill_holes(picture.codes, uncoded), taps, picture.max_code, picture.qstep, picture.prediction)


def apply(codes: np.ndarray, taps: np.ndarray, max_code: int, qstep: int, out: np.ndarray) -> np.ndarray:
    """Returns the filtered codes, which may be in `out`. A margin of REACH is left as it is."""
    if codes.shape[1] <= 2 * REACH or codes.shape[2] < 2 * REACH + 8:
        return codes
    small, large = min(qstep >> 4, 1 << 19), min(3 * qstep >> 3, 1 << 19)
    for margin in np.s_[:, :REACH], np.s_[:, -REACH:], np.s_[..., :REACH], np.s_[..., -REACH:]:
        out[margin] = codes[margin]
    for plane, target in zip(codes, out, strict=True):
        _apply(plane, OFFSETS @ (plane.shape[1], 1), taps, small, large, max_code, target)
    return out


@step
def _clipped(difference: Vector, limit: Vector) -> Vector:
    return minimum(maximum(difference, 0 - limit), limit)


@step
def _tapered(difference: Vector, peak: int) -> Vector:
    """A difference as it is up to `peak`. Larger ones count for less, and from five times `peak` for nothing."""
    return _clipped(difference, maximum(peak + (peak >> 2) - (absolute(difference) >> 2), 0))


@step
def _tap_terms(plane: np.ndarray, at: int, offset: int, small: int, large: int) -> tuple[np.ndarray, np.ndarray]:
    """For eight pixels and one pair of neighbours: the sum of the tapered differences, and of the clipped ones."""
    one, other = (
        load(plane, at + offset) - load(plane, at),
        load(plane, at - offset) - load(plane, at),
    )
    return _tapered(one, small) + _tapered(other, small), _clipped(one, large) + _clipped(other, large)


@kernel
def _apply(
    plane: np.ndarray, offsets: np.ndarray, taps: np.ndarray, small: int, large: int, max_code: int, out: np.ndarray
) -> None:
    plane, offsets, taps, out = view((plane, offsets, taps, out))
    height, width = plane.shape
    for y in range(REACH, height - REACH):
        for x in range(REACH, width - REACH, 8):
            at, change = y * width + min(x, width - REACH - 8), zeros(plane)
            for place in range(TAPS // 2):
                near, far = _tap_terms(plane, at, offsets[place], small, large)
                change = change + (near * taps[2 * place] + far * taps[2 * place + 1])
            store(out, at, minimum(maximum(load(plane, at) + scale_down(change, TAP_BITS), 0), max_code))
