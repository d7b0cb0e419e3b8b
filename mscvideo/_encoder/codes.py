"""From samples to codes: chooses a packet's value scale, and converts frames to it."""

from collections.abc import Sequence

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._bitstream.values.scale import Scale
from mscvideo._invalid import HoleRule, Positive
from mscvideo._jit.kernel import kernel


def scale_around(frames: Sequence[np.ndarray], hole_masks: Sequence[np.ndarray], invalid: HoleRule) -> Scale:
    """The linear scale that just covers the valid samples."""
    valid = [frame[~holes] if has_holes(holes) else frame for frame, holes in zip(frames, hole_masks, strict=True)]
    low = min((float(values.min()) for values in valid if values.size), default=1.0)
    high = max((float(values.max()) for values in valid if values.size), default=1.0)
    marker = invalid.marker if isinstance(invalid, Positive) else invalid
    return Scale(frames[0].dtype, low, high, gap=marker if marker is not None and low < marker < high else None)


def to_planes(frame: np.ndarray, hole_mask: np.ndarray, scale: Scale) -> np.ndarray:
    """A frame's unrounded codes, as float32 (channels, height, width). Holes become 0."""
    samples = frame.reshape(*hole_mask.shape, -1)
    planes = np.empty((samples.shape[2], *hole_mask.shape), np.float32)
    if scale.domain == Domain.LOG:  # NumPy's logarithm is vectorised, and numba's is not
        samples = in_domain(samples, scale.domain)
    samples, inverse = for_kernels(samples), scale.domain == Domain.INVERSE
    for channel, plane in enumerate(planes):  # a lone channel is contiguous, and so gets vectorised code
        _to_codes(samples[..., channel], hole_mask, scale.origin, 1 / scale.unit, inverse, plane)
    return planes


def in_domain(samples: np.ndarray, domain: Domain) -> np.ndarray:
    """The samples, their inverses or their logarithms, as float64."""
    with np.errstate(all="ignore"):
        if domain == Domain.LOG:
            return np.log(samples, dtype=np.float64)
        return 1 / samples.astype(np.float64) if domain == Domain.INVERSE else samples.astype(np.float64)


def for_kernels(samples: np.ndarray) -> np.ndarray:
    """numba has no float16."""
    return samples.astype(np.float32) if samples.dtype == np.float16 else samples


@kernel
def _to_codes(
    samples: np.ndarray, hole_mask: np.ndarray, origin: float, gain: float, inverse: bool, plane: np.ndarray
) -> None:
    for y in range(len(plane)):
        row, holes, out = samples[y], hole_mask[y], plane[y]
        if inverse:  # tested within the loop, it would make every sample pay for the division
            for x in range(len(out)):
                code = (1 / np.float64(row[x]) - origin) * gain
                out[x] = 0.0 if holes[x] else code
        else:
            for x in range(len(out)):
                code = (np.float64(row[x]) - origin) * gain
                out[x] = 0.0 if holes[x] else code
