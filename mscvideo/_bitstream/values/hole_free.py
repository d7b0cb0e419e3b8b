"""The mask of a frame with no holes, which need not be made or searched anew for each."""

import functools

import numpy as np


@functools.lru_cache(4)
def no_holes(shape: tuple[int, ...]) -> np.ndarray:
    """A mask that frames share, so it must not be changed. numba would compile anew for one that is read-only."""
    return np.zeros(shape, bool)


def has_holes(hole_mask: np.ndarray) -> bool:
    return hole_mask is not no_holes(hole_mask.shape) and bool(hole_mask.any())


def shared_if_empty(hole_mask: np.ndarray) -> np.ndarray:
    return hole_mask if hole_mask.any() else no_holes(hole_mask.shape)


def count_holes(hole_mask: np.ndarray) -> int:
    return 0 if hole_mask is no_holes(hole_mask.shape) else int(np.count_nonzero(hole_mask))
