"""MPEG's TMIV and RVS: normalised disparity, and camera JSON with x forward, y left and z up."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError, OptionError
from mscvideo._formats.frames import Source
from mscvideo._formats.reading import quote_names
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._metadata import Metadata
from mscvideo._views import pinhole
from mscvideo._views.pinhole import HALF_PIXEL

RVS_INFINITY = 1000.0  # RVS treats a far plane at this distance or beyond as infinite
_TO_OURS = np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]])
_OTHER_PROJECTION = ("Projection", "Hor_range", "Ver_range", "OrthoWidth", "OrthoHeight")
_FOR_INFINITY = 1e30  # stands for infinity, which JSON cannot hold


def read(document: dict[str, Any], source: Source, name: str | None) -> dict[str, Any]:
    camera = _pick(document["cameras"], source, name)
    width, height = camera["Resolution"]
    pinhole.check_resolution(width, height, source.layout)
    near, far = map(float, camera["Depth_range"])
    stored = source.metadata.bits or 8 * source.layout.dtype.itemsize
    bits = int(camera.get("BitDepthDepth", stored))
    if source.layout.dtype.kind == "u" and bits != stored and not (8 < bits < 16 == stored):
        raise InputError(f"its camera's depth has {bits} bits, but the frames have {stored}")
    if not isinstance(has_holes := camera.get("HasInvalidDepth", False), int):
        raise InputError("HasInvalidDepth must be true or false")
    facts: dict[str, Any] = {
        "kind": "normalised-disparity",
        "near": near,
        "far": math.inf if far >= _FOR_INFINITY else far,
        "bits": bits,
        "invalid": 0 if has_holes else None,
        "poses": _pose(camera["Position"], camera["Rotation"]),
        "extra": {**source.metadata.extra, "camera": str(camera["Name"])},
    }
    if RVS_INFINITY <= far < _FOR_INFINITY:
        source.notes.append(f"the far plane is kept at {far:g} m, as in TMIV; for RVS's reading of it, pass --far inf")
    if "Fps" in document and source.metadata.frame_rate is None:
        facts["frame_rate"] = Fraction(float(document["Fps"])).limit_denominator(1001)
    if camera["Projection"] == "Perspective":
        (fx, fy), (cx, cy) = camera["Focal"], camera["Principle_point"]
        facts["intrinsics"] = pinhole.matrix(fx, fy, float(cx) - HALF_PIXEL, float(cy) - HALF_PIXEL)
    elif camera["Projection"] in ("Equirectangular", "Orthographic"):
        facts["extra"]["projection"] = {key: camera[key] for key in _OTHER_PROJECTION if key in camera}
    else:
        raise InputError(
            f"its Projection is {camera['Projection']!r}, not Perspective, Equirectangular or Orthographic"
        )
    return facts


def codes(depth: np.ndarray, near: float, far: float) -> np.ndarray:
    """Metres as 16-bit normalised disparity. NaN becomes 0, and nothing else does."""
    share = (1 / depth - 1 / far) / (1 / near - 1 / far)
    return np.where(np.isnan(depth), 0, np.clip(np.rint(share * 65535), 1, 65535)).astype(np.uint16)


def document(metadata: Metadata, layout: Layout, name: str, first: int, count: int) -> dict[str, Any]:
    """The sequence's JSON. `metadata` describes the normalised disparity that was written."""
    assert metadata.far is not None
    projection = metadata.extra.get("projection")
    if isinstance(projection, dict) and metadata.intrinsics is None:
        pose = np.eye(4) if metadata.poses is None else metadata.poses.reshape(-1, 4, 4)[0]
        lens = {key: projection[key] for key in _OTHER_PROJECTION if key in projection}
    else:
        intrinsics, pose = pinhole.camera(metadata, first)
        centre = (intrinsics[:2, 2] + HALF_PIXEL).tolist()
        lens = {"Projection": "Perspective", "Focal": intrinsics.diagonal()[:2].tolist(), "Principle_point": centre}
    camera = {
        "Name": name,
        "Position": (_TO_OURS.T @ pose[:3, 3]).tolist(),
        "Rotation": _angles(_TO_OURS.T @ pose[:3, :3] @ _TO_OURS),
        "Resolution": [layout.width, layout.height],
        **lens,
        "Depth_range": [metadata.near, min(metadata.far, _FOR_INFINITY)],
        "HasInvalidDepth": metadata.invalid == 0,
        "BitDepthDepth": metadata.bits,
        "DepthColorSpace": "YUV420",
        "BitDepthColor": 10,
        "ColorSpace": "YUV420",
        "Depthmap": 1,
        "Background": 0,
    }
    return {
        "Version": "4.0",
        "Content_name": name,
        "BoundingBox_center": [0, 0, 0],
        "Fps": float(metadata.frame_rate or DEFAULT_RATE),
        "Frames_number": count,
        "lengthsInMeters": True,
        "sourceCameraNames": [name],
        "cameras": [camera],
    }


def check_still_camera(metadata: Metadata, first: int, index: int) -> None:
    if metadata.intrinsics is not None:
        cameras = zip(pinhole.camera(metadata, first), pinhole.camera(metadata, index), strict=True)
        if not all(np.allclose(before, now) for before, now in cameras):
            raise OptionError(
                f"the camera moves by frame {index}, and MPEG's JSON holds one pose; "
                f"pick a frame with --frames, or keep frame {first}'s camera with --allow-loss"
            )


def _pick(cameras: list[dict[str, Any]], source: Source, name: str | None) -> dict[str, Any]:
    named = {str(camera["Name"]): camera for camera in cameras}
    if name is None:
        file = source.paths[0].stem if source.paths else ""
        likely = [key for key in named if f"{file}_".startswith(f"{key}_")] or [
            key for key in named if key != "viewport"
        ]
        name = likely[0] if len(likely) == 1 else None
    if name not in named:
        raise InputError(f"pick one of its cameras with --camera: {quote_names(list(named))}")
    return named[name]


def _pose(position: list[float], degrees: list[float]) -> np.ndarray:
    """From yaw, pitch and roll: rotations about z, y and x."""
    rotation = np.eye(3)
    for (a, b), angle in zip(((0, 1), (2, 0), (1, 2)), np.radians(np.array(degrees, float)), strict=True):
        turn = np.eye(3)
        turn[[a, a, b, b], [a, b, a, b]] = math.cos(angle), -math.sin(angle), math.sin(angle), math.cos(angle)
        rotation = rotation @ turn
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = _TO_OURS @ rotation @ _TO_OURS.T, _TO_OURS @ np.array(position, float)
    return pose


def _angles(rotation: np.ndarray) -> list[float]:
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    pitch = math.atan2(-rotation[2, 0], level)
    if level < 1e-9:  # straight up or down: yaw and roll rotate about the same axis
        yaw, roll = math.atan2(-rotation[0, 1], rotation[1, 1]), 0.0
    else:
        yaw, roll = math.atan2(rotation[1, 0], rotation[0, 0]), math.atan2(rotation[2, 1], rotation[2, 2])
    return [round(math.degrees(angle), 10) + 0.0 for angle in (yaw, pitch, roll)]
