"""Plans new quantisers for a clip: one for all its frames, or one for each scene."""

from mscvideo._encoder.predictive import bin_search, qstep_search
from mscvideo._encoder.predictive.error_target import Clip, ErrorTarget
from mscvideo._encoder.predictive.histogram import merged
from mscvideo._encoder.predictive.quantisers import Binned, Quantiser
from mscvideo._encoder.predictive.table_cost import fits
from mscvideo._workers import Workers


def plan(clip: Clip, target: ErrorTarget, workers: Workers) -> Quantiser:
    """One quantiser that meets the target on all the frames."""
    if (histogram := merged(clip.histograms)) is None:
        return qstep_search.search(clip, target, workers)
    if target.rmse is None:
        return bin_search.for_bound(histogram, target)
    return bin_search.for_rmse(clip, histogram, target, workers)


def plan_by_scene(shared: Quantiser, clip: Clip, target: ErrorTarget, workers: Workers) -> list[Quantiser] | None:
    """A quantiser for each frame, if the frames use such different values that this may beat the shared one."""
    if not isinstance(shared, Binned):
        if target.rmse is not None or not any(clip.histograms):
            return None
        singles = [Clip([frame], [histogram]) for frame, histogram in zip(*clip, strict=True)]
        return [plan(single, target, workers) if single.histograms[0] else shared for single in singles]
    histograms = [histogram for histogram in clip.histograms if histogram is not None]
    if all(fits(shared, histogram) for histogram in histograms):
        return None
    # A scene grows for as long as one table suits both its first frame and its newest.
    chosen: list[Quantiser] = []
    scene, current = [histograms[0]], shared.pruned(histograms[0])
    for histogram in histograms[1:]:
        wider = current.extended(histogram)
        if fits(wider, histogram) and fits(wider, scene[0]):
            scene, current = [*scene, histogram], wider
        else:
            chosen += [current] * len(scene)
            scene, current = [histogram], shared.pruned(histogram)
    return chosen + [current] * len(scene)
