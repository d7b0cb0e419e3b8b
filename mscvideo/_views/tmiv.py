"""The camera JSON of MPEG's TMIV and RVS. The two share its keys, but not all their meanings:

                    TMIV                                RVS
code 0              a hole if HasInvalidDepth           always a hole
a far of 1000       1000                                infinity; more is refused
float pictures      not read                            distances
"""

import math
import re
from fractions import Fraction
from typing import Any

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import InputError, OptionError
from mscvideo._formats.frames import Source
from mscvideo._formats.reading import quote_names
from mscvideo._formats.writing import DEFAULT_RATE
from mscvideo._metadata import Metadata
from mscvideo._views import omaf, pinhole
from mscvideo._views.pinhole import HALF_PIXEL

RVS_INFINITY = 1000.0
_TMIV_INFINITY = 1e30  # JSON cannot hold infinity
_OTHER_PROJECTION = ("Projection", "Hor_range", "Ver_range", "OrthoWidth", "OrthoHeight")
_KEPT_FOR_EXPORT = ("BitDepthColor", "Crop_region")  # keys of a camera that no field of Metadata holds


def read(document: dict[str, Any], source: Source, name: str | None) -> dict[str, Any]:
    camera = _pick(document["cameras"], source, name)
    width, height = camera["Resolution"]
    pinhole.check_resolution(width, height, source.layout)
    extra = {**source.metadata.extra, "camera": str(camera["Name"])}
    facts: dict[str, Any] = {"poses": omaf.to_pose(camera["Position"], camera["Rotation"]), "extra": extra}
    if source.layout.channels == 1:
        facts |= _depth_facts(camera, source, _is_for_rvs(document, camera))
    if kept := {key: np.array(camera[key], int).tolist() for key in _KEPT_FOR_EXPORT if key in camera}:
        extra["mpeg"] = kept
    if not _flag(document, "lengthsInMeters", True):
        extra["lengths_in_metres"] = False
        source.notes.append("the camera file's lengths are not metres; depths and poses stay in the scene's units")
    if "Fps" in document and source.metadata.frame_rate is None:
        facts["frame_rate"] = Fraction(float(document["Fps"])).limit_denominator(1001)
    if camera["Projection"] == "Perspective":
        (fx, fy), (cx, cy) = camera["Focal"], camera["Principle_point"]
        facts["intrinsics"] = pinhole.matrix(fx, fy, float(cx) - HALF_PIXEL, float(cy) - HALF_PIXEL)
    elif camera["Projection"] in ("Equirectangular", "Orthographic"):
        extra["projection"] = {key: camera[key] for key in _OTHER_PROJECTION if key in camera}
    else:
        raise InputError(
            f"its Projection is {camera['Projection']!r}, not Perspective, Equirectangular or Orthographic"
        )
    return facts


def document(
    metadata: Metadata, layout: Layout, name: str, first: int, count: int, for_rvs: bool = False
) -> dict[str, Any]:
    """The sequence's JSON. `metadata` describes the normalised disparity that was written."""
    assert metadata.far is not None
    position, rotation = omaf.from_pose(pinhole.pose(metadata, first))
    kept = metadata.extra.get("mpeg")
    camera = {
        "Name": name,
        "Position": position,
        "Rotation": rotation,
        "Resolution": [layout.width, layout.height],
        **projection(metadata, first),
        "Depth_range": [metadata.near, min(metadata.far, RVS_INFINITY if for_rvs else _TMIV_INFINITY)],
        "HasInvalidDepth": metadata.invalid == 0,
        "BitDepthDepth": metadata.bits,
        "DepthColorSpace": "YUV420",
        "BitDepthColor": 10,
        "ColorSpace": "YUV420",
        "Depthmap": 1,
        "Background": 0,
        **{key: kept[key] for key in _KEPT_FOR_EXPORT if isinstance(kept, dict) and key in kept},
    }
    only_tmiv = {"lengthsInMeters": pinhole.in_metres(metadata), "sourceCameraNames": [name]}
    return {
        "Version": "2.0" if for_rvs else "4.0",
        "Content_name": name,
        "BoundingBox_center": [0, 0, 0],
        "Fps": float(metadata.frame_rate or DEFAULT_RATE),
        "Frames_number": count,
        **({} if for_rvs else only_tmiv),
        "cameras": [camera],
    }


def projection(metadata: Metadata, index: int) -> dict[str, Any]:
    """The keys that give a camera's projection."""
    other = metadata.extra.get("projection")
    if isinstance(other, dict) and metadata.intrinsics is None:
        return {key: other[key] for key in _OTHER_PROJECTION if key in other}
    fx, fy, cx, cy = pinhole.parameters(metadata, index)
    return {"Projection": "Perspective", "Focal": [fx, fy], "Principle_point": [cx + HALF_PIXEL, cy + HALF_PIXEL]}


def check_still_camera(metadata: Metadata, first: int, index: int) -> None:
    same_pose = np.allclose(pinhole.pose(metadata, first), pinhole.pose(metadata, index))
    if not same_pose or (
        metadata.intrinsics is not None
        and not np.allclose(pinhole.parameters(metadata, first), pinhole.parameters(metadata, index))
    ):
        raise OptionError(
            f"the camera moves by frame {index}, and MPEG's JSON holds one pose; "
            f"pick a frame with --frames, or keep frame {first}'s camera with --allow-loss"
        )


def _is_for_rvs(document: dict[str, Any], camera: dict[str, Any]) -> bool:
    """Whether the file has one of RVS's versions, and nothing that only TMIV reads."""
    return (
        str(document.get("Version")).partition(".")[0] in ("2", "3")
        and not document.keys() & {"lengthsInMeters", "sourceCameraNames"}
        and float(camera["Depth_range"][1]) <= RVS_INFINITY
    )


def _depth_facts(camera: dict[str, Any], source: Source, for_rvs: bool) -> dict[str, Any]:
    """What the samples mean."""
    near, far = map(float, camera["Depth_range"])
    written_far, far = far, math.inf if far >= (RVS_INFINITY if for_rvs else _TMIV_INFINITY) else far
    stored = source.metadata.bits or 8 * source.layout.dtype.itemsize
    bits = int(camera.get("BitDepthDepth", stored))
    if source.layout.dtype.kind == "f":
        samples = source.first.samples
        if bits <= 16 and samples.max() > written_far and np.array_equal(samples, np.rint(samples)):
            raise InputError(f"floats are distances, but the frames seem to hold {bits}-bit codes; use --dtype uint16")
        invalid = 0 if source.invalid == "auto" else source.invalid
        return {"kind": "depth", "unit": 1, "near": near, "far": far, "invalid": invalid}

    if bits != stored and not (8 < bits < 16 == stored):
        raise InputError(f"its camera's depth has {bits} bits, but the frames have {stored}")
    if (largest := int(source.first.samples.max())) >> bits:
        raise InputError(f"its camera's depth has {bits} bits, but the frames hold the value {largest}")
    has_holes = _flag(camera, "HasInvalidDepth", False)
    if for_rvs and not has_holes:
        source.notes.append("code 0 is a hole, as in RVS; for TMIV's reading of it, pass --invalid none")
    if for_rvs and far == math.inf:
        source.notes.append("the far plane of 1000 is infinite, as in RVS; for TMIV's reading of it, pass --far 1000")
    if not for_rvs and far == RVS_INFINITY:
        source.notes.append("the far plane is kept at 1000, as in TMIV; for RVS's reading of it, pass --far inf")
    invalid = 0 if has_holes or for_rvs else None
    return {"kind": "normalised-disparity", "near": near, "far": far, "bits": bits, "invalid": invalid}


def _flag(node: dict[str, Any], key: str, default: bool) -> bool:
    if not isinstance(value := node.get(key, default), int):
        raise InputError(f"{key} must be true or false")
    return bool(value)


def _pick(cameras: list[dict[str, Any]], source: Source, name: str | None) -> dict[str, Any]:
    named = {str(camera["Name"]): camera for camera in cameras}
    if name is None:
        name = _name_for(source.paths[0].stem if source.paths else "", list(named))
    if name not in named:
        raise InputError(f"pick one of its cameras with --camera: {quote_names(list(named))}")
    return named[name]


def _name_for(stem: str, names: list[str]) -> str | None:
    """The camera whose name starts the file's name or is a part of it, or else the only camera."""
    if starting := [name for name in names if f"{stem}_".startswith(f"{name}_")]:
        return max(starting, key=len)
    likely = [name for name in names if f"_{name}_" in f"_{stem}_" and not name.isdigit()]
    if not likely:
        likely = [name for name in names if name != "viewport"]
        if re.match(r"v\d+_", stem) and all(re.fullmatch(r"v\d+", name) for name in likely):
            return None  # the file is another view's
    return likely[0] if len(likely) == 1 else None
