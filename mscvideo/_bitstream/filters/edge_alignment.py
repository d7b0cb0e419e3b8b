"""Edge alignment: makes the edges of an inter prediction agree with the frame's own segments.

Near a boundary, a predicted pixel may belong to the other side. Working outward from each segment's interior, a pixel
that differs much from its inner neighbours takes their mean.
"""

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import i64

_INTERIOR = 3  # pixels this far from a boundary count as interior


def align_edges(codes: np.ndarray, labels: np.ndarray, qstep: int) -> None:
    """Change `codes` in place."""
    if min(labels.shape) > 2:
        _align(
            codes,
            labels,
            qstep // 4,
            np.full(labels.shape, _INTERIOR, np.uint8),
            np.empty((labels.size, 2), np.int32),
        )


@step
def _enqueue(distances: np.ndarray, queue: np.ndarray, count: int, y: int, x: int, distance: int) -> int:
    if distances[y, x] == _INTERIOR and 0 < y < distances.shape[0] - 1 and 0 < x < distances.shape[1] - 1:
        distances[y, x], queue[count, 0], queue[count, 1] = distance, y, x
        return count + 1
    return count


@kernel
def _align(codes: np.ndarray, labels: np.ndarray, jump: int, distances: np.ndarray, queue: np.ndarray) -> None:
    codes, labels, distances, queue = view((codes, labels, distances, queue))
    count = done = 0
    for y in range(1, labels.shape[0]):
        for x in range(1, labels.shape[1]):
            if labels[y, x] != labels[y, x - 1]:
                count = _enqueue(distances, queue, _enqueue(distances, queue, count, y, x, 0), y, x - 1, 0)
            if labels[y, x] != labels[y - 1, x]:
                count = _enqueue(distances, queue, _enqueue(distances, queue, count, y, x, 0), y - 1, x, 0)
    while done < count and distances[queue[done, 0], queue[done, 1]] < _INTERIOR - 1:
        y, x = i64(queue[done, 0]), i64(queue[done, 1])
        for dy, dx in ((-1, 0), (0, -1), (0, 1), (1, 0)):
            count = _enqueue(distances, queue, count, y + dy, x + dx, distances[y, x] + 1)
        done += 1
    for index in range(count - 1, -1, -1):
        y, x = i64(queue[index, 0]), i64(queue[index, 1])
        for channel in range(len(codes)):
            total = inner = 0
            for row in range(y - 1, y + 2):
                for column in range(x - 1, x + 2):
                    inside = (labels[row, column] == labels[y, x]) & (distances[row, column] > distances[y, x])
                    total, inner = total + inside * codes[channel, row, column], inner + inside
            if abs(codes[channel, y, x] * inner - total) > jump * inner:
                codes[channel, y, x] = total // inner
