"""Fills a frame's holes, so that filters and motion compensation meet no gap."""

import numpy as np

from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


def fill_holes(codes: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """In place: each hole takes the code on its left, or in the first column the one above it. Returns `codes`."""
    if has_holes(hole_mask):
        _fill(codes, hole_mask)
    return codes


@kernel
def _fill(codes: np.ndarray, hole_mask: np.ndarray) -> None:
    codes, hole_mask = view((codes, hole_mask))
    for channel in range(len(codes)):
        plane = codes[channel]
        for y in range(plane.shape[0]):
            last = plane[y - 1, 0] if y else 0
            for x in range(plane.shape[1]):
                last = last if hole_mask[y, x] else plane[y, x]
                plane[y, x] = last
