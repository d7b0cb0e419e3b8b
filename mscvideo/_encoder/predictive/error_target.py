"""The error that a quantiser may make on some frames, and the error that it makes."""

from typing import NamedTuple

import numpy as np

from mscvideo._container.records import Loss
from mscvideo._encoder.distortion import distance
from mscvideo._encoder.predictive.error_metric import ErrorMetric
from mscvideo._encoder.predictive.histogram import Histogram
from mscvideo._encoder.predictive.quantisers import Binned, Quantiser, loss_of
from mscvideo._invalid import find_holes, valid_samples
from mscvideo._workers import Workers

WORST_FRAME = 1.99  # times the target's mean squared error: no frame may be 3 dB worse than the target
_ROUNDING_MARGIN = 1 + 1e-9  # so that the target still holds when the errors are summed in another order


class ErrorTarget(NamedTuple):
    bound: float  # on each sample's error; infinite if there is none, and 0 for lossless
    rmse: float | None
    metric: ErrorMetric


class Clip(NamedTuple):
    """The frames of one chunk, each with its histogram if it has one."""

    frames: list[np.ndarray]
    histograms: list[Histogram | None]


def frame_losses(quantiser: Quantiser, clip: Clip, metric: ErrorMetric, workers: Workers) -> list[Loss]:
    """Each frame's error in the metric."""
    if isinstance(quantiser, Binned):
        return [quantiser.loss(histogram, metric.domain) for histogram in clip.histograms if histogram is not None]

    def measure(frame: np.ndarray) -> Loss:
        hole_mask = find_holes(frame, metric.invalid)
        decoded = quantiser.quantise(frame, hole_mask).decoded
        assert decoded is not None
        return loss_of(valid_samples(distance(frame, decoded, metric.domain), hole_mask))

    return workers.map(measure, clip.frames)


def error_share(losses: list[Loss], rmse: float) -> float:
    """The share of the allowed squared error that is used: by all the frames or by the worst, whichever is more."""
    with np.errstate(all="ignore"):
        overall, worst = np.square(np.array([sum(losses, Loss()).rmse, max(loss.rmse for loss in losses)]) / rmse)
    return max(overall, worst / WORST_FRAME) * _ROUNDING_MARGIN
