"""The last step of a predicted frame: a filter for the seams that blocks leave, with taps that the encoder fits.

Each tap weighs a pixel's differences from two opposite neighbours. Differences are limited first, so edges stay: for
half of the taps to a small size and falling to nothing past it, and for the other half to a larger one.
"""

import numpy as np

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
    to_float,
    zeros,
)

REACH = 4
_PLACES = np.array([(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (0, REACH), (REACH, 0)])
TAPS = 2 * len(_PLACES)
TAP_BITS = 6
_SAMPLED_ROWS = 5


def _limits(quantum: int) -> tuple[int, int]:
    return min(quantum >> 4, 1 << 19), min(3 * quantum >> 3, 1 << 19)


def fits(plane: np.ndarray) -> bool:
    return plane.shape[0] > 2 * REACH and plane.shape[1] >= 2 * REACH + 8


def smooth(codes: np.ndarray, taps: np.ndarray, top: int, quantum: int, out: np.ndarray) -> np.ndarray:
    """Returns the filtered codes, which may be in `out`. A margin of REACH is left as it is."""
    if not fits(codes[0]):
        return codes
    for margin in np.s_[:, :REACH], np.s_[:, -REACH:], np.s_[..., :REACH], np.s_[..., -REACH:]:
        out[margin] = codes[margin]
    for plane, target in zip(codes, out, strict=True):
        _smooth(plane, _PLACES @ (plane.shape[1], 1), taps, *_limits(quantum), top, target)
    return out


def equations(
    wanted: np.ndarray, codes: np.ndarray, hole_mask: np.ndarray, quantum: int
) -> tuple[np.ndarray, np.ndarray]:
    """The normal equations of the taps, estimated from some of the rows."""
    sums, terms = np.zeros((TAPS, TAPS + 1, 8), np.float32), np.zeros((TAPS + 1, 8), np.float32)
    valid = np.logical_not(hole_mask[REACH::_SAMPLED_ROWS]).astype(np.float32)
    for goal, plane in zip(wanted, codes, strict=True):
        if fits(plane):
            _add_equations(goal, plane, valid, _PLACES @ (plane.shape[1], 1), *_limits(quantum), terms, sums)
    system = sums.sum(2, dtype=float) * _SAMPLED_ROWS
    return (system[:, :-1] + np.triu(system[:, :-1], 1).T) / 4**TAP_BITS, system[:, -1] / 2**TAP_BITS


@step
def _clipped(difference: Vector, limit: Vector) -> Vector:
    return minimum(maximum(difference, 0 - limit), limit)


@step
def _tapered(difference: Vector, peak: int) -> Vector:
    """A difference as it is up to `peak`. Larger ones count for less, and from five times `peak` for nothing."""
    return _clipped(difference, maximum(peak + (peak >> 2) - (absolute(difference) >> 2), 0))


@step
def _terms(plane: np.ndarray, at: int, offset: int, small: int, large: int) -> tuple[np.ndarray, np.ndarray]:
    one, other = (
        load(plane, at + offset) - load(plane, at),
        load(plane, at - offset) - load(plane, at),
    )
    return _tapered(one, small) + _tapered(other, small), _clipped(one, large) + _clipped(other, large)


@kernel
def _smooth(
    plane: np.ndarray, offsets: np.ndarray, taps: np.ndarray, small: int, large: int, top: int, out: np.ndarray
) -> None:
    plane, offsets, taps, out = view((plane, offsets, taps, out))
    height, width = plane.shape
    for y in range(REACH, height - REACH):
        for x in range(REACH, width - REACH, 8):
            at, change = y * width + min(x, width - REACH - 8), zeros(plane)
            for place in range(TAPS // 2):
                near, far = _terms(plane, at, offsets[place], small, large)
                change = change + (near * taps[2 * place] + far * taps[2 * place + 1])
            store(out, at, minimum(maximum(load(plane, at) + scale_down(change, TAP_BITS), 0), top))


@kernel
def _add_equations(
    wanted: np.ndarray,
    plane: np.ndarray,
    valid: np.ndarray,
    offsets: np.ndarray,
    small: int,
    large: int,
    terms: np.ndarray,
    sums: np.ndarray,
) -> None:
    wanted, plane, valid, offsets, terms, sums = view((wanted, plane, valid, offsets, terms, sums))
    height, width = plane.shape
    for y in range(REACH, height - REACH, _SAMPLED_ROWS):
        for x in range(REACH, width - REACH - 7, 8):
            at, counts = y * width + x, load(valid, (y - REACH) // _SAMPLED_ROWS * width + x)
            for place in range(TAPS // 2):
                near, far = _terms(plane, at, offsets[place], small, large)
                store(terms, 16 * place, to_float(near) * counts)
                store(terms, 16 * place + 8, to_float(far) * counts)
            store(terms, 8 * TAPS, load(wanted, at) - to_float(load(plane, at)))
            for tap in range(TAPS):
                for other in range(tap, TAPS + 1):
                    cell = 8 * (tap * (TAPS + 1) + other)
                    store(sums, cell, load(sums, cell) + load(terms, 8 * tap) * load(terms, 8 * other))
