"""Pinhole cameras, in OpenCV's convention: x right, y down, z forward, pixel centres at whole coordinates."""

import json
from typing import Any, BinaryIO

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError, OptionError
from mscvideo._metadata import Metadata

HALF_PIXEL = 0.5  # add this to the principal point for tools whose origin is the picture's corner


def matrix(fx: float, fy: float, cx: float, cy: float) -> np.ndarray:
    if not (float(fx) > 0 and float(fy) > 0):
        raise OptionError("focal lengths must be positive")
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], np.float64)


def affine(values: Any) -> np.ndarray:
    """A 3x4 or 4x4 transform from a file, as 4x4."""
    rows = np.array(values, float)
    if rows.shape not in ((3, 4), (4, 4)) or not np.isfinite(rows).all():
        raise InputError("a pose is not a 4x4 matrix of finite numbers")
    if not np.allclose(rows[3:, :3], 0, atol=1e-5):
        raise InputError("a pose's last row is not 0, 0, 0, 1: its rows and columns may be swapped")
    return np.vstack([rows[:3], [0, 0, 0, 1]])


def intrinsics(metadata: Metadata, index: int) -> np.ndarray:
    if metadata.intrinsics is None:
        raise OptionError("the clip has no intrinsics; pass --intrinsics FX,FY,CX,CY")
    return _at(metadata.intrinsics, index, "intrinsics")


def parameters(metadata: Metadata, index: int) -> list[float]:
    """A frame's fx, fy, cx and cy, for the tools that know no others."""
    lens = intrinsics(metadata, index)
    found = lens[[0, 1, 0, 1], [0, 1, 2, 2]].tolist()
    if not np.allclose(lens, matrix(*found), atol=1e-6):
        raise OptionError("the clip's intrinsics have skew, which the tool ignores; pass --intrinsics FX,FY,CX,CY")
    return found


def pose(metadata: Metadata, index: int) -> np.ndarray:
    """A frame's pose. In a clip with no poses, the camera is at the origin."""
    return np.eye(4) if metadata.poses is None else _at(metadata.poses, index, "pose")


def is_unregistered(metadata: Metadata, index: int) -> bool:
    """Whether the clip has a pose for each frame, and this frame's is the matrix of zeros that stands for none."""
    poses = metadata.poses
    return poses is not None and poses.ndim == 3 and index < len(poses) and not poses[index].any()


def in_metres(metadata: Metadata) -> bool:
    """False if the lengths are in a scene's own units, as TMIV allows."""
    return metadata.extra.get("lengths_in_metres") is not False


def unproject(depth: np.ndarray, lens: np.ndarray, to_world: np.ndarray) -> np.ndarray:
    """Each pixel's point in the world, (H, W, 3)."""
    if np.linalg.matrix_rank(lens) < 3:
        raise OptionError("the clip's intrinsics are not those of a camera")
    rows, columns = np.indices(depth.shape)
    rays = np.stack([columns, rows, np.ones_like(rows)], axis=-1) @ np.linalg.inv(lens).T
    return (rays * depth[..., None]) @ to_world[:3, :3].T + to_world[:3, 3]


def check_resolution(width: Any, height: Any, layout: Layout) -> None:
    if (int(width), int(height)) != (layout.width, layout.height):
        raise InputError(f"its camera is {width}x{height}, but the frames are {layout.width}x{layout.height}")


def shared(matrices: list[np.ndarray]) -> np.ndarray:
    """One matrix if all are equal, else one for each frame."""
    return matrices[0] if all(np.array_equal(matrices[0], other) for other in matrices) else np.stack(matrices)


def write_json(file: BinaryIO, document: dict[str, Any]) -> None:
    file.write(json.dumps(document, indent=1).encode() + b"\n")


def _at(matrices: np.ndarray, index: int, what: str) -> np.ndarray:
    if matrices.ndim == 3 and not matrices[index : index + 1].any():
        raise OptionError(f"the clip has no {what} for frame {index}")
    return matrices if matrices.ndim == 2 else matrices[index]
