"""The mask of a frame with no holes, which need not be made or searched anew for each."""

import functools

import numpy as np


@functools.lru_cache(4)
def no_holes(shape: tuple[int, ...]) -> np.ndarray:
    """A mask that frames share, so it must not be changed. numba would compile anew for one that is read-only."""
    return np.zeros(shape, bool)


def has_holes(hole_mask: np.ndarray) -> bool:
    return hole_mask is not no_holes(hole_mask.shape) and bool(hole_mask.any())
