"""Anti-aliasing, which turns a base layer's hard edges into soft ones.

A wide blur finds where a smooth line through a boundary's stairs would run. Raising the contrast again brings the edge
back to a width of about one pixel.
"""

import numpy as np

from mscvideo._bitstream.contours.cracks import MARGIN
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.vectors import Vector, load, maximum, minimum, store

_CONTRAST = 18  # in eighths
_BOUNDARIES = 0x0F0F0F0F  # of the four corners in a row that lie around one pixel
_RUN = 5  # pixels, around which lie eight corners in a row
_LANES = 8


def antialias(codes: np.ndarray, cracks: np.ndarray) -> np.ndarray:
    """In place, along the boundaries of a crack map. Returns `codes`."""
    for plane in codes:
        hard = np.empty(plane.size + _LANES, np.int32)  # a vector may start at any pixel
        hard[: plane.size] = plane.ravel()
        _antialias(hard, cracks, np.empty_like(cracks[0]), np.empty(_LANES, np.int32), plane)
    return codes


@step
def _softened(hard: np.ndarray, at: int, width: int) -> Vector:
    """The blur is 1 : 4 : 6 : 4 : 1 each way."""
    low = high = load(hard, at)
    total = low - low
    for dy, down in enumerate((1, 4, 6, 4, 1)):
        for dx, across in enumerate((1, 4, 6, 4, 1)):
            value = load(hard, at + (dy - 2) * width + dx - 2)
            total, low, high = total + value * (down * across), minimum(low, value), maximum(high, value)
    raised = (total >> 7) * _CONTRAST + ((total & 127) * _CONTRAST >> 7)  # the whole product would overflow
    return minimum(maximum((low + high) * (8 - _CONTRAST) + raised >> 4, low), high)


@kernel
def _antialias(hard: np.ndarray, cracks: np.ndarray, line: np.ndarray, soft: np.ndarray, out: np.ndarray) -> None:
    hard, cracks, line, soft, out = view((hard, cracks, line, soft, out))
    height, width = out.shape[0], out.shape[1]
    for y in range(2, height - 2):
        a, b, c, d = cracks[y + MARGIN - 1], cracks[y + MARGIN], cracks[y + MARGIN + 1], cracks[y + MARGIN + 2]
        for x in range(len(line)):
            line[x] = a[x] | b[x] | c[x] | d[x]
        for left in range(2, width - 2, _RUN):
            corners = eight_bytes(line, left - 1 + MARGIN)
            if corners & _BOUNDARIES * 0x100000001:
                store(soft, 0, _softened(hard, y * width + left, width))
                for lane in range(min(_RUN, width - 2 - left)):
                    if corners >> 8 * lane & _BOUNDARIES:
                        out[y, left + lane] = soft[lane]
