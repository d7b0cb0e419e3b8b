"""Says when to code a stripe both ways, going on and starting afresh. To do so always would halve the speed."""

import numpy as np

_CLEAR_GAIN, _SAFE_GAIN = 0.96, 0.85  # sizes, as shares of starting afresh
_PATIENCE = 4  # cuts in a row after which going on gets another chance


def alike(size: int, other: int) -> bool:
    """A larger change of size may be a cut."""
    return max(size, other) < 1.3 * min(size, other)


class CutWatch:
    def __init__(self) -> None:
        self.doubts = 0  # frames for which going on did not clearly pay
        self._glimpse: np.ndarray | None = None
        self._cut = False
        self._usual = 0  # the last size, if going on is known to pay
        self._fresh = 0  # the last size from a fresh start
        self._survives_cuts = False  # going on paid clearly although the picture changed, as in some fast motion
        self._fresh_run = 0  # cuts in a row at which it did not pay

    def look(self, codes: np.ndarray, hole_mask: np.ndarray) -> None:
        """Compare a few of a new frame's codes with the last frame's."""
        pairs = np.arange(0, codes.shape[1] - 1, 16) + np.arange(2)[:, None]
        before = self._glimpse
        self._glimpse = after = np.where(hole_mask[::16, pairs], np.nan, np.atleast_3d(codes)[::16, pairs, 0])
        self._cut = before is not None and _changed(before[:, 0], after[:, 0], after[:, 1])

    @property
    def worth_going_on(self) -> bool:
        return not self._cut or self._fresh_run % _PATIENCE == 0

    def accepts(self, size: int) -> bool:
        """Whether going on, which gave this size, needs no rival."""
        steady = alike(size, self._usual) and (self._survives_cuts or not self._cut)
        if accepted := steady or (not self._cut and size < _SAFE_GAIN * self._fresh):
            self._usual, self._fresh_run = size, 0
        return accepted

    def prefers(self, size: int | None, fresh: int) -> bool:
        """Whether going on, if it was tried, is to be taken rather than a fresh start."""
        pays = size is not None and size <= 1.002 * fresh
        self._survives_cuts = self._cut and size is not None and size < _CLEAR_GAIN * fresh
        self.doubts += not self._survives_cuts if self._cut else size is not None and not pays
        self._fresh_run = self._fresh_run + 1 if self._cut and not pays else 0
        self._usual, self._fresh = size if size and pays else 0, fresh
        return pays


def _changed(before: np.ndarray, after: np.ndarray, beside: np.ndarray) -> bool:
    """By much of the picture's range, and by more than its noise. Holes are NaN."""
    if not (known := ~np.isnan(before + after + beside)).any():
        return False
    before, after, beside = before[known], after[known], beside[known]
    spread, noise = np.abs(after - after.mean()).sum(), np.abs(after - beside).sum()
    return bool(np.abs(after - before).sum() > max(spread / 2, 2 * noise))
