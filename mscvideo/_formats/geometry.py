"""The arithmetic that brings recordings' cameras to the metadata's convention."""

import numpy as np

FROM_OPENGL = np.diag([1.0, -1.0, -1.0, 1.0])  # for a camera with y up that looks along -z; multiplies from the right


def rigid(quaternions: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """(N, 4, 4) transforms from rotations as x, y, z, w. A rotation of length 0 gives NaN."""
    with np.errstate(all="ignore"):
        x, y, z, w = (quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)).T
    rotations = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    matrices = np.tile(np.eye(4), (len(positions), 1, 1))
    matrices[:, :3, :3], matrices[:, :3, 3] = np.transpose(rotations, (2, 0, 1)), positions
    return matrices


def resized(intrinsics: np.ndarray, across: float, down: float) -> np.ndarray:
    """The intrinsics of a picture scaled by these factors. Its corner stays at (-0.5, -0.5)."""
    with np.errstate(all="ignore"):
        return np.array([[across, 0, (across - 1) / 2], [0, down, (down - 1) / 2], [0, 0, 1]]) @ intrinsics


def inverted(matrices: np.ndarray) -> np.ndarray:
    """The inverses of rigid transforms, given as (..., 3, 4) or (..., 4, 4)."""
    result = np.zeros((*matrices.shape[:-2], 4, 4))
    result[..., :3, :3] = np.swapaxes(matrices[..., :3, :3], -1, -2)
    with np.errstate(all="ignore"):
        result[..., :3, 3:] = -result[..., :3, :3] @ matrices[..., :3, 3:]
    result[..., 3, 3] = 1
    return result
