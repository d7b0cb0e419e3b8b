"""Fits the taps of the deblocking filter."""

import numpy as np

from mscvideo._bitstream.filters.deblocking import OFFSETS, REACH, TAP_BITS, TAPS, fits, limits, tap_terms
from mscvideo._encoder.filters.least_squares import fit_integers
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.vectors import load, store, to_float

_SAMPLED_ROWS = 5  # one row in five is enough; being odd, it meets every row of a block
_ROUNDS = 3  # of reweighting
_FILTER_BITS, _CHANGE_BITS = 4, 5  # the gain that the filter must bring: for being on, and for each tap that changes
_LANES = 8


def fit_deblocking(
    wanted: np.ndarray, codes: np.ndarray, uncoded: np.ndarray, lambda_: float, qstep: int, inherited: np.ndarray
) -> np.ndarray | None:
    """The change from the inherited taps, or None if the frame is best left unfiltered."""
    system, rhs = (terms / lambda_ for terms in equations(wanted, codes, uncoded, qstep))
    change = fit_integers(system, rhs - system @ inherited, _ROUNDS)
    taps = inherited + change
    gain = 2 * rhs @ taps - taps @ system @ taps
    return change if gain > _FILTER_BITS + _CHANGE_BITS * np.count_nonzero(change) else None


def equations(wanted: np.ndarray, codes: np.ndarray, uncoded: np.ndarray, qstep: int) -> tuple[np.ndarray, np.ndarray]:
    """The taps' normal equations, estimated from some of the rows."""
    sums, terms = np.zeros((TAPS, TAPS + 1, _LANES), np.float32), np.zeros((TAPS + 1, _LANES), np.float32)
    valid = np.logical_not(uncoded[REACH::_SAMPLED_ROWS]).astype(np.float32)
    for goal, plane in zip(wanted, codes, strict=True):
        if fits(plane):
            _add_equations(goal, plane, valid, OFFSETS @ (plane.shape[1], 1), *limits(qstep), terms, sums)
    system = sums.sum(2, dtype=float) * _SAMPLED_ROWS
    return (system[:, :-1] + np.triu(system[:, :-1], 1).T) / 4**TAP_BITS, system[:, -1] / 2**TAP_BITS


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
        for x in range(REACH, width - REACH - _LANES + 1, _LANES):
            at, counts = y * width + x, load(valid, (y - REACH) // _SAMPLED_ROWS * width + x)
            for place in range(TAPS // 2):
                near, far = tap_terms(plane, at, offsets[place], small, large)
                store(terms, 2 * _LANES * place, to_float(near) * counts)
                store(terms, 2 * _LANES * place + _LANES, to_float(far) * counts)
            store(terms, _LANES * TAPS, load(wanted, at) - to_float(load(plane, at)))
            for tap in range(TAPS):
                for other in range(tap, TAPS + 1):
                    cell = _LANES * (tap * (TAPS + 1) + other)
                    store(sums, cell, load(sums, cell) + load(terms, _LANES * tap) * load(terms, _LANES * other))
