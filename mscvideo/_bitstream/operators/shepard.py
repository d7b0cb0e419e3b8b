"""Shepard interpolation: a pixel is the mean of its segment's mask values, weighted by a truncated Gaussian."""

import math

import numpy as np

from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.mask import LABEL, PIXEL, Mask, X, Y
from mscvideo._jit.kernel import kernel, step

LEFT, TOP, RIGHT, BOTTOM = range(LABEL + 1, LABEL + 5)  # here, a point's window follows its label


def bell(spacing: int) -> np.ndarray:
    """exp(-x^2 / 2 sigma^2) out to 2 sigma, with sigma = 1 / sqrt(pi d). A full mask needs no interpolation."""
    sigma = spacing / PIXEL / math.sqrt(math.pi)
    radius = math.ceil(2 * sigma) if spacing > PIXEL else 0
    x = np.arange(-radius, radius + 1)
    weights = 1 - x * x / (sigma * sigma * 2**21)
    for _ in range(20):  # exp() may differ between machines; squaring does not
        weights = weights * weights
    return weights.astype(np.float32)


class Shepard:
    """u = A v, where a row of A holds the weights that reach a pixel, divided by their sum."""

    def __init__(self, labels: np.ndarray, mask: Mask) -> None:
        self.labels, self.bell = labels, bell(mask.spacing)
        self.points = np.empty((len(mask.points), BOTTOM + 1), np.int32)
        self.points[:, :LEFT] = mask.points[:, :LEFT]
        boxes = np.full((mask.points[:, LABEL].max() + 1, 4), (*labels.shape[::-1], 0, 0), np.int32)
        _find_windows(labels, len(self.bell) // 2, boxes, self.points)
        total = self._spread(np.ones(len(mask.points), np.float32))
        total[labels < 0] = np.inf
        self.inverse_total = np.reciprocal(total, out=total)

    def _spread(self, values: np.ndarray) -> np.ndarray:
        plane = np.zeros(self.labels.shape, np.float32)
        _spread(self.labels, self.points, self.bell, values, plane)
        return plane

    def apply(self, values: np.ndarray) -> np.ndarray:
        plane = self._spread(values)
        plane *= self.inverse_total
        return plane

    def adjoint(self, plane: np.ndarray) -> np.ndarray:
        values = np.empty(len(self.points), np.float32)
        _gather(self.labels, self.points, self.bell, plane * self.inverse_total, np.empty_like(self.bell), values)
        return values

    def overlaps(self, near: np.ndarray) -> np.ndarray:
        """The entries of A^T A between each point and those in its row of `near`, whose offsets are symmetric."""
        out = np.zeros(near.shape, np.float32)
        _overlaps(self.labels, self.points, self.bell, self.inverse_total**2, near, np.empty_like(self.bell), out)
        return out


OPERATOR = Inpainting(Shepard)


@kernel
def _find_windows(labels: np.ndarray, radius: int, boxes: np.ndarray, points: np.ndarray) -> None:
    """A window is cut to its segment's box. Many small segments on a sparse grid would otherwise take very long."""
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
def _spread(labels: np.ndarray, points: np.ndarray, bell: np.ndarray, values: np.ndarray, plane: np.ndarray) -> None:
    radius = len(bell) // 2
    for k in range(len(points)):
        x, y, label = points[k, X], points[k, Y], points[k, LABEL]
        left, top, right, bottom = points[k, LEFT], points[k, TOP], points[k, RIGHT], points[k, BOTTOM]
        across = bell[left - x + radius :]
        for row in range(top, bottom):
            owners, out, value = labels[row, left:], plane[row, left:], bell[row - y + radius] * values[k]
            for i in range(right - left):
                out[i] += across[i] * (value if owners[i] == label else np.float32(0))


@step
def _add_row(owners: np.ndarray, label: int, samples: np.ndarray, weight: float, sums: np.ndarray) -> None:
    for i in range(len(samples)):
        sums[i] += samples[i] * (weight if owners[i] == label else np.float32(0))


@kernel
def _gather(
    labels: np.ndarray, points: np.ndarray, bell: np.ndarray, plane: np.ndarray, sums: np.ndarray, values: np.ndarray
) -> None:
    radius = len(bell) // 2
    for k in range(len(points)):
        x, y, label = points[k, X], points[k, Y], points[k, LABEL]
        left, top, right, bottom = points[k, LEFT], points[k, TOP], points[k, RIGHT], points[k, BOTTOM]
        sums[:] = 0
        for row in range(top, bottom):
            _add_row(labels[row, left:], label, plane[row, left:right], bell[row - y + radius], sums)
        total = 0.0
        for i in range(right - left):
            total += sums[i] * bell[left - x + radius + i]
        values[k] = total


@kernel
def _overlaps(
    labels: np.ndarray,
    points: np.ndarray,
    bell: np.ndarray,
    plane: np.ndarray,
    near: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    radius, size = len(bell) // 2, near.shape[1]
    for k in range(len(points)):
        x, y, label = points[k, X], points[k, Y], points[k, LABEL]
        left, top, right, bottom = points[k, LEFT], points[k, TOP], points[k, RIGHT], points[k, BOTTOM]
        summed_y = -1
        for slot in range(size // 2, size):
            other = near[k, slot]
            if other < 0:
                continue
            other_x, other_y = points[other, X], points[other, Y]
            if other_y != summed_y:  # the weights are separable, so points in one row share their column sums
                summed_y = other_y
                sums[:] = 0
                for row in range(max(top, other_y - radius), min(bottom, other_y + radius + 1)):
                    weight = bell[row - y + radius] * bell[row - other_y + radius]
                    _add_row(labels[row, left:], label, plane[row, left:right], weight, sums)
            total = 0.0
            for column in range(max(left, other_x - radius), min(right, other_x + radius + 1)):
                total += sums[column - left] * bell[column - x + radius] * bell[column - other_x + radius]
            out[k, slot] = out[other, size - 1 - slot] = total
