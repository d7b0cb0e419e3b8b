"""Bring a real clip to any length and frame size."""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

Size = tuple[int, int]  # width, height

VGA: Size = (640, 480)
UHD: Size = (3840, 2160)


def stretched(frames: np.ndarray, count: int, size: Size) -> Iterator[np.ndarray]:
    """Play the clip forwards and backwards for `count` frames, and tile or crop each one to `size`."""
    width, height = size
    rows, columns = np.arange(height) % frames.shape[1], np.arange(width) % frames.shape[2]
    there_and_back = [*range(len(frames)), *range(len(frames) - 2, 0, -1)]
    for index in islice(cycle(there_and_back), count):
        yield frames[index].take(rows, axis=0).take(columns, axis=1)
