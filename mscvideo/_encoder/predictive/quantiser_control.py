"""Chooses the quantiser for each chunk of a group.

The previous one is kept for as long as it meets the target, since a new one would make still areas flicker.
"""

from mscvideo._bitstream.predictive.maps import MAX_ENTRIES
from mscvideo._container.records import Loss
from mscvideo._encoder.predictive import planning, table_cost
from mscvideo._encoder.predictive.error_target import WORST_FRAME, Clip, ErrorTarget, frame_losses
from mscvideo._encoder.predictive.histogram import merged
from mscvideo._encoder.predictive.quantisers import Binned, Quantiser
from mscvideo._encoder.tuning import ERROR_WINDOW
from mscvideo._workers import Workers

_MIN_GAIN = 1.02  # a new quantiser is worth its flicker if it uses this many times the old one's squared error
_HEADROOM = 0.993  # of the RMSE, aimed at so that the same quantiser keeps meeting it as the scene changes


class QuantiserControl:
    """With an RMSE, the error is budgeted over all of the group's chunks so far."""

    def __init__(self, low_latency: bool, workers: Workers) -> None:
        self._low_latency, self._workers = low_latency, workers
        self._target: ErrorTarget | None = None  # the previous chunk's
        self._squared = self._allowed = 0.0  # the group's squared error so far, and what the targets allowed

    def choose(self, clip: Clip, target: ErrorTarget, previous: Quantiser | None) -> Quantiser:
        """`previous` is the quantiser of the last frame that was coded."""
        kept = None if previous is None else self._carried_over(previous, clip, target)
        self._target = target
        rmse = target.rmse
        if rmse is None or (previous is None and not self._low_latency):
            return kept or planning.plan(clip, target, self._workers)
        losses = frame_losses(kept, clip, target.metric, self._workers) if kept else []
        if kept is None or not self._within_budget(losses, rmse) or not self._near_budget(losses, rmse):
            new = planning.plan(clip, target._replace(rmse=_HEADROOM * rmse), self._workers)
            new_losses = frame_losses(new, clip, target.metric, self._workers)
            closer = _MIN_GAIN * sum(losses, Loss()).squared < sum(new_losses, Loss()).squared
            if kept is None or closer or not self._within_budget(losses, rmse):
                kept, losses = new, new_losses
        self._squared += sum(loss.squared for loss in losses)
        self._allowed += sum(loss.samples for loss in losses) * rmse * rmse
        return kept

    def _carried_over(self, previous: Quantiser, clip: Clip, target: ErrorTarget) -> Quantiser | None:
        """The previous quantiser, adapted to the clip's values; None if it does not suit them or the target."""
        old = self._target
        if old is None or (target.bound, target.metric) != (old.bound, old.metric):
            return None
        if (target.rmse is None) != (old.rmse is None):
            return None
        histogram = merged(clip.histograms)
        if not isinstance(previous, Binned):
            return previous if histogram is None or target.bound else None
        if histogram is None:
            return None
        extended = previous.extended(histogram)
        if len(extended.keys) > MAX_ENTRIES:
            return None
        return extended if table_cost.fits(extended, histogram) else extended.pruned(histogram)

    def _within_budget(self, losses: list[Loss], rmse: float) -> bool:
        loss, worst = sum(losses, Loss()), max(loss.rmse for loss in losses)
        within = self._squared + loss.squared <= self._allowed + loss.samples * rmse * rmse
        return within and worst <= WORST_FRAME**0.5 * rmse

    def _near_budget(self, losses: list[Loss], rmse: float) -> bool:
        loss = sum(losses, Loss())
        return self._squared + loss.squared >= ERROR_WINDOW * (self._allowed + loss.samples * rmse * rmse)
