"""The target for a soft frame's base layer: the frame with its ramps turned into steps."""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32


def harden_edges(planes: np.ndarray, min_height: float) -> np.ndarray:
    """A copy of float32 planes, in which each pixel on a ramp of `min_height` or more takes the ramp's nearer end."""
    out = np.empty_like(planes)
    _harden(planes, min_height, out)
    return out


@kernel
def _harden(planes: np.ndarray, min_height: float, out: np.ndarray) -> None:
    planes, out = view((planes, out))
    height, width = planes.shape[1], planes.shape[2]
    for channel in range(len(planes)):
        for y in range(height):
            above, row, below = (
                planes[channel, max(y - 1, 0)],
                planes[channel, y],
                planes[channel, min(y + 1, height - 1)],
            )
            out[channel, y, 0], out[channel, y, width - 1] = row[0], row[width - 1]
            for x in range(1, width - 1):
                low = high = row[x]
                for line in (above, row, below):
                    low, high = (
                        min(min(low, line[x - 1]), min(line[x], line[x + 1])),
                        max(max(high, line[x - 1]), max(line[x], line[x + 1])),
                    )
                out[channel, y, x] = (
                    row[x] if high - low < f32(min_height) else low if row[x] - low < high - row[x] else high
                )
