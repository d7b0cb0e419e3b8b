"""Finds a frame's segments: region merging and refinement by estimates, then rounds that use real surfaces and bits."""

import numpy as np

from mscvideo._bitstream.frame_streams import Contours, StreamWriter
from mscvideo._bitstream.operators.multiscale import mask_data
from mscvideo._bitstream.operators.multiscale.data import Picture
from mscvideo._bitstream.parameters import Parameters
from mscvideo._container.records import Stream
from mscvideo._encoder.analysis import curved_share
from mscvideo._encoder.presets import Preset
from mscvideo._encoder.segmentation import merging, refinement
from mscvideo._encoder.segmentation.label_images import renumber, to_cracks
from mscvideo._encoder.tonal.bases import segment_writer
from mscvideo._encoder.tonal.optimisation import optimise
from mscvideo._encoder.tuning import FrameCoding, Noise
from mscvideo._jit.fork import delay_fork

QUICK_COSTS = merging.MergeCosts()
CAUTIOUS_COSTS = merging.MergeCosts(crack_bits=0.8, crease_bits=1.0)  # a later round can still merge
SEGMENT_COSTS = merging.MergeCosts(boundary_bits=2.0)


def find_contours(
    planes: np.ndarray,
    uncoded: np.ndarray,
    parameters: Parameters,
    lambda_: float,
    preset: Preset,
    ridge: float | None,
    warped: bool,
) -> Contours:
    """With a `ridge` for the plane fits, this is the thorough search of a single picture."""
    rounds = preset.contour_rounds if ridge is None else preset.still_contour_rounds
    jump = preset.initial_region_jump
    if warped:  # on so sparse a residual, rounds cost bytes
        rounds, jump = 0, preset.warped_region_jump
    costs = CAUTIOUS_COSTS if rounds else QUICK_COSTS
    if not (rounds or warped):
        costs = costs._replace(crack_bits=costs.crack_bits + _noise_bits(planes, lambda_))
    costs = costs._replace(initial_region_jump=jump, ridge=ridge or costs.ridge)
    labels = merging.merge(planes, uncoded, lambda_, costs)
    if preset.refinement_passes:
        refinement.refine(labels, planes, lambda_, preset.refinement_passes)
    for left in range(rounds, 0, -1):
        with delay_fork():
            from mscvideo._encoder.segmentation.borders import measure_borders
            from mscvideo._encoder.segmentation.rerouting import reroute

        owners = renumber(labels)
        labels, surfaces = owners.copy(), _surfaces(planes, owners, parameters, lambda_, preset)
        if left < rounds or left == 1:  # a boundary is first given the chance to become cheap
            merging.merge_again(labels, planes, lambda_, measure_borders(owners, surfaces, lambda_), SEGMENT_COSTS)
        reroute(labels, planes, surfaces, owners, lambda_, preset.routes, left % 2 == 0)
    return Contours.of(to_cracks(labels), uncoded)


def _noise_bits(planes: np.ndarray, lambda_: float) -> float:
    """What a crack is charged besides. Near the noise or the samples' rounding, merging takes those for jumps."""
    return min(max(Noise.CRACK_BITS * (curved_share(planes, lambda_) - Noise.CLEAN_SHARE), 0.0), Noise.MAX_CRACK_BITS)


def _surfaces(
    planes: np.ndarray, labels: np.ndarray, parameters: Parameters, lambda_: float, preset: Preset
) -> np.ndarray:
    """What a decoder would make of these segments."""
    segments = Contours.of(to_cracks(labels), labels < 0).segments
    qstep = max(round(FrameCoding.SEGMENT_QSTEP * lambda_**0.5), 1)
    picture = Picture.blank(planes.shape, None, parameters.scale.max_code, qstep)
    writer = segment_writer(optimise(planes, segments, picture, lambda_, preset.trial_cycles))
    mask_data.code(StreamWriter(parameters, planes.size).open(Stream.MASK, {}), segments, picture, writer)
    return picture.codes
