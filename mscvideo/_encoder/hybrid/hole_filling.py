"""Continues a source plane smoothly into its holes, so that their rims cost a hybrid frame no bits."""

import numpy as np

from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


def filled_codes(plane: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """The plane as int32. Its holes, which must be 0, are filled from ever coarser means of the rest."""
    if has_holes(hole_mask):
        plane = plane.copy()
        _push_and_pull(plane, (~hole_mask).astype(np.float32))
    return plane.astype(np.int32)


def _push_and_pull(sums: np.ndarray, counts: np.ndarray) -> None:
    """Turn sums into means, in place. Where the count is 0, interpolate the next coarser level."""
    coarse = np.zeros((2, *(-(-side // 2) for side in sums.shape)), np.float32)
    if sums.size > 1 and not counts.all():
        _push(sums, counts, coarse)
        _push_and_pull(coarse[0], coarse[1])
    _pull(sums, counts, coarse[0])


@kernel
def _push(sums: np.ndarray, counts: np.ndarray, coarse: np.ndarray) -> None:
    sums, counts, coarse = view((sums, counts, coarse))
    for y in range(sums.shape[0]):
        for x in range(sums.shape[1]):
            coarse[0, y >> 1, x >> 1] += sums[y, x]
            coarse[1, y >> 1, x >> 1] += counts[y, x]


@kernel
def _pull(sums: np.ndarray, counts: np.ndarray, coarse: np.ndarray) -> None:
    sums, counts, coarse = view((sums, counts, coarse))
    for y in range(sums.shape[0]):
        near, far = coarse[y >> 1], coarse[min(max(y - 1 + 2 * (y & 1) >> 1, 0), coarse.shape[0] - 1)]
        for x in range(sums.shape[1]):
            if counts[y, x]:
                sums[y, x] /= counts[y, x]
            else:
                own, other = x >> 1, min(max(x - 1 + 2 * (x & 1) >> 1, 0), coarse.shape[1] - 1)
                sums[y, x] = (3 * (3 * near[own] + near[other]) + 3 * far[own] + far[other]) / 4 / 4
