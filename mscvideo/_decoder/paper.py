"""Decodes one frame of the paper's codec."""

from collections.abc import Mapping

import numpy as np

from mscvideo._container.records import Stream
from mscvideo._operators import registry
from mscvideo._segmentation import contours


def decode_frame(
    streams: Mapping[Stream, bytes], special: np.ndarray, channels: int, top: int, operator: str, backend: str
) -> tuple[np.ndarray, np.ndarray]:
    """Returns int32 codes (channels, height, width), which are 0 in holes, and labels, which are -1 there."""
    if special.all():
        return np.zeros((channels, *special.shape), np.int32), np.full(special.shape, -1, np.int32)
    labels = contours.decode(streams.get(Stream.CONTOURS, b""), special, backend)
    return registry.operator(operator).decode(streams.get(Stream.MASK, b""), labels, channels, top, backend), labels
