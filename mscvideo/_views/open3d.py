"""Open3D's PinholeCameraIntrinsic and PinholeCameraTrajectory files. Their matrices are column-major."""

from typing import Any

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError
from mscvideo._formats.frames import Source
from mscvideo._metadata import Metadata
from mscvideo._views import pinhole

_VERSION = {"version_major": 1, "version_minor": 0}


def read(document: dict[str, Any], source: Source) -> dict[str, Any]:
    if "parameters" not in document:
        return {"intrinsics": _read_intrinsics(document, source.layout)}
    cameras = document["parameters"]
    if source.count not in (None, len(cameras)):
        raise InputError(f"it has {len(cameras)} cameras for {source.count} frames")
    return {
        "intrinsics": pinhole.shared([_read_intrinsics(camera["intrinsic"], source.layout) for camera in cameras]),
        "poses": pinhole.shared([np.linalg.inv(np.array(one["extrinsic"], float).reshape(4, 4).T) for one in cameras]),
    }


def documents(metadata: Metadata, layout: Layout, files: dict[int, str]) -> dict[str, dict[str, Any]]:
    """The JSON files that go with these depth files, by name."""
    cameras = [
        {
            "class_name": "PinholeCameraParameters",
            "extrinsic": np.linalg.pinv(pose).T.ravel().tolist(),
            "intrinsic": {"width": layout.width, "height": layout.height, "intrinsic_matrix": lens.T.ravel().tolist()},
            **_VERSION,
        }
        for lens, pose in (pinhole.camera(metadata, index) for index in files)
    ]
    found: dict[str, Any] = {"intrinsic.json": cameras[0]["intrinsic"]}
    if metadata.poses is not None or any(camera != cameras[0] for camera in cameras):
        found["trajectory.json"] = {"class_name": "PinholeCameraTrajectory", "parameters": cameras, **_VERSION}
    return found


def _read_intrinsics(camera: dict[str, Any], layout: Layout) -> np.ndarray:
    pinhole.check_resolution(camera["width"], camera["height"], layout)
    lens = np.array(camera["intrinsic_matrix"], float).reshape(3, 3).T
    if lens[2].tolist() != [0, 0, 1]:
        raise InputError("its intrinsic_matrix is not in Open3D's column-major order")
    return lens
