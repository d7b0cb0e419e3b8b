"""Sets up one channel of a hybrid frame: its planes, and what its references tell the context model."""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.hybrid.state import BLOCK, CELL, WORK, Picture
from mscvideo._bitstream.hybrid.transform import bases
from mscvideo._bitstream.references import Partition
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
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
    """`references` are planes of the frame's shape."""
    (height, width), entry, qstep = frame.hole_mask.shape, frame.entry, frame.header.qstep
    rows, columns = -(-height // CELL), -(-width // CELL)
    sizes = columns * CELL, rows * CELL, width, height
    time = len(references), entry.layer, *entry.distances, guide.distance, guide.side
    _FRAME.pack_into(work, WORK.itemsize - _FRAME.size, *sizes, qstep, frame.max_code, *time, 0)
    codes = recycled_plane(rows * columns * CELL**2 + ROW_LANES)
    blocks = np.empty(rows * columns + 1 + spare_blocks, BLOCK)
    blocks[0] = 0
    activity = np.empty((rows + 1, columns + 1) if references else (0, 0), np.int64)
    first, second = (references[0], references[-1]) if references else (codes[:0], codes[:0])
    if references:
        _sum_activity(first, second, max(qstep.bit_length() - 3, 0), np.empty(columns + ROW_LANES, np.int32), activity)
    cells = np.zeros((rows, columns), np.int32)
    return Picture(work, codes, first.ravel(), second.ravel(), cells, blocks, *guide.partition, activity, bases())


def plane_of(picture: Picture) -> np.ndarray:
    """The picture's codes, with its sides still rounded up to whole cells."""
    return picture.codes[:-ROW_LANES].reshape(CELL * len(picture.cells), -1)


def partition_of(picture: Picture) -> Partition:
    return Partition(picture.cells, picture.blocks)


@step
def _measure_row(first: np.ndarray, second: np.ndarray, y: int, shift: int, found: np.ndarray) -> None:
    """For each cell, the curvature at one of its pixels, plus 256 times the difference there."""
    (height, width), count = first.shape, len(found) - ROW_LANES
    line, above, below, other = first[y], first[max(y - CELL, 0)], first[min(y + CELL, height - 1)], second[y]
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


@kernel
def _sum_activity(first: np.ndarray, second: np.ndarray, shift: int, found: np.ndarray, table: np.ndarray) -> None:
    """An entry's low half sums curvatures, and its high half differences. Carries cancel out within a rectangle."""
    first, second, found, table = view((first, second, found, table))
    for column in range(table.shape[1]):
        table[0, column] = 0
    for row in range(table.shape[0] - 1):
        _measure_row(first, second, min(CELL * row + 2, first.shape[0] - 1), shift, found)
        done, sums, so_far = table[row], table[row + 1], 0
        sums[0] = 0
        for column in range(table.shape[1] - 1):
            so_far += found[column] * (1 + (1 << 24)) & 0xFF000000FF
            sums[column + 1] = done[column + 1] + so_far
