"""Fits the taps of the edge filter."""

import numpy as np

from mscvideo._bitstream.filters.edge_filter import (
    CELL,
    DIRECTION,
    DIRECTIONS,
    INDEX,
    SYMMETRY,
    TAP_ONE,
    TAPS,
    EdgeFilter,
    find_cells,
    tap_offsets,
)
from mscvideo._encoder.filters.least_squares import fit_integers
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32
from mscvideo._jit.vectors import load, store

_ROUNDS = 4  # of reweighting; few of the 18 taps of a direction are worth their bits
_LANES = 8
_ROW = 3 * _LANES  # an equation: its TAPS terms and its right-hand side, padded to whole vectors


def fit_edge_filter(
    wanted: np.ndarray, prediction: np.ndarray, uncoded: np.ndarray, lambda_: float, qstep: int
) -> EdgeFilter | None:
    """One channel's filter, or None if it would not pay."""
    cells, width = find_cells(prediction, qstep), prediction.shape[1]
    sums, terms = np.zeros((DIRECTIONS, TAPS, _ROW), np.float32), np.zeros(_ROW, np.float32)
    _add_equations(wanted.ravel(), prediction.ravel(), uncoded.ravel(), width, cells, tap_offsets(width), terms, sums)
    taps = np.array([fit_integers(rows[:, :TAPS], rows[:, TAPS], _ROUNDS) for rows in sums.astype(float) / lambda_])
    return EdgeFilter(taps, cells) if taps.any() else None


@kernel
def _add_equations(
    wanted: np.ndarray,
    plane: np.ndarray,
    uncoded: np.ndarray,
    width: int,
    cells: np.ndarray,
    places: np.ndarray,
    terms: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The taps' normal equations, for each direction."""
    wanted, plane, uncoded, cells, places, terms, sums = view((wanted, plane, uncoded, cells, places, terms, sums))
    for cell in range(len(cells)):
        reach, system = places[cells[cell, SYMMETRY]], sums[cells[cell, DIRECTION]]
        for pixel in range(CELL**2):
            at = cells[cell, INDEX] + pixel // CELL * width + pixel % CELL
            if not uncoded[at]:
                for tap in range(TAPS):
                    terms[tap] = f32(plane[at + reach[tap]] + plane[at - reach[tap]] - 2 * plane[at]) * f32(1 / TAP_ONE)
                terms[TAPS] = wanted[at] - f32(plane[at])
                a, b, c = load(terms, 0), load(terms, _LANES), load(terms, 2 * _LANES)
                for tap in range(TAPS):
                    store(system, _ROW * tap, load(system, _ROW * tap) + a * terms[tap])
                    store(system, _ROW * tap + _LANES, load(system, _ROW * tap + _LANES) + b * terms[tap])
                    store(system, _ROW * tap + 2 * _LANES, load(system, _ROW * tap + 2 * _LANES) + c * terms[tap])
