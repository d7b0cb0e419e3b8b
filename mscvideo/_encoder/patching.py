"""Chooses the patches that bring a decoded frame within an error bound."""

import numpy as np

from mscvideo._bitstream.values import patches
from mscvideo._bitstream.values.patches import EXACT
from mscvideo._encoder.distortion import distance
from mscvideo._invalid import is_invalid

_STEP_OVER_BOUND = 1.99  # a step of twice the bound would leave no room for rounding to the dtype
_MAX_STEPS = 127  # what an int8 holds


def encode_patches(
    frame: np.ndarray,
    decoded: np.ndarray,
    hole_mask: np.ndarray,
    bound: float,
    inverse: bool,
    invalid: float | None = None,
) -> bytes:
    """Patch `decoded` in place, wherever a valid sample is off by more than `bound` or has become a hole."""

    def unacceptable(wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
        return ~(distance(wanted, found, inverse) <= bound) | is_invalid(found, invalid)

    patched = unacceptable(frame, decoded)
    patched[hole_mask] = False
    if not patched.any():
        return b""
    wanted, had = frame[patched], decoded[patched]
    whole = frame.dtype.kind == "u" and not inverse
    with np.errstate(all="ignore"):
        step = float(np.float32(2 * np.floor(bound) + 1 if whole else _STEP_OVER_BOUND * bound))
        gap = 1 / wanted.astype(np.float64) - 1 / had.astype(np.float64) if inverse else wanted - had.astype(np.float64)
        steps = np.rint(gap / step)
    steps = np.where(np.abs(steps) <= _MAX_STEPS, steps, EXACT).astype(np.int8)
    moved = patches.stepped(had, steps, step, inverse)
    steps[unacceptable(wanted, moved)] = EXACT
    decoded[patched] = np.where(steps == EXACT, wanted, moved)
    return patches.write(patched, step, inverse, steps, wanted[steps == EXACT])
