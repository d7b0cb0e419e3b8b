"""Chooses each doubtful pixel's candidate by its error and its bits, as the scan comes to it."""

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.geometry.camera import code_of
from mscvideo._bitstream.geometry.scan import RANK, Scan, first_doubt, take
from mscvideo._bitstream.geometry.selection import code_choice, list_candidates
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step

CLEAR_BITS = 8.0  # a candidate whose error is worth this much more than another's stands no chance


@step
def _choose(coder: Coder, scan: Scan, x: int, y: int, count: int, wanted: float, scale: float) -> int:
    best, least, next_least = 0, np.inf, np.inf
    for index in range(count):
        error = (code_of(scan.camera, scan.candidates[index, RANK]) - wanted) ** 2 * scale
        next_least = min(next_least, max(error, least))
        if error < least:
            best, least = index, error
    if next_least < least + CLEAR_BITS:
        limit, least, coder.state.measuring = least + CLEAR_BITS, np.inf, 1
        for index in range(count):
            coder.state.information = (code_of(scan.camera, scan.candidates[index, RANK]) - wanted) ** 2 * scale
            if coder.state.information < min(limit, least):
                code_choice(coder, scan, x, y, count, index)
                if coder.state.information < least:
                    best, least = index, coder.state.information
        coder.state.measuring = 0
    return best


@kernel
def write_selection(coder: Coder, scan: Scan, plane: np.ndarray, lambda_: float) -> None:
    coder, scan, plane = view((coder, scan, plane))
    for y in range(len(plane)):
        x = first_doubt(scan, y)
        while x < plane.shape[1]:
            count = list_candidates(scan, x, y)
            choice = _choose(coder, scan, x, y, count, np.float64(plane[y, x]), 1 / lambda_) if count > 1 else 0
            x = take(scan, x, y, code_choice(coder, scan, x, y, count, choice))
