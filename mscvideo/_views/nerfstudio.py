"""nerfstudio's transforms.json. Its cameras have y up and look along -z."""

from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError
from mscvideo._formats.frames import Source
from mscvideo._metadata import Metadata
from mscvideo._views import pinhole
from mscvideo._views.pinhole import HALF_PIXEL

_FLIP = np.diag([1.0, -1.0, -1.0, 1.0])
_DISTORTION = ("k1", "k2", "k3", "k4", "p1", "p2")


def read(document: dict[str, Any], source: Source) -> dict[str, Any]:
    cameras = [document | entry for entry in _in_frame_order(document["frames"], source)]
    for camera in cameras:
        pinhole.check_resolution(camera["w"], camera["h"], source.layout)
        if camera.get("camera_model", "OPENCV") not in ("OPENCV", "PINHOLE", "SIMPLE_PINHOLE"):
            raise InputError(f"its camera model is {camera['camera_model']!r}, not OPENCV or PINHOLE")
    if any(camera.get(key) for camera in cameras for key in _DISTORTION):
        source.notes.append("the cameras' lens distortion is not kept")
    lenses = [
        pinhole.matrix(one["fl_x"], one["fl_y"], float(one["cx"]) - HALF_PIXEL, float(one["cy"]) - HALF_PIXEL)
        for one in cameras
    ]
    poses = [np.vstack([np.array(one["transform_matrix"], float)[:3], [0, 0, 0, 1]]) @ _FLIP for one in cameras]
    return {"intrinsics": pinhole.shared(lenses), "poses": pinhole.shared(poses)}


def documents(metadata: Metadata, layout: Layout, files: dict[int, str]) -> dict[str, dict[str, Any]]:
    """The JSON files that go with these depth files, by name."""
    frames = []
    for index, name in files.items():
        lens, pose = pinhole.camera(metadata, index)
        frames.append(
            {
                "file_path": f"images/{name}",
                "depth_file_path": f"depth/{name}",
                "transform_matrix": (pose @ _FLIP).tolist(),
                "fl_x": lens[0, 0],
                "fl_y": lens[1, 1],
                "cx": lens[0, 2] + HALF_PIXEL,
                "cy": lens[1, 2] + HALF_PIXEL,
            }
        )
    return {"transforms.json": {"camera_model": "OPENCV", "w": layout.width, "h": layout.height, "frames": frames}}


def _in_frame_order(entries: list[dict[str, Any]], source: Source) -> list[dict[str, Any]]:
    """By file name where the frames are files, else as listed."""
    if source.first.name is None and len(entries) == (source.count or len(entries)):
        return entries
    named = {PureWindowsPath(entry.get("depth_file_path") or entry["file_path"]).stem: entry for entry in entries}
    if missing := [path.name for path in source.paths if path.stem not in named]:
        raise InputError(f"none of its {len(entries)} frames is for {missing[0]!r}")
    if len(named) < len(entries):
        raise InputError("its frames' file names repeat, so they cannot be matched with the input's")
    return [named[path.stem] for path in source.paths]
