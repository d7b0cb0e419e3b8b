"""A frame's hole samples, as its holes stream gives them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel


class HoleSamples(NamedTuple):
    layers: Sequence[tuple[np.ndarray, np.ndarray]] = ()  # each a mask and its pixel, which replaces earlier ones
    mixed: tuple[np.ndarray, np.ndarray] | None = None  # a mask, and each of its pixels

    def put(self, frame: np.ndarray) -> None:
        """Bit for bit, into a contiguous frame."""
        for mask, pixel in self.layers:
            if frame.ndim == 2:
                bits = np.dtype(f"u{frame.itemsize}")
                _fill(frame.view(bits), mask, pixel.astype(frame.dtype).view(bits))
            else:
                frame[mask] = pixel
        if self.mixed:
            frame[self.mixed[0]] = self.mixed[1]


@kernel
def _fill(frame: np.ndarray, mask: np.ndarray, pixel: np.ndarray) -> None:
    """NumPy takes ten times as long on a sensor's many small holes."""
    frame, mask, value = view(frame), view(mask), pixel[0]
    for y in range(len(frame)):
        row, chosen = frame[y], mask[y]
        for x in range(len(row)):
            old = row[x]
            row[x] = value if chosen[x] else old
