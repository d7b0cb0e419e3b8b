"""Sets up one channel of a hybrid frame: its planes, and what its references tell the context model."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.hybrid.state import BLOCK, CELL, WORK, Picture
from mscvideo._bitstream.hybrid.transform import bases
from mscvideo._bitstream.references import Partition
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length
from mscvideo._jit.scratch import recycled_plane
from mscvideo._jit.vectors import (
    ROW_LANES,
    absolute,
    minimum,
    prefetch,
    store_wide,
    strided_loader,
)

_FRAME = struct.Struct("=13q")  # the last fields of WORK. Setting them one by one would take far longer
_samples = strided_loader(CELL, 2)  # the pixels that stand for cells
_MOST_ACTIVITY = 63  # of one cell, so that the sums fit


class Guide(NamedTuple):
    partition: Partition
    side: int  # which of its blocks' vectors gives the temporal candidate
    distance: int  # the frames that this vector spans


NO_GUIDE = Guide(Partition(np.zeros((0, 0), np.int32), np.zeros(1, BLOCK)), 0, 1)


def new_picture(work: Any, frame: Frame, references: Sequence[np.ndarray], guide: Guide, spare_blocks: int) -> Picture:
    """`references` are planes of the frame's shape. A kernel must call `start_picture` first."""
    (height, width), entry, qstep = frame.hole_mask.shape, frame.entry, frame.header.qstep
    rows, columns = -(-height // CELL), -(-width // CELL)
    sizes = columns * CELL, rows * CELL, width, height
    time = len(references), entry.layer, *entry.distances, guide.distance, guide.side
    _FRAME.pack_into(work, WORK.itemsize - _FRAME.size, *sizes, qstep, frame.max_code, *time, 0)
    codes = recycled_plane(rows * columns * CELL**2 + ROW_LANES)
    blocks = np.empty(rows * columns + 1 + spare_blocks, BLOCK)
    activity = np.empty((rows + 1, columns + 1) if references else (0, 0), np.int64)
    first, second = (references[0].ravel(), references[-1].ravel()) if references else (codes[:0], codes[:0])
    cells = np.empty((rows, columns), np.int32)
    return Picture(work, codes, first, second, cells, blocks, *guide.partition, activity, bases())


def plane_of(picture: Picture) -> np.ndarray:
    """The picture's codes, with its sides still rounded up to whole cells."""
    return picture.codes[:-ROW_LANES].reshape(CELL * len(picture.cells), -1)


def partition_of(picture: Picture, compact: bool) -> Partition:
    """A `compact` one is without the room for more blocks, which is worth a copy if it is kept for long."""
    blocks = picture.blocks[: picture.work["block_count"] + 1].copy() if compact else picture.blocks
    return Partition(picture.cells, blocks)


@step
def _measure_row(picture: Picture, y: int, found: np.ndarray) -> None:
    """For each cell, the curvature at one of its pixels, plus 256 times the difference there."""
    work, first, count = picture.work, picture.first, picture.cells.shape[1]
    height, width, shift = work.reference_height, work.reference_width, max(bit_length(work.qstep) - 3, 0)
    line, other = first[y * width :], picture.second[y * width :]
    above, below = first[max(y - CELL, 0) * width :], first[min(y + CELL, height - 1) * width :]
    last = width // CELL - ROW_LANES - 1  # the last cell at which a vector may start
    for start in range(1, last + ROW_LANES if last > 0 else 0, ROW_LANES):
        x = CELL * min(start, last)
        for ahead in range(x + CELL * width, x + CELL * (width + ROW_LANES), ROW_LANES):
            prefetch(below, ahead)
            prefetch(other, ahead)
        own = _samples(line, x)
        bend = absolute(_samples(line, x - CELL) + _samples(line, x + CELL) - 2 * own)
        bend += absolute(_samples(above, x) + _samples(below, x) - 2 * own)
        apart = minimum(absolute(_samples(other, x) - own) >> shift, _MOST_ACTIVITY)
        store_wide(found, x // CELL, minimum(bend >> shift, _MOST_ACTIVITY) + 256 * apart)
    for columns in (range(1), range(last + ROW_LANES if last > 0 else 1, count)):
        for column in columns:
            at = min(CELL * column + 2, width - 1)
            curvature = abs(line[max(at - CELL, 0)] + line[min(at + CELL, width - 1)] - 2 * line[at])
            curvature = min(curvature + abs(above[at] + below[at] - 2 * line[at]) >> shift, _MOST_ACTIVITY)
            found[column] = curvature + 256 * min(abs(other[at] - line[at]) >> shift, _MOST_ACTIVITY)


@step
def _sum_activity(picture: Picture) -> None:
    """An entry's low half sums curvatures, and its high half differences. Carries cancel out within a rectangle."""
    table, found = picture.activity, picture.codes  # those are not in use yet
    for column in range(table.shape[1]):
        table[0, column] = 0
    for row in range(len(table) - 1):
        _measure_row(picture, min(CELL * row + 2, picture.work.reference_height - 1), found)
        done, sums, so_far = table[row], table[row + 1], 0
        sums[0] = 0
        for column in range(table.shape[1] - 1):
            so_far += found[column] * (1 + (1 << 24)) & 0xFF000000FF  # its second byte moves to the high half
            sums[column + 1] = done[column + 1] + so_far


@routine
def start_picture(picture: Picture) -> None:
    picture.blocks[0] = picture.work.no_block
    for row in range(len(picture.cells)):
        for column in range(picture.cells.shape[1]):
            picture.cells[row, column] = 0
    _sum_activity(picture)
