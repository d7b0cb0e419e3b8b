"""What each preset turns on."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.parameters import Mode
from mscvideo._encoder.motion.search import Depth
from mscvideo._encoder.segmentation.merging import MergeCosts
from mscvideo._encoder.tonal.optimisation import schedule


class Effort(NamedTuple):
    cycles: np.ndarray  # of tonal optimisation
    sketch_cycles: np.ndarray
    coarse_cycles: np.ndarray  # where cosine blocks take care of the finer levels
    refinement: int  # passes over the boundaries
    motion: Depth
    prices: MergeCosts = MergeCosts()
    aspect: int = 1  # of cosine blocks
    edge_filter: int = 3  # on sketches unless negative, and on soft predictions up to this depth
    smoothing: bool = True
    predictions: tuple[Mode, ...] = (Mode.RESIDUAL, Mode.GUIDED)  # to try on frames with hard edges
    brief: bool = False
    tolerance: float = 0.9  # how far the frames' levels may differ before the group is coded again
    thorough: bool = False  # try every way on every frame


EFFORTS = {
    "fast": Effort(
        schedule([5, 4, 3], [2, 0]),
        schedule([5, 4], [3]),
        schedule([], [5]),
        0,
        Depth(1, 5.0, False),
        prices=MergeCosts(initial_region_jump=0.7),
        aspect=0,
        smoothing=False,
        edge_filter=-1,
        predictions=(),
        brief=True,
    ),
    "medium": Effort(
        schedule([7, 6, 5, 5, 4, 4, 3, 3, 3, 2, 2, 2, 1, 1], [1, 1, 0]),
        schedule([6, 5, 4, 4, 3, 3, 2], [2, 2]),
        schedule([6, 6, 5, 5], [5, 5]),
        2,
        Depth(0, 4.0, True),
    ),
    "best": Effort(
        schedule(sorted([7, 6, 5, 4, 3, 2, 1] * 8)[::-1], [1, 1, 0, 0]),
        schedule(sorted([7, 6, 5, 4, 3, 2] * 6)[::-1], [2, 2, 2]),
        schedule([7, 6, 6, 5, 5], [5, 5]),
        5,
        Depth(0, 0.1, True),
        aspect=3,
        edge_filter=5,
        tolerance=0.5,
        thorough=True,
    ),
}
