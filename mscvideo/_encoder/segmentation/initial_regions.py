"""The initial regions that merging starts from.

Starting from single pixels would spend nearly all the time on merges that are never in doubt. So pixels start in one
region unless a strong crack, one with a large jump, separates them. A region stays within a small square, so that one
weak spot in an edge cannot join two whole surfaces.
"""

import numpy as np

from mscvideo._bitstream.contours.cracks import root, unite
from mscvideo._bitstream.values.hole_free import has_holes
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32, i64
from mscvideo._jit.vectors import store, zeros

# Regions start within squares of these sizes. Larger ones leave less to merge, and can leak through a gap in an edge.
BLOCK = 8
LARGE_BLOCK = 32  # for blocks that have no strong crack at all
FLOW_JUMP_SCALE = f32(0.8)  # turns |u| + |v| into a vector's length, of which it is 1.27 times on average
UNCODED_JUMP = f32(1e30)  # into or out of an uncoded pixel: above any threshold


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
    strong = (jump > f32(max_jump)).view(np.uint8)
    scratch = np.empty(BLOCK * BLOCK, np.int32)
    return labels, _label_blocks(strong, uncoded, labels, block_labels, scratch)


@step
def _any(flags: np.ndarray, top: int, bottom: int, left: int, right: int) -> bool:
    found = 0
    if right - left == 8:
        for y in range(top, bottom):
            found |= eight_bytes(flags[y], left)
    else:
        for y in range(top, bottom):
            for x in range(left, right):
                found |= flags[y, x]
    return found != 0


@step
def _split_block(
    strong: np.ndarray, uncoded: np.ndarray, labels: np.ndarray, parents: np.ndarray, top: int, left: int, count: int
) -> int:
    """Label a block's connected components from `count` on, by union-find. Returns the new count."""
    height, width = min(BLOCK, labels.shape[0] - top), min(BLOCK, labels.shape[1] - left)
    for y in range(height):
        for x in range(width):
            at = y * BLOCK + x
            parents[at] = parents[at - 1] if x and not strong[0, top + y, left + x] else at
            if y and not strong[1, top + y, left + x] and parents[at] != parents[at - BLOCK]:
                unite(parents, at, at - BLOCK)
    for y in range(height):
        for x in range(width):
            first = root(parents, y * BLOCK + x)
            if uncoded[top + y, left + x]:
                labels[top + y, left + x] = -1
            elif first == y * BLOCK + x:
                labels[top + y, left + x] = count
                count += 1
            else:
                labels[top + y, left + x] = labels[top + first // BLOCK, left + first % BLOCK]
    return count


@kernel
def _label_blocks(
    strong: np.ndarray, uncoded: np.ndarray, labels: np.ndarray, block_labels: np.ndarray, scratch: np.ndarray
) -> int:
    """Label all blocks, and return the number of labels.

    A block without strong cracks takes the label of a like block to its left or above, within one large block.
    """
    strong, uncoded, labels, block_labels, scratch = view((strong, uncoded, labels, block_labels, scratch))
    height, width = labels.shape
    across, down = strong[0], strong[1]
    count = i64(0)
    for top in range(0, height, BLOCK):
        for left in range(0, width, BLOCK):
            bottom, right, row, column = min(top + BLOCK, height), min(left + BLOCK, width), top // BLOCK, left // BLOCK
            if uncoded[top, left] or _any(across, top, bottom, left, right) or _any(down, top, bottom, left, right):
                count = _split_block(strong, uncoded, labels, scratch, top, left, count)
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
