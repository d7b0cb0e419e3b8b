"""The regions that merging starts from.

Starting from single pixels would spend nearly all the time on merges that are never in doubt. So pixels that only
weak cracks part start out together, but only within a small square: one weak spot cannot join two whole surfaces.
"""

import numpy as np

from mscvideo._bitstream.contours.cracks import root, unite
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32, i64

BLOCK = 8
LARGE_BLOCK = 32  # blocks with no strong crack also join each other, within a square of this size
WALL = f32(1e30)  # the jump into a hole


def jumps(planes: np.ndarray, hole_mask: np.ndarray, slopes: bool = True) -> np.ndarray:
    """The jump to each pixel from its left and its upper neighbour, less what the surface's slope explains."""
    result = np.zeros((2, *hole_mask.shape), np.float32)
    for plane in planes:
        _add_jumps(plane, f32(slopes), result, np.zeros(plane.shape[1] + 2, np.float32))
    if len(planes) > 1:
        result *= f32(0.8)  # the mean of |u| + |v| is 1.27 times a vector's length
    if hole_mask.any():
        result[0, :, 1:][hole_mask[:, 1:] | hole_mask[:, :-1]] = WALL
        result[1, 1:][hole_mask[1:] | hole_mask[:-1]] = WALL
    return result


@step
def _excess(before: float, jump: float, after: float) -> float:
    slope = max(min(before, after), min(max(before, after), f32(0)))
    return min(abs(jump - slope), abs(jump))


@kernel
def _add_jumps(plane: np.ndarray, slopes: float, result: np.ndarray, steps: np.ndarray) -> None:
    plane, result, steps = view((plane, result, steps))
    height, width = plane.shape
    for y in range(height):
        row, across, down = plane[y], result[0, y], result[1, y]
        for x in range(width - 1):
            steps[x + 2] = row[x + 1] - row[x]
        for x in range(width):
            across[x] += _excess(steps[x] * slopes, steps[x + 1], steps[x + 2] * slopes)
        far, above, below = plane[max(y - 2, 0)], plane[max(y - 1, 0)], plane[min(y + 1, height - 1)]
        for x in range(width):
            down[x] += _excess((above[x] - far[x]) * slopes, row[x] - above[x], (below[x] - row[x]) * slopes)


def zones(jump: np.ndarray, hole_mask: np.ndarray, weak: float) -> tuple[np.ndarray, int]:
    """A label image, with -1 in holes, and the number of labels."""
    height, width = hole_mask.shape
    labels = np.empty((height, width), np.int32)
    whole = np.full((height // BLOCK + 1, width // BLOCK + 1), -1, np.int32)
    strong = jump > f32(weak)
    scratch = np.empty(BLOCK * BLOCK, np.int32)
    return labels, _label_blocks(strong, hole_mask, labels, whole, scratch)


@step
def _any(flags: np.ndarray, top: int, bottom: int, left: int, right: int) -> bool:
    found = False
    for y in range(top, bottom):
        for x in range(left, right):
            found |= flags[y, x]
    return found


@step
def _split_block(
    strong: np.ndarray, hole_mask: np.ndarray, labels: np.ndarray, parents: np.ndarray, top: int, left: int, count: int
) -> int:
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
            if hole_mask[top + y, left + x]:
                labels[top + y, left + x] = -1
            elif first == y * BLOCK + x:
                labels[top + y, left + x] = count
                count += 1
            else:
                labels[top + y, left + x] = labels[top + first // BLOCK, left + first % BLOCK]
    return count


@kernel
def _label_blocks(
    strong: np.ndarray, hole_mask: np.ndarray, labels: np.ndarray, whole: np.ndarray, scratch: np.ndarray
) -> int:
    strong, hole_mask, labels, whole, scratch = view((strong, hole_mask, labels, whole, scratch))
    height, width = labels.shape
    across, down = strong[0], strong[1]
    count = i64(0)
    for top in range(0, height, BLOCK):
        for left in range(0, width, BLOCK):
            bottom, right, row, column = min(top + BLOCK, height), min(left + BLOCK, width), top // BLOCK, left // BLOCK
            if hole_mask[top, left] or _any(across, top, bottom, left, right) or _any(down, top, bottom, left, right):
                count = _split_block(strong, hole_mask, labels, scratch, top, left, count)
                continue
            label = whole[row, column - 1] if left % LARGE_BLOCK else -1
            if label < 0 and top % LARGE_BLOCK:
                label = whole[row - 1, column]
            if label < 0:
                label = count
                count += 1
            whole[row, column] = label
            for y in range(top, bottom):
                for x in range(left, right):
                    labels[y, x] = label
    return count
