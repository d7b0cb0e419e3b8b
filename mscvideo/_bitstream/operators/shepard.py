"""Shepard interpolation: a pixel is the mean of its segment's mask values, weighted by a truncated Gaussian."""

import math

import numpy as np

from mscvideo._bitstream.operators.mask import LABEL, PIXEL, Mask, X, Y
from mscvideo._jit.kernel import kernel

LEFT, TOP, RIGHT, BOTTOM = range(LABEL + 1, LABEL + 5)  # a row of `Shepard.points` is X, Y, LABEL, then its window


def truncated_gaussian(spacing: int) -> np.ndarray:
    """exp(-x^2 / 2 sigma^2) out to 2 sigma, with sigma = 1 / sqrt(pi d) for the density d.

    A mask that has every pixel needs no interpolation, and gets a single weight.
    """
    sigma = spacing / PIXEL / math.sqrt(math.pi)
    radius = math.ceil(2 * sigma) if spacing > PIXEL else 0
    x = np.arange(-radius, radius + 1)
    weights = 1 - x * x / (sigma * sigma * 2**21)
    for _ in range(20):  # exp(t) is about (1 + t / 2^20)^(2^20), which unlike exp() is the same on every machine
        weights = weights * weights
    return weights.astype(np.float32)


class Shepard:
    """u = A v, where a row of A holds the weights of the mask points at one pixel, divided by their sum."""

    def __init__(self, labels: np.ndarray, mask: Mask) -> None:
        self.labels, self.gaussian = labels, truncated_gaussian(mask.spacing)
        self.points = np.empty((len(mask.points), BOTTOM + 1), np.int32)
        self.points[:, :LEFT] = mask.points[:, :LEFT]
        boxes = np.full((mask.points[:, LABEL].max() + 1, 4), (*labels.shape[::-1], 0, 0), np.int32)
        _find_windows(labels, len(self.gaussian) // 2, boxes, self.points)
        total = self._spread(np.ones(len(mask.points), np.float32))
        total[labels < 0] = np.inf
        self.inverse_total = np.reciprocal(total, out=total)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        plane = np.zeros(self.labels.shape, np.float32)
        _spread(self.labels, self.points, self.gaussian, values, plane)
        return plane

    def apply(self, values: np.ndarray) -> np.ndarray:
        plane = self._spread(values)
        plane *= self.inverse_total
        return plane


@kernel
def _find_windows(labels: np.ndarray, radius: int, boxes: np.ndarray, points: np.ndarray) -> None:
    """Set each point's window: the Gaussian's support, clipped to the bounding box of the point's segment.

    Without the clipping, many small segments on a sparse grid would be very slow.
    """
    for y in range(labels.shape[0]):
        row, start = labels[y], 0
        for x in range(1, len(row) + 1):
            if x == len(row) or row[x] != row[start]:
                if row[start] >= 0:
                    box = boxes[row[start]]
                    box[0], box[1], box[2], box[3] = min(box[0], start), min(box[1], y), max(box[2], x), y + 1
                start = x
    for k in range(len(points)):
        point, box = points[k], boxes[points[k, LABEL]]
        point[LEFT], point[RIGHT] = max(point[X] - radius, box[0]), min(point[X] + radius + 1, box[2])
        point[TOP], point[BOTTOM] = max(point[Y] - radius, box[1]), min(point[Y] + radius + 1, box[3])


@kernel
def _spread(
    labels: np.ndarray, points: np.ndarray, gaussian: np.ndarray, values: np.ndarray, plane: np.ndarray
) -> None:
    """Add each point's value, times the Gaussian, to the pixels of its segment in its window."""
    radius = len(gaussian) // 2
    for k in range(len(points)):
        x, y, label = points[k, X], points[k, Y], points[k, LABEL]
        left, top, right, bottom = points[k, LEFT], points[k, TOP], points[k, RIGHT], points[k, BOTTOM]
        across = gaussian[left - x + radius :]
        for row in range(top, bottom):
            row_labels, out, value = labels[row, left:], plane[row, left:], gaussian[row - y + radius] * values[k]
            for i in range(right - left):
                out[i] += across[i] * (value if row_labels[i] == label else np.float32(0))
