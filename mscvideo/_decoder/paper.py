"""Decodes one frame of the paper's codec."""

from collections.abc import Mapping

import numpy as np

from mscvideo._bitstream.contours import chain_codes
from mscvideo._bitstream.operators import registry
from mscvideo._container.records import Stream


def decode_frame(
    streams: Mapping[Stream, bytes], hole_mask: np.ndarray, channels: int, top: int, operator: str, backend: str
) -> tuple[np.ndarray, np.ndarray]:
    """Returns int32 codes (channels, height, width), which are 0 in holes, and labels, which are -1 there."""
    if hole_mask.all():
        return np.zeros((channels, *hole_mask.shape), np.int32), np.full(hole_mask.shape, -1, np.int32)
    labels = chain_codes.read_labels(streams.get(Stream.CONTOURS, b""), hole_mask, backend)
    return registry.operator(operator).decode(streams.get(Stream.MASK, b""), labels, channels, top, backend), labels
