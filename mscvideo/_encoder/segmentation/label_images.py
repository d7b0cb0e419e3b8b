"""Label images, in which holes are -1, turned into the crack maps and segments that the format has."""

import numpy as np

from mscvideo._bitstream.contours import chain_codes, cracks
from mscvideo._bitstream.contours.cracks import EAST, MARGIN, NORTH, SOUTH, WEST
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import i32


def encode_contours(labels: np.ndarray, backend: str) -> bytes:
    """The chain codes of a frame that has no reference."""
    return chain_codes.write(to_cracks(labels), cracks.walls(labels < 0), backend, {})


def renumber(labels: np.ndarray) -> np.ndarray:
    """The labels as a decoder finds them: one for each connected piece, in raster order."""
    return cracks.to_labels(cracks.segments(to_cracks(labels), labels < 0), labels.shape)


def to_cracks(labels: np.ndarray) -> np.ndarray:
    """The crack map. Only its boundary bits are set."""
    crack_map = np.zeros((labels.shape[0] + 1 + 2 * MARGIN, labels.shape[1] + 1 + 2 * MARGIN), np.uint8)
    _mark_differences(
        np.ascontiguousarray(labels, np.int32), np.full((2, labels.shape[1] + 2), -1, np.int32), crack_map
    )
    return crack_map


@kernel
def _mark_differences(labels: np.ndarray, padded: np.ndarray, crack_map: np.ndarray) -> None:
    """`padded` takes two rows in turn, with -1 around them."""
    labels, padded, crack_map = view((labels, padded, crack_map))
    for y in range(len(labels) + 1):
        above, below, out = padded[~y & 1], padded[y & 1], crack_map[y + MARGIN][MARGIN:]
        row, outside = labels[min(y, len(labels) - 1)], i32(-(y == len(labels)))
        for x in range(len(row)):
            below[x + 1] = row[x] | outside
        for x in range(len(row) + 1):
            nw, ne, sw, se = above[x], above[x + 1], below[x], below[x + 1]
            out[x] = (ne != se) * EAST | (sw != se) * SOUTH | (nw != sw) * WEST | (nw != ne) * NORTH
