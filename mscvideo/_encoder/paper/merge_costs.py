"""What a merge costs under each kind of operator."""

import numpy as np

from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.mask import PIXEL, place
from mscvideo._bitstream.operators.registry import Approximation
from mscvideo._encoder.segmentation.exact_merging import Box
from mscvideo._encoder.segmentation.label_images import renumber


class SumsJudge:
    margin: int | None = None

    def __init__(self, operator: Approximation, planes: np.ndarray, labels: np.ndarray) -> None:
        self.error, self.sums = operator.error, operator.sums(planes, labels)
        self.errors = [self.error(row) for row in self.sums]

    def increase(self, labels: np.ndarray, a: int, b: int, box: Box) -> float:
        return self.error(self.sums[a] + self.sums[b]) - (self.errors[a] + self.errors[b])

    def join(self, keep: int, lose: int) -> None:
        self.sums[keep] += self.sums[lose]
        self.errors[keep] = self.error(self.sums[keep])


class InpaintingJudge:
    """Inpaints the surroundings of a boundary with and without it. Further off, the two results hardly differ."""

    def __init__(self, operator: Inpainting, planes: np.ndarray, spacing: int) -> None:
        self.operator, self.planes, self.spacing = operator, planes, spacing
        self.margin: int | None = 2 * spacing // PIXEL

    def increase(self, labels: np.ndarray, a: int, b: int, box: Box) -> float:
        rows, columns = box.window(self.margin or 0)
        part = labels[rows, columns]
        apart = (part == a) + np.int32(2) * (part == b) - np.int32(1)
        planes, origin = self.planes[:, rows, columns] * (apart >= 0), (rows.start, columns.start)
        return self.error(planes, np.minimum(apart, 0), origin) - self.error(planes, apart, origin)

    def error(self, planes: np.ndarray, labels: np.ndarray, origin: tuple[int, int]) -> float:
        """The squared error after a short tonal optimisation."""
        labels = renumber(labels)  # the window may cut a segment into pieces, and diffusion needs a mask point in each
        interpolation = self.operator.interpolation(labels, place(labels, self.spacing, origin))
        weights, total = interpolation.adjoint((labels >= 0).astype(np.float32)), 0.0
        for plane in planes:
            for gain in (1, 1.8):  # weighted means, then one over-relaxed step
                plane = plane - interpolation.apply(gain * interpolation.adjoint(plane) / weights)
            total += np.square(plane).sum(dtype=np.float64)
        return float(total)

    def join(self, keep: int, lose: int) -> None:
        """Nothing is kept for a segment."""
