"""Finds an image topic's sensor_msgs/CameraInfo, and takes the intrinsics from it."""

import posixpath
from typing import Any

import numpy as np

from mscvideo._formats.reading import ReadJob
from mscvideo._formats.ros.bag import Bag

_TYPE = "sensor_msgs/msg/CameraInfo"
_TRANSPORTS = ("compressedDepth", "compressed", "zstd")


def topic_for(bag: Bag, images: str, frame: str) -> str | None:
    """The one beside the images, where ROS puts it, or else the only one in their coordinate frame."""
    base = posixpath.dirname(images) if posixpath.basename(images) in _TRANSPORTS else images
    folder, candidates = posixpath.dirname(base), bag.of_type(_TYPE)
    usual = [
        f"{base}/camera_info",
        posixpath.join(folder, "camera_info"),
        f"{folder.removesuffix('/image')}/info/camera_info",
    ]
    if found := next((name for name in usual if name in candidates), None):
        return found
    in_frame = [name for name in candidates if frame and bag.first(name).header.frame_id.lstrip("/") == frame]
    return in_frame[0] if len(in_frame) == 1 else None


class Calibrations:
    """The intrinsics over time. Most cameras repeat theirs with every frame, so only changes are kept."""

    def __init__(self, images: str, shape: tuple[int, ...], job: ReadJob) -> None:
        self._rectified, self._size, self._job = "rect" in images.lower(), (shape[1], shape[0]), job
        self._times: list[int] = []
        self._lenses: list[np.ndarray] = []

    def add(self, info: Any, time: int) -> None:
        lens = self._intrinsics(info)
        if not self._lenses:
            self._keep_distortion(info, lens)
        if not self._lenses or not np.array_equal(lens, self._lenses[-1]):
            self._times.append(time)
            self._lenses.append(lens)

    def at(self, times: np.ndarray) -> np.ndarray:
        """For each time the latest intrinsics, or else the first."""
        if len(self._lenses) == 1:
            return self._lenses[0]
        order = np.argsort(self._times, kind="stable")
        latest = np.searchsorted(np.array(self._times)[order], times, side="right") - 1
        return np.array(self._lenses)[order[np.maximum(latest, 0)]]

    def _uses_projection(self, info: Any) -> bool:
        """K describes the raw image, and P the rectified one."""
        return _field(info, "P")[0] > 0 and (self._rectified or not _field(info, "K")[0] > 0)

    def _intrinsics(self, info: Any) -> np.ndarray:
        """Zeros if unknown. The matrices are for the full sensor, whatever the binning and the region of interest."""
        full = _field(info, "P").reshape(3, 4)[:, :3] if self._uses_projection(info) else _field(info, "K")
        lens = np.array(full, float).reshape(3, 3)
        if not np.isfinite(lens).all() or lens[0, 0] <= 0:
            return np.zeros((3, 3))
        lens[2] = 0, 0, 1
        if (info.width, info.height) in (self._size, (0, 0)):
            return lens
        across, down, region = info.binning_x or 1, info.binning_y or 1, info.roi
        size = (region.width or info.width) // across, (region.height or info.height) // down
        if size != self._size:
            self._job.note(f"its CameraInfo is for pictures of {size[0]}x{size[1]}, so the intrinsics are not kept")
            return np.zeros((3, 3))
        lens[:2, 2] -= region.x_offset, region.y_offset
        return np.diag([1 / across, 1 / down, 1]) @ lens  # as image_geometry does

    def _keep_distortion(self, info: Any, lens: np.ndarray) -> None:
        terms = _field(info, "D")
        distorted = lens.any() and terms.any() and np.isfinite(terms).all() and not self._uses_projection(info)
        if distorted and self._job.first_file:
            self._job.extra["distortion"] = {"model": info.distortion_model, "coefficients": terms.tolist()}
            self._job.note("its lens distortion is kept in the metadata, but points are placed without it")


def _field(info: Any, name: str) -> np.ndarray:
    """ROS 2 spells these in lower case."""
    return getattr(info, name if hasattr(info, name) else name.lower())
