"""Detects scene cuts, and decides when a stripe is coded both inter and intra. Doing so always halves the speed."""

import numpy as np

# Cut detection
_THUMBNAIL_STRIDE = 16  # pixels between the codes that are compared; closer ones take longer
_CUT_OVER_SPREAD = 0.5  # at a cut, codes change by more than this share of their mean deviation,
_CUT_OVER_NOISE = 2  # and by more than this many times the difference between adjacent pixels
_SIMILAR_SIZES = 1.3  # a larger ratio between successive sizes may be a cut that the thumbnail missed

# Inter sizes, as shares of an intra size
_SAFE_GAIN = 0.85  # of the last intra size: below it, and with no cut, intra is not tried
_CLEAR_GAIN = 0.96  # below it at a cut, the cut is taken for fast motion, which inter coding survives
_HARMLESS_GROWTH = 1.15  # the same with several runs, cut or not, while inter has gained little
_INTER_BIAS = 1.002  # up to it inter is chosen, since its models have learnt from more frames

_INTER_RETRY_PERIOD = 4  # while intra wins at cut after cut, inter is tried at one in this many


def similar_sizes(size: int, other: int) -> bool:
    return max(size, other) < _SIMILAR_SIZES * min(size, other)


class StripeModeDecision:
    """Chooses between inter and intra for one stripe. Call `detect_cut` first for each frame."""

    def __init__(self, several_runs: bool) -> None:
        self._several_runs = several_runs
        self.inter_failed = False  # whether it lost at the last frame, or did not clearly win at a cut
        self._thumbnail: np.ndarray | None = None
        self._cut = False
        self._inter_size = 0  # the previous frame's size if it was inter, and else 0
        self._intra_size = 0  # from the last intra trial
        self._inter_survives_cuts = False
        self._intra_run = 0  # cuts in a row at which intra won

    def detect_cut(self, codes: np.ndarray, hole_mask: np.ndarray) -> None:
        """Compare a sparse grid of a new frame's codes with the previous frame's."""
        rows = slice(None, None, _THUMBNAIL_STRIDE)
        pairs = np.arange(0, codes.shape[1] - 1, _THUMBNAIL_STRIDE) + np.arange(2)[:, None]
        before, self.inter_failed = self._thumbnail, False
        self._thumbnail = after = np.where(hole_mask[rows, pairs], np.nan, np.atleast_3d(codes)[rows, pairs, 0])
        self._cut = before is not None and _is_cut(before[:, 0], after[:, 0], after[:, 1])

    @property
    def should_try_inter(self) -> bool:
        return not self._cut or self._intra_run % _INTER_RETRY_PERIOD == 0

    def accept_inter_early(self, inter_size: int) -> bool:
        """Decide whether to take an inter result without trying intra."""
        steady = similar_sizes(inter_size, self._inter_size) and (self._inter_survives_cuts or not self._cut)
        # With several runs, many frames follow the first or lie far from their parents, and would all be coded twice.
        # Models that have not come to rely on their reference lose next to nothing by a useless one.
        harmless = self._several_runs and not 0 < self._inter_size < _SAFE_GAIN * self._intra_size
        steady |= harmless and inter_size < _HARMLESS_GROWTH * self._intra_size
        if accepted := steady or (not self._cut and inter_size < _SAFE_GAIN * self._intra_size):
            self._inter_size, self._intra_run = inter_size, 0
        return accepted

    def choose_inter(self, inter_size: int | None, intra_size: int) -> bool:
        """Decide whether to take inter rather than intra. `inter_size` is None if inter was not tried."""
        wins = inter_size is not None and inter_size <= _INTER_BIAS * intra_size
        self._inter_survives_cuts = self._cut and inter_size is not None and inter_size < _CLEAR_GAIN * intra_size
        self.inter_failed = not self._inter_survives_cuts if self._cut else inter_size is not None and not wins
        self._intra_run = self._intra_run + 1 if self._cut and not wins else 0
        self._inter_size, self._intra_size = inter_size if inter_size and wins else 0, intra_size
        return wins


def _is_cut(before: np.ndarray, after: np.ndarray, beside: np.ndarray) -> bool:
    """`beside` holds the right-hand neighbours of `after`. Holes are NaN."""
    if not (known := ~np.isnan(before + after + beside)).any():
        return False
    before, after, beside = before[known], after[known], beside[known]
    spread, noise = np.abs(after - after.mean()).sum(), np.abs(after - beside).sum()
    return bool(np.abs(after - before).sum() > max(_CUT_OVER_SPREAD * spread, _CUT_OVER_NOISE * noise))
