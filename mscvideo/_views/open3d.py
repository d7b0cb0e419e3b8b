"""Open3D's camera files: intrinsics, one camera's parameters, or a trajectory. Their matrices are column-major."""

from typing import Any

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError
from mscvideo._formats.frames import Source
from mscvideo._metadata import Metadata
from mscvideo._views import pinhole

_VERSION = {"version_major": 1, "version_minor": 0}


def read(document: dict[str, Any], source: Source) -> dict[str, Any]:
    if "intrinsic_matrix" in document:
        facts: dict[str, Any] = {"intrinsics": _read_intrinsics(document, source.layout)}
        if "depth_scale" in document and source.layout.dtype.kind == "u":  # a recording's values for one metre
            facts["unit"] = 1 / float(f"{float(document['depth_scale']):.6g}")  # it was a float32, such as 999.99994
        return facts
    cameras = document.get("parameters", [document])
    if not cameras:
        raise InputError("it lists no cameras")
    return {
        "intrinsics": pinhole.shared([_read_intrinsics(camera["intrinsic"], source.layout) for camera in cameras]),
        "poses": pinhole.shared([_read_pose(camera["extrinsic"]) for camera in cameras]),
        "count": len(cameras) if "parameters" in document else None,
    }


def documents(metadata: Metadata, layout: Layout, files: dict[int, str]) -> dict[str, dict[str, Any]]:
    """The JSON files that go with these depth files, by name."""
    cameras = [
        {
            "class_name": "PinholeCameraParameters",
            "extrinsic": np.linalg.pinv(pinhole.pose(metadata, index)).T.ravel().tolist(),
            "intrinsic": {
                "width": layout.width,
                "height": layout.height,
                "intrinsic_matrix": pinhole.matrix(*pinhole.parameters(metadata, index)).T.ravel().tolist(),
            },
            **_VERSION,
        }
        for index in files
    ]
    found: dict[str, Any] = {"intrinsic.json": cameras[0]["intrinsic"]}
    if metadata.poses is not None or any(camera != cameras[0] for camera in cameras):
        found["trajectory.json"] = {"class_name": "PinholeCameraTrajectory", "parameters": cameras, **_VERSION}
    return found


def _read_pose(extrinsic: list[float]) -> np.ndarray:
    """An extrinsic matrix maps the world to the camera."""
    return np.linalg.inv(pinhole.affine(np.array(extrinsic, float).reshape(4, 4).T))


def _read_intrinsics(camera: dict[str, Any], layout: Layout) -> np.ndarray:
    pinhole.check_resolution(camera["width"], camera["height"], layout)
    lens = np.array(camera["intrinsic_matrix"], float).reshape(3, 3).T
    if lens[2].tolist() != [0, 0, 1]:
        raise InputError("its intrinsic_matrix is not in Open3D's column-major order")
    return lens
