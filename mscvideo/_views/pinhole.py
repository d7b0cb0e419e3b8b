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


def camera(metadata: Metadata, index: int) -> tuple[np.ndarray, np.ndarray]:
    """A frame's intrinsics and pose. With no pose, the camera is at the origin."""
    if metadata.intrinsics is None:
        raise OptionError("the clip has no intrinsics; pass --intrinsics FX,FY,CX,CY or --cameras FILE")
    pose = np.eye(4) if metadata.poses is None else _at(metadata.poses, index, "pose")
    return _at(metadata.intrinsics, index, "intrinsics"), pose


def unproject(depth: np.ndarray, intrinsics: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """Each pixel's point in the world, (H, W, 3)."""
    if np.linalg.matrix_rank(intrinsics) < 3:
        raise OptionError("the clip's intrinsics are not those of a camera")
    rows, columns = np.indices(depth.shape)
    rays = np.stack([columns, rows, np.ones_like(rows)], axis=-1) @ np.linalg.inv(intrinsics).T
    return (rays * depth[..., None]) @ pose[:3, :3].T + pose[:3, 3]


def check_resolution(width: Any, height: Any, layout: Layout) -> None:
    if (int(width), int(height)) != (layout.width, layout.height):
        raise InputError(f"its camera is {width}x{height}, but the frames are {layout.width}x{layout.height}")


def shared(matrices: list[np.ndarray]) -> np.ndarray:
    """One matrix if all are equal, else one for each frame."""
    return matrices[0] if all(np.array_equal(matrices[0], other) for other in matrices) else np.stack(matrices)


def write_json(file: BinaryIO, document: dict[str, Any]) -> None:
    file.write(json.dumps(document, indent=1).encode() + b"\n")


def _at(matrices: np.ndarray, index: int, what: str) -> np.ndarray:
    if matrices.ndim == 3 and index >= len(matrices):
        raise OptionError(f"the clip has no {what} for frame {index}")
    return matrices if matrices.ndim == 2 else matrices[index]
