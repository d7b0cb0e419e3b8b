"""Homogeneous diffusion inpainting: Laplace's equation between the mask points, reflecting at segment boundaries."""

import numpy as np

from mscvideo._bitstream.operators.inpainting import Inpainting
from mscvideo._bitstream.operators.mask import PIXEL, Mask, X, Y
from mscvideo._bitstream.operators.shepard import Shepard
from mscvideo._jit.kernel import kernel, routine

LEFT, RIGHT, UP, DOWN = 1, 2, 4, 8
TOLERANCE = 1e-6  # conjugate gradients stop when the squared residual has fallen to this part of its start
LANES = 64  # sums are kept in lanes, so that they vectorise and still have one order on every machine


class Diffusion:
    """Planes here have a border of one pixel, and are flat."""

    def __init__(self, labels: np.ndarray, mask: Mask) -> None:
        self.start = Shepard(labels, mask)
        padded = np.pad(labels, 1, constant_values=-1)
        self.shape, stride, flat = padded.shape, padded.shape[1], padded.ravel()
        self.places = (mask.points[:, Y].astype(np.int64) + 1) * stride + mask.points[:, X] + 1
        links = np.zeros(flat.size, np.uint8)
        for bit, offset in ((LEFT, 1), (RIGHT, -1), (UP, stride), (DOWN, -stride)):
            links[(flat == np.roll(flat, offset)) & (flat >= 0)] |= bit
        self.mask_links = links[self.places]
        links[self.places] = 0
        self.links = links
        self.iterations = 40 + 12 * (mask.spacing // PIXEL)

    def _solve(self, u: np.ndarray, source: np.ndarray) -> None:
        direction, image = np.zeros((2, len(u)))
        _solve(self.links, self.shape[1], u, source, direction, image, np.zeros(LANES), self.iterations)

    def _padded(self, plane: np.ndarray) -> np.ndarray:
        padded = np.zeros(self.shape)
        padded[1:-1, 1:-1] = plane
        return padded.ravel()

    def apply(self, values: np.ndarray) -> np.ndarray:
        u = self._padded(self.start.apply(values))
        u[self.places] = values
        self._solve(u, np.zeros_like(u))
        return u.reshape(self.shape)[1:-1, 1:-1].astype(np.float32)

    def adjoint(self, plane: np.ndarray) -> np.ndarray:
        """Each pixel's value diffuses until the mask points have taken it all."""
        source = self._padded(plane)
        taken, u = source[self.places], np.zeros_like(source)
        self._solve(u, source * (self.links > 0))
        for bit, offset in ((LEFT, 1), (RIGHT, -1), (UP, self.shape[1]), (DOWN, -self.shape[1])):
            taken += u[self.places - offset] * (self.mask_links & bit > 0)
        return taken.astype(np.float32)


OPERATOR = Inpainting(Diffusion)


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
def _solve(
    links: np.ndarray,
    stride: int,
    u: np.ndarray,
    residual: np.ndarray,
    direction: np.ndarray,
    image: np.ndarray,
    lanes: np.ndarray,
    iterations: int,
) -> None:
    """Conjugate gradients for -laplacian(u) = source, which `residual` holds at first. Unlinked pixels stay fixed."""
    _laplacian(links, stride, u, image)
    for i in range(len(u)):
        residual[i] += image[i]
        direction[i] = residual[i]
    norm = _dot(residual, residual, lanes)
    enough = norm * TOLERANCE
    for _ in range(iterations):
        _laplacian(links, stride, direction, image)
        curvature = -_dot(direction, image, lanes)
        if norm <= enough or curvature <= 0:
            return
        length = norm / curvature
        for i in range(len(u)):
            residual[i] += length * image[i]
        before, norm = norm, _dot(residual, residual, lanes)
        kept = norm / before
        for i in range(len(u)):
            u[i] += length * direction[i]
            direction[i] = residual[i] + kept * direction[i]
