"""Anti-aliasing, which turns a base layer's hard edges into soft ones.

A wide blur finds where a smooth line through a boundary's stairs would run. Raising the contrast again brings the edge
back to a width of about one pixel.
"""

import numpy as np

from mscvideo._bitstream.contours.cracks import MARGIN
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step

_BLUR = np.array([2, 8, 12, 8, 2])
_CONTRAST = 18  # in eighths
_BOUNDARIES = 0x0F0F0F0F  # of the four corners in a row that lie around one pixel
_RUN = 5  # pixels, around which lie eight corners in a row


def antialias(codes: np.ndarray, cracks: np.ndarray) -> np.ndarray:
    """A copy of the codes, anti-aliased along the boundaries of a crack map."""
    out = codes.copy()
    _antialias(codes, cracks, out)
    return out


@step
def _softened(plane: np.ndarray, y: int, x: int) -> int:
    total, low, high = 0, 1 << 30, 0
    for dy in range(5):
        for dx in range(5):
            value = plane[y + dy - 2, x + dx - 2]
            total += _BLUR[dy] * _BLUR[dx] * value
            low, high = min(low, value), max(high, value)
    steep = (low + high) * (8 - _CONTRAST) + (total * _CONTRAST >> 9) >> 4
    return min(max(steep, low), high)


@kernel
def _antialias(codes: np.ndarray, cracks: np.ndarray, out: np.ndarray) -> None:
    codes, cracks, out = view((codes, cracks, out))
    for y in range(2, codes.shape[1] - 2):
        for left in range(2, codes.shape[2] - 2, _RUN):
            corners = 0
            for row in range(y - 1, y + 3):
                corners |= eight_bytes(cracks, (row + MARGIN) * cracks.shape[1] + left - 1 + MARGIN)
            if corners & _BOUNDARIES * 0x100000001:
                for x in range(left, min(left + _RUN, codes.shape[2] - 2)):
                    if corners >> 8 * (x - left) & _BOUNDARIES:
                        for channel in range(len(codes)):
                            out[channel, y, x] = _softened(codes[channel], y, x)
