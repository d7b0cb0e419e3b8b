"""Fits the few numbers that retouch a frame: its tone curve, and the taps of its two filters."""

import numpy as np

from mscvideo._encoder import fitting
from mscvideo._motion import polish, tone
from mscvideo._motion.prediction import Taps
from mscvideo._texture import smoothing


class Retoucher:
    def __init__(self, planes: np.ndarray, absent: np.ndarray, weight: float, quantum: int, edges: bool) -> None:
        """`weight` is lambda. Without `edges`, the edge filter is never advised."""
        self._planes, self._absent, self._weight, self._quantum, self._edges = planes, absent, weight, quantum, edges
        self.used = False  # whether a curve or an edge filter was advised

    def curve(self, channel: int, plane: np.ndarray) -> np.ndarray:
        system, pulls = tone.equations(self._planes[channel], plane, self._absent, 2 * self._weight**0.5)
        ramps = tone.RAMPS * float(tone.unit(self._quantum))
        numbers = fitting.whole_numbers(ramps.T @ system @ ramps / self._weight, ramps.T @ pulls / self._weight, 1)
        self.used |= bool(numbers.any())
        return numbers

    def taps(self, channel: int, plane: np.ndarray) -> Taps | None:
        if not self._edges:
            return None
        cells = polish.find(plane, self._quantum)
        systems = polish.equations(self._planes[channel], plane, self._absent, cells) / self._weight
        taps = np.array([fitting.whole_numbers(rows[:, : polish.TAPS], rows[:, polish.TAPS], 4) for rows in systems])
        self.used |= bool(taps.any())
        return Taps(taps, cells) if taps.any() else None

    def smoothing(self, codes: np.ndarray, last: np.ndarray) -> np.ndarray | None:
        """The change from the last taps, or None if the frame is best left unfiltered."""
        system, pulls = (
            terms / self._weight for terms in smoothing.equations(self._planes, codes, self._absent, self._quantum)
        )
        change = fitting.whole_numbers(system, pulls - system @ last, 3)
        taps = last + change
        return change if 2 * pulls @ taps - taps @ system @ taps > 4 + 5 * np.count_nonzero(change) else None
