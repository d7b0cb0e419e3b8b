"""The inpainting operators with their adjoints, which tonal optimisation needs for the gradient of the error.

An operator is a linear map u = A v from mask values to pixels. Its adjoint A^T maps pixels to mask values.
"""

import numpy as np

from mscvideo._bitstream.operators.diffusion import Diffusion
from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.mask import LABEL, Mask, X, Y
from mscvideo._bitstream.operators.shepard import BOTTOM, LEFT, RIGHT, TOP, Shepard
from mscvideo._jit.kernel import kernel, step


class ShepardWithAdjoint(Shepard):
    def adjoint(self, plane: np.ndarray) -> np.ndarray:
        values, sums = np.empty(len(self.points), np.float32), np.empty_like(self.gaussian)
        _gather(self.labels, self.points, self.gaussian, plane * self.inverse_total, sums, values)
        return values

    def overlaps(self, near: np.ndarray) -> np.ndarray:
        """The entries of A^T A between each point and those in its row of `near`.

        `near` is `mask.neighbours` for offsets in raster order that are symmetric about (0, 0).
        """
        out, sums = np.zeros(near.shape, np.float32), np.empty_like(self.gaussian)
        _overlaps(self.labels, self.points, self.gaussian, self.inverse_total**2, near, sums, out)
        return out


class DiffusionWithAdjoint(Diffusion):
    def adjoint(self, plane: np.ndarray) -> np.ndarray:
        """Solve Poisson's equation with `plane` as the source and 0 on the mask.

        A mask point's result is its own pixel plus the flux into it from its neighbours in the segment.
        """
        source, labels = self._padded(plane), self.padded_labels
        values, u, own = source[self.mask_pixels], np.zeros_like(source), labels[self.mask_pixels]
        self._solve(u, source * (self.links > 0))
        for offset in (-1, 1, -self.stride, self.stride):
            neighbours = self.mask_pixels + offset
            values += u[neighbours] * (labels[neighbours] == own)
        return values.astype(np.float32)


WithAdjoint = ShepardWithAdjoint | DiffusionWithAdjoint
_WITH_ADJOINT: dict[object, type[WithAdjoint]] = {Shepard: ShepardWithAdjoint, Diffusion: DiffusionWithAdjoint}


def with_adjoint(operator: Inpainting, labels: np.ndarray, mask: Mask) -> WithAdjoint:
    """Like `operator.interpolation(labels, mask)`, with an `adjoint` method."""
    return _WITH_ADJOINT[operator.interpolation](labels, mask)


def shepard_for(interpolation: WithAdjoint, labels: np.ndarray, mask: Mask) -> ShepardWithAdjoint:
    """Shepard interpolation on the same mask. Its adjoint is exact, while diffusion's solver may stop short."""
    return interpolation if isinstance(interpolation, ShepardWithAdjoint) else ShepardWithAdjoint(labels, mask)


def best_step(error: np.ndarray, change: np.ndarray) -> float:
    """The multiple of `change` that takes the most from the sum of squares of `error`."""
    norm = np.square(change).sum(dtype=np.float64)
    return float((error * change).sum(dtype=np.float64) / norm) if norm else 0.0


@step
def _add_row(row_labels: np.ndarray, label: int, samples: np.ndarray, weight: float, sums: np.ndarray) -> None:
    for i in range(len(samples)):
        sums[i] += samples[i] * (weight if row_labels[i] == label else np.float32(0))


@kernel
def _gather(
    labels: np.ndarray,
    points: np.ndarray,
    gaussian: np.ndarray,
    plane: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
) -> None:
    """For each point, the Gaussian-weighted sum of `plane` over the pixels of its segment in its window."""
    radius = len(gaussian) // 2
    for k in range(len(points)):
        x, y, label = points[k, X], points[k, Y], points[k, LABEL]
        left, top, right, bottom = points[k, LEFT], points[k, TOP], points[k, RIGHT], points[k, BOTTOM]
        sums[:] = 0
        for row in range(top, bottom):
            _add_row(labels[row, left:], label, plane[row, left:right], gaussian[row - y + radius], sums)
        total = 0.0
        for i in range(right - left):
            total += sums[i] * gaussian[left - x + radius + i]
        values[k] = total


@kernel
def _overlaps(
    labels: np.ndarray,
    points: np.ndarray,
    gaussian: np.ndarray,
    plane: np.ndarray,
    near: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """For each pair of near points, the sum of `plane` weighted by both Gaussians. A pair is computed once."""
    radius, size = len(gaussian) // 2, near.shape[1]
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
                    weight = gaussian[row - y + radius] * gaussian[row - other_y + radius]
                    _add_row(labels[row, left:], label, plane[row, left:right], weight, sums)
            total = 0.0
            for column in range(max(left, other_x - radius), min(right, other_x + radius + 1)):
                total += sums[column - left] * gaussian[column - x + radius] * gaussian[column - other_x + radius]
            out[k, slot] = out[other, size - 1 - slot] = total
