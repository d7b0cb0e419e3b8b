"""nerfstudio's transforms.json. Its cameras have y up and look along -z, and describe the colour pictures."""

import math
from typing import Any

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError, OptionError
from mscvideo._formats.frames import Source
from mscvideo._metadata import Metadata
from mscvideo._views import nerfstudio_frames, pinhole
from mscvideo._views.nerfstudio_frames import path_of
from mscvideo._views.pinhole import HALF_PIXEL

_FLIP = np.diag([1.0, -1.0, -1.0, 1.0])
_PERSPECTIVE = ("OPENCV", "PINHOLE", "SIMPLE_PINHOLE", "RADIAL", "SIMPLE_RADIAL")
_LENS = ("fl_x", "fl_y", "cx", "cy", "w", "h")
_DISTORTION = ("k1", "k2", "k3", "k4", "p1", "p2", "distortion_params")


def read(document: dict[str, Any], source: Source) -> dict[str, Any]:
    entries = nerfstudio_frames.match(document["frames"], source)
    shared_keys = document.keys() & _LENS
    if any(entry[key] != document[key] for entry in filter(None, entries) for key in entry.keys() & shared_keys):
        source.notes.append("the camera file's shared intrinsics overrule those of its frames, as in nerfstudio")
    cameras = [None if entry is None else entry | document for entry in entries]
    present = [camera for camera in cameras if camera is not None]
    if missing := [index for index, camera in enumerate(cameras) if camera is None]:
        source.notes.append(
            f"the camera file leaves out {len(missing)} of {len(cameras)} frames, the first being frame {missing[0]}; "
            "they are stored without a pose"
        )
    lenses = [None if camera is None else _intrinsics(camera, source.layout) for camera in cameras]
    known = pinhole.shared([lens for lens in lenses if lens is not None])
    poses = [np.zeros((4, 4)) if one is None else pinhole.affine(one["transform_matrix"]) @ _FLIP for one in cameras]
    facts: dict[str, Any] = {
        "intrinsics": known if known.ndim == 2 else [np.zeros((3, 3)) if lens is None else lens for lens in lenses],
        "poses": pinhole.shared(poses),
        "count": len(cameras),
    }
    if kept := _kept_for_export(present, source):
        facts["extra"] = {**source.metadata.extra, "nerfstudio": kept}
    return facts


def documents(metadata: Metadata, layout: Layout, files: dict[int, str]) -> dict[str, dict[str, Any]]:
    """The JSON files that go with these depth files, by name."""
    kept = metadata.extra.get("nerfstudio", {})
    try:
        width, height = int(kept.get("w", layout.width)), int(kept.get("h", layout.height))
        folder, suffix = kept.get("folder", "images"), kept.get("suffix")
    except (AttributeError, TypeError, ValueError):
        raise OptionError("the clip's extra metadata under 'nerfstudio' is malformed") from None
    across, down = width / layout.width, height / layout.height
    frames = []
    for index, name in files.items():
        fx, fy, cx, cy = pinhole.parameters(metadata, index)
        frames.append(
            {
                "file_path": f"{folder}/{name if suffix is None else f'{path_of(name).stem}{suffix}'}",
                "depth_file_path": f"depth/{name}",
                "transform_matrix": (pinhole.pose(metadata, index) @ _FLIP).tolist(),
                "fl_x": fx * across,
                "fl_y": fy * down,
                "cx": (cx + HALF_PIXEL) * across,
                "cy": (cy + HALF_PIXEL) * down,
            }
        )
    distortion = {key: kept[key] for key in _DISTORTION if key in kept}
    # nerfstudio looks for shared distortion only if one of k1, k2, k3, p1 and p2 is there.
    distortion = {"k1": 0} | distortion if distortion else {}
    return {"transforms.json": {"camera_model": "OPENCV", "w": width, "h": height, **distortion, "frames": frames}}


def _intrinsics(camera: dict[str, Any], layout: Layout) -> np.ndarray:
    """The camera matrix in the depth's pixels. nerfstudio stretches depth over the whole colour picture."""
    if camera.get("camera_model", "OPENCV") not in _PERSPECTIVE:
        raise InputError(f"its camera model is {camera['camera_model']!r}, not one of {', '.join(_PERSPECTIVE)}")
    if "fl_x" not in camera and "camera_angle_x" in camera:  # the synthetic scenes from Blender
        focal = layout.width / 2 / math.tan(float(camera["camera_angle_x"]) / 2)
        return pinhole.matrix(focal, focal, layout.width / 2 - HALF_PIXEL, layout.height / 2 - HALF_PIXEL)
    fx, fy, cx, cy, width, height = (float(camera[key]) for key in _LENS)
    if min(width, height) < 1 or (width - height) * (layout.width - layout.height) < 0:  # one is turned on its side
        raise InputError(f"its camera is {width:g}x{height:g}, but the frames are {layout.width}x{layout.height}")
    across, down = layout.width / width, layout.height / height
    return pinhole.matrix(fx * across, fy * down, cx * across - HALF_PIXEL, cy * down - HALF_PIXEL)


def _kept_for_export(cameras: list[dict[str, Any]], source: Source) -> dict[str, Any]:
    """What an export needs to fit the same colour pictures: their size, distortion, folder and suffix."""
    kept: dict[str, Any] = {}
    width, height = source.layout.width, source.layout.height
    sizes = {(int(float(camera.get("w", width))), int(float(camera.get("h", height)))) for camera in cameras}
    if sizes != {(width, height)}:
        source.notes.append(f"the intrinsics are scaled from the colour pictures to the frames' {width}x{height}")
        if len(sizes) == 1:
            kept["w"], kept["h"] = sizes.pop()
    distortions = [{key: one[key] for key in _DISTORTION if np.any(one.get(key) or 0)} for one in cameras]
    if any(distortion != distortions[0] for distortion in distortions):
        source.notes.append("the cameras' lens distortion is not kept")
    elif distortions[0]:
        source.notes.append("the cameras' lens distortion is kept only for an export to nerfstudio")
        kept |= distortions[0]
    colour = [path_of(camera.get("file_path", "images/0.png")) for camera in cameras]
    places = {(str(path.parent), path.suffix) for path in colour}
    if len(places) == 1 and places != {("images", ".png")}:
        kept["folder"], kept["suffix"] = places.pop()
    return kept
