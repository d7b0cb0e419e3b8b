"""Finds the uniform quantiser's step that meets an error bound or an RMSE, for floats that have no histogram."""

from fractions import Fraction

import numpy as np

from mscvideo._bitstream.predictive.maps import Lattice
from mscvideo._bitstream.values.domain import Domain
from mscvideo._encoder.distortion import distance, radius_in_domain
from mscvideo._encoder.predictive.error_target import Clip, ErrorTarget, error_share, frame_losses
from mscvideo._encoder.predictive.quantisers import Exact, Uniform
from mscvideo._encoder.rate_control import bisection
from mscvideo._invalid import is_invalid
from mscvideo._workers import Workers

_PROBE_SAMPLES = 4096  # from each frame, to estimate magnitudes and float spacings; more would take longer to sort
_COVERED = Fraction(99, 100)  # the share of samples that the step must suit; the rest may need patches
_CODE_LIMIT = 2**31  # codes are int32
_LARGEST_BOUND = 1e300  # stands in for no bound, and keeps the step finite
_MIN_MARGIN = 1 / 128  # of the bound, taken off the step: a slightly finer step costs less than patches
_MIN_LOG_QSTEP = 1e-7  # the format's exponential is not precise enough for a finer step
_QSTEP_PER_RMSE = 3.43  # the first guess: just under sqrt(12), at which a uniform error would meet the RMSE exactly


def search(clip: Clip, target: ErrorTarget, workers: Workers) -> Uniform | Exact:
    """The coarsest quantiser that meets the target. It is lossless where that would need too fine a step."""
    metric = target.metric
    if target.bound == 0:
        return Exact()
    probe = np.concatenate([frame.ravel()[:: frame.size // _PROBE_SAMPLES | 1] for frame in clip.frames])
    probe = np.append(probe[~is_invalid(probe, metric.invalid)], metric.dtype.type(1))[: max(len(probe), 1)]
    magnitudes = np.sort(np.abs(metric.measure(probe)))
    spacings = np.sort(distance(probe, np.nextafter(probe, metric.dtype.type(np.inf)), metric.domain))
    high = int(len(probe) * _COVERED)
    zero_is_hole = bool(is_invalid(np.zeros(1, metric.dtype), metric.invalid)[0])
    halves = metric.domain == Domain.INVERSE or (metric.domain == Domain.LINEAR and zero_is_hole)

    def quantiser(qstep: float) -> Uniform | Exact:
        if not spacings[len(probe) // 2] < qstep or not magnitudes[high] < qstep * _CODE_LIMIT:
            return Exact()
        if metric.domain == Domain.LOG and qstep < _MIN_LOG_QSTEP:
            return Exact()
        return Uniform(Lattice(qstep, metric.domain, halves), min(target.bound, qstep), metric)

    # Rounding to the dtype adds up to half the floats' spacing to the error, but cannot more than double it.
    bound = radius_in_domain(min(target.bound, _LARGEST_BOUND), metric.domain)
    max_qstep = float(max(2 * bound - max(spacings[high], bound * _MIN_MARGIN), bound))
    if (rmse := target.rmse) is None:
        return quantiser(max_qstep)

    def share(qstep: float) -> float:
        return error_share(frame_losses(quantiser(qstep), clip, metric, workers), rmse)

    return quantiser(bisection.search(share, _QSTEP_PER_RMSE * rmse, max_qstep)[0])
