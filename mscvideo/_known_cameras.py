"""What a clip's metadata says of the cameras of some frames. The encoder takes it for a hint, and checks it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._metadata import Metadata


class KnownCameras(NamedTuple):
    intrinsics: np.ndarray | None  # (3, 3), of the first frame
    poses: np.ndarray  # (frames, 4, 4), from camera to world; zeros where a pose is unknown
    metadata: Metadata  # only what turns values into metres

    def of_frames(self, frames: Sequence[int]) -> "KnownCameras":
        return self._replace(poses=self.poses[list(frames)])


def known_cameras(metadata: Metadata, first: int, count: int) -> KnownCameras | None:
    intrinsics, poses = metadata.intrinsics, np.zeros((count, 4, 4))
    if intrinsics is not None and intrinsics.ndim == 3:
        intrinsics = intrinsics[first] if first < len(intrinsics) else None
    if metadata.poses is not None and metadata.poses.ndim == 3:
        own = metadata.poses[first : first + count]
        poses[: len(own)] = own
    if intrinsics is None and not poses.any():
        return None
    units = {name: getattr(metadata, name) for name in ("kind", "unit", "near", "far", "baseline", "bits")}
    return KnownCameras(intrinsics, poses, Metadata(**units, intrinsics=intrinsics))
