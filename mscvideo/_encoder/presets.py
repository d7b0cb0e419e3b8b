"""What each preset turns on."""

from math import inf
from typing import NamedTuple, TypeVar

from mscvideo._encoder.hybrid import effort
from mscvideo._settings import PRESETS

T = TypeVar("T")


class Cycles(NamedTuple):
    """A schedule of tonal optimisation: the finest grid level of each cycle."""

    unrounded: list[int]
    rounded: list[int]
    least_density: float = 0.0  # a level with a smaller share of corrected nodes is a segment's finest


def _repeated(*counts: int) -> list[int]:
    """So many cycles down to level 7, then so many to level 6, and so on. Those on coarse levels take little time."""
    return [7 - place for place, count in enumerate(counts) for _ in range(count)]


# Segments that carry a whole frame
_FULL_SHORT = Cycles(_repeated(1, 1, 2, 2, 2), [2, 0], 0.02)
_FULL_TRIAL = Cycles(_repeated(4, 4, 4, 4, 3), [2, 0], 0.002)
_FULL_USUAL = Cycles(_repeated(4, 4, 4, 4, 4, 3, 1), [2, 1, 0], 0.01)
_FULL_LONG = Cycles(_repeated(32, 32, 32, 24, 16, 8, 4), [4, 3, 3, 2, 2, 2, 1, 1, 0, 0])
# What a warped prediction leaves, which is sparse
_WARPED = Cycles(_repeated(1, 1, 2, 2, 2, 1), [2, 0], 0.002)
# A base layer, which needs no fine levels
_BASE_SHORT = Cycles(_repeated(1, 1, 2, 2), [3])
_BASE_USUAL = Cycles([6, 5, 4, 4, 3, 3, 2], [2, 2])
_BASE_LONG = Cycles(_repeated(6, 6, 6, 6, 6, 6), [2, 2, 2])


class Preset:
    def __init__(self, name: str) -> None:
        def pick(fast: T, medium: T, best: T) -> T:
            return (fast, medium, best)[PRESETS.index(name)]

        # fmt: off
        #                                   fast    medium  best
        # Method and mode decision
        self.segments_for_bound =      pick(False,  True,   True)   # try segments when only max_error is given
        self.guided_inter =            pick(False,  True,   True)   # try that mode, and warping, on hard edges
        self.exhaustive_modes =        pick(False,  False,  True)   # keep trying the modes that lost in the probe
        self.early_probe =             pick(True,   False,  False)  # beside a first frame whose mode is not in doubt
        self.least_probe_gain =        pick(0.25,   -inf,   -inf)   # among hard edges; with less, frames are intra
        self.halved_frames =           pick(0,      4,      8)      # a group up to this long may be tried as two
        self.lambda_tolerance =        pick(0.9,    0.9,    0.5)    # a larger drift of log lambda starts another pass
        self.max_unevenness =          pick(0.65,   0.4,    0.075)  # so does its variance; 0.1 costs 1 to 4% in bytes
        # Segmentation
        self.initial_region_jump =     pick(0.7,    0.33,   0.33)   # in sqrt(lambda); smaller jumps start merged
        self.refinement_passes =       pick(0,      2,      5)      # over the boundaries
        self.contour_rounds =          pick(0,      0,      2)      # of merging and rerouting by real costs
        self.still_contour_rounds =    pick(0,      4,      6)      # the same for a single picture
        self.routes =                  pick(0,      32,     48)     # that rerouting follows at once
        self.fast_models =             pick(True,   False,  False)  # for contours and mask data, with few features
        self.fast_lone_frames =        pick(False,  True,   False)  # those for noisy frames, if `keyint` is 1
        self.edge_filter =             pick(False,  True,   True)   # for a base layer
        # The paper's operators
        self.paper_tonal_rounds =      pick(2,      3,      24)
        self.paper_full_search =       pick(False,  False,  True)   # exact merging, and a finer parameter search

        #                                   fast            medium          best
        # Tonal optimisation
        self.full_cycles =             pick(_FULL_SHORT,    _FULL_USUAL,    _FULL_LONG)
        self.still_cycles =            pick(_FULL_SHORT,    _FULL_LONG,     _FULL_LONG)
        self.trial_cycles =            pick(_FULL_SHORT,    _FULL_TRIAL,    _FULL_USUAL)
        self.base_layer_cycles =       pick(_BASE_SHORT,    _BASE_USUAL,    _BASE_LONG)
        # Hybrid frames
        self.blocks =                  pick(effort.FAST,    effort.MEDIUM,  effort.BEST)
        self.rough_blocks =            pick(effort.FAST,    effort.ROUGH,   effort.MEDIUM)
        # The predictive method
        self.sample_model =            pick("fast",         "full",         "extended")
        self.bounded_model =           pick("fast",         "extended",     "extended") # bins take fewer decisions
        self.deep_stills =             pick(False,          True,           True)       # the deep model, for a still
        self.dense_video =             pick(False,          True,           True)       # the dense model, for noise
        # fmt: on

        # Guided inter and warped frames, which `fast` never codes
        thorough = name == "best"
        self.motion_noise_bits = 0.1 if thorough else 4.0  # cells with less error are left out of the search
        self.warped_region_jump = 0.33 if thorough else 0.5  # as `initial_region_jump`, in a warped frame's residual
        self.warped_cycles = _FULL_LONG if thorough else _WARPED
