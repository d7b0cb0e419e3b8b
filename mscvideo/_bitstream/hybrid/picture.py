"""Sets up one channel of a hybrid frame: its planes, and what its references tell the context model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.hybrid.state import BLOCK, CELL, Picture
from mscvideo._bitstream.hybrid.transform import bases
from mscvideo._bitstream.references import Partition
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import i32
from mscvideo._jit.vectors import ROW_LANES


class Guide(NamedTuple):
    partition: Partition
    side: int  # which of its blocks' vectors gives the temporal candidate
    distance: int  # the frames that this vector spans


NO_GUIDE = Guide(Partition(np.zeros((0, 0), np.int32), np.zeros(1, BLOCK)), 0, 1)


def new_picture(
    work: Any, shape: tuple[int, ...], references: Sequence[np.ndarray], guide: Guide, spare_blocks: int
) -> Picture:
    """`work` must have the frame's qstep and distances already. `references` are planes of the given shape."""
    rows, columns = (-(-side // CELL) for side in shape)
    work["reference_height"], work["reference_width"] = shape
    work["height"], work["width"], work["references"] = rows * CELL, columns * CELL, len(references)
    work["guide_side"], work["guide_distance"], work["block_count"] = guide.side, guide.distance, 0
    codes = np.empty(rows * columns * CELL**2 + ROW_LANES, np.int32)
    blocks = np.empty(rows * columns + 1 + spare_blocks, BLOCK)
    blocks[0] = 0
    activity = np.zeros((rows + 1, columns + 1, 2) if references else (0, 0, 2), np.int32)
    first, second = (references[0], references[-1]) if references else (codes[:0], codes[:0])
    if references:
        _sum_activity(first, second, max(int(work["qstep"]).bit_length() - 3, 0), activity)
    cells = np.zeros((rows, columns), np.int32)
    return Picture(work, codes, first.ravel(), second.ravel(), cells, blocks, *guide.partition, activity, bases())


def plane_of(picture: Picture) -> np.ndarray:
    """The picture's codes, with its sides still rounded up to whole cells."""
    return picture.codes[:-ROW_LANES].reshape(CELL * len(picture.cells), -1)


def partition_of(picture: Picture) -> Partition:
    return Partition(picture.cells, picture.blocks[: picture.work["block_count"] + 1].copy())


@kernel
def _sum_activity(first: np.ndarray, second: np.ndarray, shift: int, table: np.ndarray) -> None:
    """One pixel stands for each cell. A cell counts at most 63, so the sums fit."""
    first, second, table = view((first, second, table))
    height, width = first.shape[0], first.shape[1]
    for row in range(table.shape[0] - 1):
        y, curvatures, differences = min(CELL * row + 2, height - 1), 0, 0
        line, above, below, other = first[y], first[max(y - CELL, 0)], first[min(y + CELL, height - 1)], second[y]
        done, sums = table[row], table[row + 1]
        for column in range(table.shape[1] - 1):
            x = min(CELL * column + 2, width - 1)
            across = line[max(x - CELL, 0)] + line[min(x + CELL, width - 1)] - 2 * line[x]
            curvatures += min(abs(across) + abs(above[x] + below[x] - 2 * line[x]) >> shift, 63)
            differences += min(abs(other[x] - line[x]) >> shift, 63)
            sums[column + 1, 0] = i32(done[column + 1, 0] + curvatures)
            sums[column + 1, 1] = i32(done[column + 1, 1] + differences)
