"""A frame of the paper's own codec: contours, then one operator's data. It is never predicted from another."""

from collections.abc import Mapping

import numpy as np

from mscvideo._bitstream.contours import chain_codes
from mscvideo._bitstream.operators import registry
from mscvideo._container.records import Stream


def read_paper_frame(
    streams: Mapping[Stream, bytes], hole_mask: np.ndarray, channels: int, max_code: int, operator: str, backend: str
) -> tuple[np.ndarray, np.ndarray]:
    """Returns int32 codes (channels, height, width), which are 0 in holes, and labels, which are -1 there."""
    if hole_mask.all():
        return np.zeros((channels, *hole_mask.shape), np.int32), np.full(hole_mask.shape, -1, np.int32)
    labels = chain_codes.read_labels(streams.get(Stream.CONTOURS, b""), hole_mask, backend)
    codes = registry.operator(operator).decode(streams.get(Stream.MASK, b""), labels, channels, max_code, backend)
    return codes.clip(0, max_code), labels
