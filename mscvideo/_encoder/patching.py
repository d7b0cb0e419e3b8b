"""Chooses the patches that bring a decoded frame within an error bound."""

import numpy as np

from mscvideo._bitstream.values import patches
from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.patches import EXACT
from mscvideo._encoder.codes import in_domain
from mscvideo._encoder.distortion import distance, radius_in_domain
from mscvideo._invalid import HoleRule, is_invalid

_STEP_OVER_BOUND = 1.99  # a step of twice the bound would leave no room for rounding to the dtype
_MAX_STEPS = 127  # what an int8 holds


def encode_patches(
    frame: np.ndarray,
    decoded: np.ndarray,
    hole_mask: np.ndarray,
    bound: float,
    domain: Domain,
    invalid: HoleRule = None,
) -> bytes:
    """Patch `decoded` in place, wherever a valid sample is off by more than `bound` or has become a hole."""

    def unacceptable(wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
        return ~(distance(wanted, found, domain) <= bound) | is_invalid(found, invalid)

    patched = unacceptable(frame, decoded)
    patched[hole_mask] = False
    if not patched.any():
        return b""
    wanted, had = frame[patched], decoded[patched]
    whole = frame.dtype.kind == "u" and domain == Domain.LINEAR
    with np.errstate(all="ignore"):
        step = float(
            np.float32(2 * np.floor(bound) + 1 if whole else _STEP_OVER_BOUND * radius_in_domain(bound, domain))
        )
        steps = np.rint((in_domain(wanted, domain) - in_domain(had, domain)) / step)
    steps = np.where(np.abs(steps) <= _MAX_STEPS, steps, EXACT).astype(np.int8)
    moved = patches.stepped(had, steps, step, domain)
    steps[unacceptable(wanted, moved)] = EXACT
    decoded[patched] = np.where(steps == EXACT, wanted, moved)
    return patches.write(patched, step, domain, steps, wanted[steps == EXACT])
