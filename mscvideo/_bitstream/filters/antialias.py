"""Between hard edges and soft ones."""

import numpy as np

from mscvideo._bitstream.contours.cracks import MARGIN
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32, i64

_BELL = np.array([2, 8, 12, 8, 2])
STEEPNESS = 18  # eighths
CLEANED_DEPTH = 3


@kernel
def soften(codes: np.ndarray, cracks: np.ndarray, out: np.ndarray) -> None:
    """Anti-alias the boundaries of a frame, into a copy of it.

    A wide blur finds where a smooth line through the boundary's stairs would run. Raising the contrast again brings
    the edge back to the width of about a pixel.
    """
    codes, cracks, out = view((codes, cracks, out))
    for y in range(2, codes.shape[1] - 2):
        for x in range(2, codes.shape[2] - 2):
            corners = 0
            for row in range(y - 1, y + 3):
                corners |= eight_bytes(cracks, (row + MARGIN) * cracks.shape[1] + x - 1 + MARGIN)
            if corners & 0x0F0F0F0F:
                for channel in range(len(codes)):
                    total, low, high = 0, 1 << 30, 0
                    for dy in range(5):
                        for dx in range(5):
                            value = codes[channel, y + dy - 2, x + dx - 2]
                            total += _BELL[dy] * _BELL[dx] * value
                            low, high = min(low, value), max(high, value)
                    steep = (low + high) * (8 - STEEPNESS) + (total * STEEPNESS >> 9) >> 4
                    out[channel, y, x] = min(max(steep, low), high)


def hardened(planes: np.ndarray, least: float) -> np.ndarray:
    """Float32 planes with each pixel on a ramp taller than `least` moved to the ramp's nearer end."""
    out = np.empty_like(planes)
    _harden(planes, least, out)
    return out


@kernel
def _harden(planes: np.ndarray, least: float, out: np.ndarray) -> None:
    planes, out = view((planes, out))
    height, width = planes.shape[1], planes.shape[2]
    for channel in range(len(planes)):
        for y in range(height):
            above, row, below = (
                planes[channel, max(y - 1, 0)],
                planes[channel, y],
                planes[channel, min(y + 1, height - 1)],
            )
            out[channel, y, 0], out[channel, y, width - 1] = row[0], row[width - 1]
            for x in range(1, width - 1):
                low = high = row[x]
                for line in (above, row, below):
                    low, high = (
                        min(min(low, line[x - 1]), min(line[x], line[x + 1])),
                        max(max(high, line[x - 1]), max(line[x], line[x + 1])),
                    )
                out[channel, y, x] = (
                    row[x] if high - low < f32(least) else low if row[x] - low < high - row[x] else high
                )


def clean(codes: np.ndarray, labels: np.ndarray, quantum: int) -> None:
    """Make a prediction's edges agree with the frame's segments.

    Near a boundary, a predicted pixel may belong to the other side. Working outward from each segment's interior,
    a pixel that jumps away from its inner neighbours takes their mean.
    """
    if min(labels.shape) > 2:
        _clean(
            codes,
            labels,
            quantum // 4,
            np.full(labels.shape, CLEANED_DEPTH, np.uint8),
            np.empty((labels.size, 2), np.int32),
        )


@step
def _enlist(depths: np.ndarray, queue: np.ndarray, count: int, y: int, x: int, depth: int) -> int:
    if depths[y, x] == CLEANED_DEPTH and 0 < y < depths.shape[0] - 1 and 0 < x < depths.shape[1] - 1:
        depths[y, x], queue[count, 0], queue[count, 1] = depth, y, x
        return count + 1
    return count


@kernel
def _clean(codes: np.ndarray, labels: np.ndarray, jump: int, depths: np.ndarray, queue: np.ndarray) -> None:
    codes, labels, depths, queue = view((codes, labels, depths, queue))
    count = done = 0
    for y in range(1, labels.shape[0]):
        for x in range(1, labels.shape[1]):
            if labels[y, x] != labels[y, x - 1]:
                count = _enlist(depths, queue, _enlist(depths, queue, count, y, x, 0), y, x - 1, 0)
            if labels[y, x] != labels[y - 1, x]:
                count = _enlist(depths, queue, _enlist(depths, queue, count, y, x, 0), y - 1, x, 0)
    while done < count and depths[queue[done, 0], queue[done, 1]] < CLEANED_DEPTH - 1:
        y, x = i64(queue[done, 0]), i64(queue[done, 1])
        for dy, dx in ((-1, 0), (0, -1), (0, 1), (1, 0)):
            count = _enlist(depths, queue, count, y + dy, x + dx, depths[y, x] + 1)
        done += 1
    for index in range(count - 1, -1, -1):
        y, x = i64(queue[index, 0]), i64(queue[index, 1])
        for channel in range(len(codes)):
            total = inner = 0
            for row in range(y - 1, y + 2):
                for column in range(x - 1, x + 2):
                    inside = (labels[row, column] == labels[y, x]) & (depths[row, column] > depths[y, x])
                    total, inner = total + inside * codes[channel, row, column], inner + inside
            if abs(codes[channel, y, x] * inner - total) > jump * inner:
                codes[channel, y, x] = total // inner
