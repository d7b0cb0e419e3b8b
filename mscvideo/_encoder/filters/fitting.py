"""Fits the few numbers that retouch a frame: its tone curve, and the taps of its two filters."""

import numpy as np

from mscvideo._bitstream.filters import deblocking, edge_filter
from mscvideo._bitstream.motion import weighted_prediction
from mscvideo._bitstream.motion.prediction import Taps
from mscvideo._encoder.filters import least_squares


class Retoucher:
    def __init__(self, planes: np.ndarray, absent: np.ndarray, weight: float, quantum: int, edges: bool) -> None:
        """`weight` is lambda. Without `edges`, the edge filter is never advised."""
        self._planes, self._absent, self._weight, self._quantum, self._edges = planes, absent, weight, quantum, edges
        self.used = False  # whether a curve or an edge filter was advised

    def curve(self, channel: int, plane: np.ndarray) -> np.ndarray:
        system, pulls = weighted_prediction.equations(self._planes[channel], plane, self._absent, 2 * self._weight**0.5)
        ramps = weighted_prediction.RAMPS * float(weighted_prediction.unit(self._quantum))
        numbers = least_squares.whole_numbers(
            ramps.T @ system @ ramps / self._weight, ramps.T @ pulls / self._weight, 1
        )
        self.used |= bool(numbers.any())
        return numbers

    def taps(self, channel: int, plane: np.ndarray) -> Taps | None:
        if not self._edges:
            return None
        cells = edge_filter.find(plane, self._quantum)
        systems = edge_filter.equations(self._planes[channel], plane, self._absent, cells) / self._weight
        taps = np.array(
            [least_squares.whole_numbers(rows[:, : edge_filter.TAPS], rows[:, edge_filter.TAPS], 4) for rows in systems]
        )
        self.used |= bool(taps.any())
        return Taps(taps, cells) if taps.any() else None

    def smoothing(self, codes: np.ndarray, last: np.ndarray) -> np.ndarray | None:
        """The change from the last taps, or None if the frame is best left unfiltered."""
        system, pulls = (
            terms / self._weight for terms in deblocking.equations(self._planes, codes, self._absent, self._quantum)
        )
        change = least_squares.whole_numbers(system, pulls - system @ last, 3)
        taps = last + change
        return change if 2 * pulls @ taps - taps @ system @ taps > 4 + 5 * np.count_nonzero(change) else None
