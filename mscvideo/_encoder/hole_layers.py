"""Chooses which of a frame's hole values get a mask of their own."""

import numpy as np

from mscvideo._bitstream.values import holes
from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._bitstream.values.masks import MaskCoder

_SMALLEST_LAYER = 4  # pixels; fewer cost less when stored one by one


def encode_holes(
    frame: np.ndarray, hole_mask: np.ndarray, previous: np.ndarray | None, masks: MaskCoder | None = None
) -> bytes:
    """The holes stream. `previous` is a reference's mask, and `masks` a coder that has learnt from earlier ones."""
    if not has_holes(hole_mask):
        return b""
    pixels = _as_items(frame, hole_mask)
    return holes.write(hole_mask, pixels, _commonest(pixels), frame.dtype, previous, masks)


def _as_items(frame: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
    """The pixels under the mask, each as one item that compares by its bits."""
    size = frame.nbytes // hole_mask.size
    return np.ascontiguousarray(frame).reshape(-1).view(f"u{size}" if size <= 8 else f"V{size}")[hole_mask.ravel()]


def _commonest(pixels: np.ndarray) -> list[np.generic]:
    if (pixels == pixels[0]).all():
        return [pixels[0]]
    values, counts = np.unique(pixels, return_counts=True)
    first, *others = np.argsort(-counts, kind="stable")[: holes.MAX_LAYERS + 1]
    return [values[first], *(values[i] for i in others if counts[i] >= _SMALLEST_LAYER or len(values) == 2)]
