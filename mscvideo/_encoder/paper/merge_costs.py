"""The error that merging two segments adds under each kind of operator, for `exact_merging`."""

import numpy as np

from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.mask import PIXEL, cell_edges, place_in_cells
from mscvideo._bitstream.operators.polynomial import Polynomial
from mscvideo._encoder.paper.adjoints import best_step, shepard_for, with_adjoint
from mscvideo._encoder.paper.polynomial_fit import segment_moments, squared_error
from mscvideo._encoder.segmentation.exact_merging import Box
from mscvideo._encoder.segmentation.label_images import renumber

WINDOW_MARGIN = 2  # in grid spacings around a boundary; a wider window is more exact, and slower


class PolynomialMergeCost:
    """Refits the union of two segments from the sum of their moments."""

    margin: int | None = None

    def __init__(self, polynomial: Polynomial, planes: np.ndarray, labels: np.ndarray) -> None:
        self.polynomial, self.moments = polynomial, segment_moments(polynomial, planes, labels)
        self.errors = [squared_error(polynomial, row) for row in self.moments]

    def added_error(self, labels: np.ndarray, a: int, b: int, box: Box) -> float:
        return squared_error(self.polynomial, self.moments[a] + self.moments[b]) - (self.errors[a] + self.errors[b])

    def join(self, kept: int, absorbed: int) -> None:
        self.moments[kept] += self.moments[absorbed]
        self.errors[kept] = squared_error(self.polynomial, self.moments[kept])


class InpaintingMergeCost:
    """Inpaints a window around a boundary, with and without the boundary. Further off, the results hardly differ."""

    def __init__(self, operator: Inpainting, planes: np.ndarray, spacing: int) -> None:
        self.operator, self.planes, self.spacing = operator, planes, spacing
        self.margin: int | None = WINDOW_MARGIN * spacing // PIXEL

    def added_error(self, labels: np.ndarray, a: int, b: int, box: Box) -> float:
        rows, columns = box.window(self.margin or 0)
        window = labels[rows, columns]
        apart = (window == a) + np.int32(2) * (window == b) - np.int32(1)  # 0 in a, 1 in b, and -1 elsewhere
        planes, origin = self.planes[:, rows, columns] * (apart >= 0), (rows.start, columns.start)
        return self.error(planes, np.minimum(apart, 0), origin) - self.error(planes, apart, origin)

    def error(self, planes: np.ndarray, labels: np.ndarray, origin: tuple[int, int]) -> float:
        """The squared error of inpainting a window whose first row and column in the frame are `origin`.

        Tonal optimisation is cut short: the weighted means of the samples, then one step of steepest descent.
        """
        labels = renumber(labels)  # the window may cut a segment into pieces, and diffusion needs a mask point in each
        ys, xs = (self._cell_edges(start, length) for start, length in zip(origin, labels.shape, strict=True))
        mask = place_in_cells(labels, xs, ys, self.spacing)
        interpolation = with_adjoint(self.operator, labels, mask)
        shepard, valid = shepard_for(interpolation, labels, mask), (labels >= 0).astype(np.float32)
        weights, total = shepard.adjoint(valid), 0.0
        larger_weights = weights if shepard is interpolation else np.maximum(weights, interpolation.adjoint(valid))
        for plane in planes:
            error = plane - interpolation.apply(shepard.adjoint(plane) / weights)
            change = interpolation.apply(interpolation.adjoint(error) / larger_weights)
            total += np.square(error - best_step(error, change) * change).sum(dtype=np.float64)
        return float(total)

    def join(self, kept: int, absorbed: int) -> None:
        """There is no state to update."""

    def _cell_edges(self, start: int, length: int) -> np.ndarray:
        """The frame's cell edges along one axis of a window, counted from the window's start."""
        edges = cell_edges(start + length, self.spacing) - start
        return np.concatenate([[0], edges[edges > 0]])
