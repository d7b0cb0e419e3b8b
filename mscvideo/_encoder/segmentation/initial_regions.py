"""The initial regions that merging starts from.

Starting from single pixels would spend nearly all the time on merges that are never in doubt. So pixels start in one
region unless a strong crack, one with a large jump, separates them. A region stays within a small square, so that one
weak spot in an edge cannot join two whole surfaces.
"""

import numpy as np

from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32, i64, lowest_bit
from mscvideo._jit.vectors import load, store, to_bits, zeros

# Regions start within squares of these sizes. Larger ones leave less to merge, and can leak through a gap in an edge.
BLOCK = 8
LARGE_BLOCK = 32  # for blocks that have no strong crack at all
FLOW_JUMP_SCALE = f32(0.8)  # turns |u| + |v| into a vector's length, of which it is 1.27 times on average
UNCODED_JUMP = f32(1e30)  # into or out of an uncoded pixel: above any threshold
# A block's pixels as the bits of an int64. The last two undo the sign that a right shift brings in.
_FIRST_COLUMN, _BELOW_TOP_BIT, _BELOW_TOP_ROW = 0x0101010101010101, (1 << 63) - 1, (1 << 56) - 1


def jumps(planes: np.ndarray, uncoded: np.ndarray, detrend: bool) -> np.ndarray:
    """The jump to each pixel from its left and its upper neighbour, as (2, height, width), summed over the channels.

    With `detrend`, the part that the surface's slope explains is left out.
    """
    result = np.empty((2, *uncoded.shape), np.float32)
    for channel, plane in enumerate(planes):
        _add_jumps(plane, f32(detrend), channel == 0, result, np.zeros(plane.shape[1] + 2, np.float32))
    if len(planes) > 1:
        result *= FLOW_JUMP_SCALE
    if has_holes(uncoded):
        result[0, :, 1:][uncoded[:, 1:] | uncoded[:, :-1]] = UNCODED_JUMP
        result[1, 1:][uncoded[1:] | uncoded[:-1]] = UNCODED_JUMP
    return result


@step
def _excess_jump(before: float, jump: float, after: float) -> float:
    """The size of a jump beyond the local slope, which is the minmod of the differences before and after it."""
    slope = max(min(before, after), min(max(before, after), f32(0)))
    return min(abs(jump - slope), abs(jump))


@kernel
def _add_jumps(plane: np.ndarray, detrend: float, first: bool, result: np.ndarray, differences: np.ndarray) -> None:
    plane, result, differences = view((plane, result, differences))
    height, width = plane.shape
    for y in range(height):
        row, across, down = plane[y], result[0, y], result[1, y]
        for x in range(width if first else 0):
            across[x] = down[x] = 0
        for x in range(width - 1):
            differences[x + 2] = row[x + 1] - row[x]
        for x in range(width):
            across[x] += _excess_jump(differences[x] * detrend, differences[x + 1], differences[x + 2] * detrend)
        far, above, below = plane[max(y - 2, 0)], plane[max(y - 1, 0)], plane[min(y + 1, height - 1)]
        for x in range(width):
            down[x] += _excess_jump((above[x] - far[x]) * detrend, row[x] - above[x], (below[x] - row[x]) * detrend)


def label_regions(jump: np.ndarray, uncoded: np.ndarray, max_jump: float) -> tuple[np.ndarray, int]:
    """The label image, with -1 at uncoded pixels, and the number of labels. A jump above `max_jump` is strong."""
    height, width = uncoded.shape
    labels = np.empty((height, width), np.int32)
    block_labels = np.full((height // BLOCK + 1, width // BLOCK + 1), -1, np.int32)
    return labels, _label_blocks(jump, f32(max_jump), uncoded, labels, block_labels)


@step
def _strong(jump: np.ndarray, max_jump: float, top: int, rows: int, left: int, columns: int) -> int:
    """A bit for each pixel of a block, a byte for each row: whether the jump to it is strong."""
    bits = 0
    for y in range(rows):
        if columns == BLOCK:
            bits |= to_bits(load(jump[top + y], left) > max_jump) << BLOCK * y
        else:
            for x in range(columns):
                bits |= i64(jump[top + y, left + x] > max_jump) << BLOCK * y + x
    return bits


@step
def _connected(seed: int, from_left: int, from_above: int) -> int:
    """The pixels that a seed reaches. The other two say which pixels are joined to that neighbour."""
    while True:
        grown = seed | seed << 1 & from_left | (seed & from_left) >> 1 & _BELOW_TOP_BIT
        grown |= grown << BLOCK & from_above | (grown & from_above) >> BLOCK & _BELOW_TOP_ROW
        if grown == seed:
            return seed
        seed = grown


@step
def _split_block(
    across: int, down: int, uncoded: np.ndarray, labels: np.ndarray, top: int, left: int, count: int
) -> int:
    """Label a block's connected components from `count` on, given its strong jumps. Returns the new count."""
    rows, columns = min(BLOCK, labels.shape[0] - top), min(BLOCK, labels.shape[1] - left)
    rest = (_FIRST_COLUMN >> BLOCK * (BLOCK - rows)) * ((1 << columns) - 1)
    from_left, from_above = rest & ~across & ~_FIRST_COLUMN, rest & ~down & -1 << BLOCK
    while rest:
        pixels, first = _connected(rest & -rest, from_left, from_above), lowest_bit(rest)
        label = -1 if uncoded[top + first // BLOCK, left + first % BLOCK] else count
        rest, count = rest & ~pixels, count + (label >= 0)
        while pixels:
            at, pixels = lowest_bit(pixels), pixels & pixels - 1
            labels[top + at // BLOCK, left + at % BLOCK] = label
    return count


@kernel
def _label_blocks(
    jump: np.ndarray, max_jump: float, uncoded: np.ndarray, labels: np.ndarray, block_labels: np.ndarray
) -> int:
    """Label all blocks, and return the number of labels.

    A block without strong cracks takes the label of a like block to its left or above, within one large block.
    """
    jump, uncoded, labels, block_labels = view((jump, uncoded, labels, block_labels))
    height, width = labels.shape
    count = i64(0)
    for top in range(0, height, BLOCK):
        for left in range(0, width, BLOCK):
            bottom, right, row, column = min(top + BLOCK, height), min(left + BLOCK, width), top // BLOCK, left // BLOCK
            across = _strong(jump[0], max_jump, top, bottom - top, left, right - left)
            down = _strong(jump[1], max_jump, top, bottom - top, left, right - left)
            if across or down or uncoded[top, left]:
                count = _split_block(across, down, uncoded, labels, top, left, count)
                continue
            label = block_labels[row, column - 1] if left % LARGE_BLOCK else -1
            if label < 0 and top % LARGE_BLOCK:
                label = block_labels[row - 1, column]
            if label < 0:
                label = count
                count += 1
            block_labels[row, column] = label
            for y in range(top, bottom):
                if right - left == 8:
                    store(labels[y], left, zeros(labels) + label)
                else:
                    for x in range(left, right):
                        labels[y, x] = label
    return count
