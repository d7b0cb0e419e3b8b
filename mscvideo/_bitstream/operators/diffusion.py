"""Homogeneous diffusion inpainting: Laplace's equation between the mask points, reflecting at segment boundaries."""

import numpy as np

from mscvideo._bitstream.operators.mask import PIXEL, Mask, X, Y
from mscvideo._bitstream.operators.shepard import Shepard
from mscvideo._jit.kernel import kernel, routine

LEFT, RIGHT, UP, DOWN = 1, 2, 4, 8  # a pixel's links: the neighbours that are in its segment
TOLERANCE = 1e-6  # conjugate gradients stop when the squared residual has fallen to this share of its first value
LANES = 64  # partial sums of a dot product, so that it vectorises and has the same order on every machine


class Diffusion:
    """Solves on flattened planes that have a border of one pixel. Shepard interpolation gives the first guess."""

    def __init__(self, labels: np.ndarray, mask: Mask) -> None:
        self.first_guess = Shepard(labels, mask)
        padded = np.pad(labels, 1, constant_values=-1)
        self.shape, self.stride, flat = padded.shape, padded.shape[1], padded.ravel()
        self.padded_labels = flat
        self.mask_pixels = (mask.points[:, Y].astype(np.int64) + 1) * self.stride + mask.points[:, X] + 1
        self.links = np.zeros(flat.size, np.uint8)
        for bit, offset in ((LEFT, 1), (RIGHT, -1), (UP, self.stride), (DOWN, -self.stride)):
            self.links[(flat == np.roll(flat, offset)) & (flat >= 0)] |= bit
        self.links[self.mask_pixels] = 0
        self.iterations = 40 + 12 * (mask.spacing // PIXEL)

    def apply(self, values: np.ndarray) -> np.ndarray:
        u = self._padded(self.first_guess.apply(values))
        u[self.mask_pixels] = values
        self._solve(u, np.zeros_like(u))
        return u.reshape(self.shape)[1:-1, 1:-1].astype(np.float32)

    def _solve(self, u: np.ndarray, source: np.ndarray) -> None:
        """Solve -laplacian(u) = source in place. `source` is overwritten."""
        direction, product = np.zeros((2, len(u)))
        _conjugate_gradients(self.links, self.stride, u, source, direction, product, np.zeros(LANES), self.iterations)

    def _padded(self, plane: np.ndarray) -> np.ndarray:
        padded = np.zeros(self.shape)
        padded[1:-1, 1:-1] = plane
        return padded.ravel()


@routine
def _laplacian(links: np.ndarray, stride: int, u: np.ndarray, out: np.ndarray) -> None:
    up, left, here, right, down = u, u[stride - 1 :], u[stride:], u[stride + 1 :], u[2 * stride :]
    links, out = links[stride:], out[stride:]
    for i in range(len(down)):
        to_left, to_right, to_up, to_down = left[i] - here[i], right[i] - here[i], up[i] - here[i], down[i] - here[i]
        across = (to_left if links[i] & LEFT else 0.0) + (to_right if links[i] & RIGHT else 0.0)
        out[i] = across + ((to_up if links[i] & UP else 0.0) + (to_down if links[i] & DOWN else 0.0))


@routine
def _dot(a: np.ndarray, b: np.ndarray, lanes: np.ndarray) -> float:
    lanes[:] = 0
    for start in range(0, len(a), LANES):
        one, other = a[start : start + LANES], b[start:]
        for i in range(len(one)):
            lanes[i] += one[i] * other[i]
    total = 0.0
    for lane in lanes:
        total += lane
    return total


@kernel
def _conjugate_gradients(
    links: np.ndarray,
    stride: int,
    u: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    product: np.ndarray,
    lanes: np.ndarray,
    iterations: int,
) -> None:
    """Solve -laplacian(u) = source, which `residual` holds on entry. Pixels without links stay fixed."""
    _laplacian(links, stride, u, product)
    for i in range(len(u)):
        residual[i] += product[i]
        direction[i] = residual[i]
    norm = _dot(residual, residual, lanes)
    threshold = norm * TOLERANCE
    for _ in range(iterations):
        _laplacian(links, stride, direction, product)
        curvature = -_dot(direction, product, lanes)
        if norm <= threshold or curvature <= 0:
            return
        step_length = norm / curvature
        for i in range(len(u)):
            residual[i] += step_length * product[i]
        previous_norm, norm = norm, _dot(residual, residual, lanes)
        beta = norm / previous_norm
        for i in range(len(u)):
            u[i] += step_length * direction[i]
            direction[i] = residual[i] + beta * direction[i]
