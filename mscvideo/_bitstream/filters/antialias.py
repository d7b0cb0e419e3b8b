"""Anti-aliasing, which turns a base layer's hard edges into soft ones.

A wide blur finds where a smooth line through a boundary's stairs would run. Raising the contrast again brings the edge
back to a width of about one pixel.
"""

import numpy as np

from mscvideo._bitstream.contours.cracks import MARGIN
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel

_BLUR = np.array([2, 8, 12, 8, 2])
_CONTRAST = 18  # in eighths


def antialias(codes: np.ndarray, cracks: np.ndarray) -> np.ndarray:
    """A copy of the codes, anti-aliased along the boundaries of a crack map."""
    out = codes.copy()
    _antialias(codes, cracks, out)
    return out


@kernel
def _antialias(codes: np.ndarray, cracks: np.ndarray, out: np.ndarray) -> None:
    codes, cracks, out = view((codes, cracks, out))
    for y in range(2, codes.shape[1] - 2):
        for x in range(2, codes.shape[2] - 2):
            corners = 0
            for row in range(y - 1, y + 3):
                corners |= eight_bytes(cracks, (row + MARGIN) * cracks.shape[1] + x - 1 + MARGIN)
            if corners & 0x0F0F0F0F:
                for channel in range(len(codes)):
                    total, low, high = 0, 1 << 30, 0
                    for dy in range(5):
                        for dx in range(5):
                            value = codes[channel, y + dy - 2, x + dx - 2]
                            total += _BLUR[dy] * _BLUR[dx] * value
                            low, high = min(low, value), max(high, value)
                    steep = (low + high) * (8 - _CONTRAST) + (total * _CONTRAST >> 9) >> 4
                    out[channel, y, x] = min(max(steep, low), high)
