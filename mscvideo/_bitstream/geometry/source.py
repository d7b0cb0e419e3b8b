"""The pixels of a reference that one motion carries, as ranks."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import Projection, rank_of
from mscvideo._bitstream.geometry.layers import NOTHING, Grid, fill, place
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine
from mscvideo._jit.scalars import i32

LEFT, TOP, LOW, RIGHT, BOTTOM, HIGH = range(6)  # a box's bounds; the last three lie just beyond it


class Source(NamedTuple):
    """The pixels that are no holes, lie in the last box, and lie in none of the others."""

    codes: np.ndarray
    hole_mask: np.ndarray
    boxes: np.ndarray  # int64 (count, 6)


@routine
def load_ranks(source: Source, camera: Projection, y: int, line: np.ndarray) -> None:
    """Fill the last box's columns of a line with a row, which may lie outside the frame. The others hold NOTHING."""
    own = source.boxes[len(source.boxes) - 1]
    if not own[TOP] <= y < own[BOTTOM]:
        fill(line, own[LEFT], own[RIGHT], NOTHING)
        return
    left, low, high = own[LEFT], i32(own[LOW]), i32(own[HIGH])
    codes, holes, out = source.codes[y][left : own[RIGHT]], source.hole_mask[y][left:], line[left:]
    for x in range(len(codes)):
        rank = rank_of(camera, codes[x])
        out[x] = NOTHING if holes[x] | (codes[x] < low) | (codes[x] >= high) else rank
    for number in range(len(source.boxes) - 1):
        box = source.boxes[number]
        if box[TOP] <= y < box[BOTTOM]:
            for x in range(box[LEFT], box[RIGHT]):
                if box[LOW] <= source.codes[y, x] < box[HIGH]:
                    line[x] = NOTHING


@kernel
def copy_ranks(source: Source, camera: Projection, grid: Grid, out: np.ndarray) -> None:
    """For a source that does not move. Its last box is the whole frame."""
    source, camera, out = view((source, camera, out))
    for y in range(grid.height):
        load_ranks(source, camera, y, out[place(grid, 0, y) :])
