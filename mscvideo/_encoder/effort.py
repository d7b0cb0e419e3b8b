"""What each preset turns on."""

from dataclasses import dataclass

import numpy as np

from mscvideo._operators.multiscale.tonal import schedule
from mscvideo._segmentation.merging import Prices


@dataclass
class Effort:
    cycles: np.ndarray  # of tonal optimisation
    textured_cycles: np.ndarray  # the same where cosine blocks take care of the finest levels
    refinement: int = 2  # passes over the boundaries
    prices: Prices = Prices()
    texture: bool = True
    thorough: bool = False  # try every mode on every frame, and repeat the rate search until all frames share a lambda
    sketch: int = 4
    rseg: float = 2.0
    q: float = 4.0
    tex_hard: bool = True


EFFORTS = {
    "fast": Effort(schedule([5, 4, 3], [2, 0]), schedule([5, 4, 3], [2]), 0),
    "medium": Effort(
        schedule([7, 6, 5, 5, 4, 4, 3, 3, 3, 2, 2, 2, 1, 1], [1, 1, 0]), schedule([6, 5, 4, 4, 3, 3, 2], [2, 2])
    ),
    "best": Effort(
        schedule(sorted([7, 6, 5, 4, 3, 2, 1] * 8)[::-1], [1, 1, 0, 0]),
        schedule(sorted([7, 6, 5, 4, 3, 2] * 6)[::-1], [2, 2, 2]),
        5,
        thorough=True,
    ),
}
