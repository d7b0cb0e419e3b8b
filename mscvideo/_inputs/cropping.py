"""--crop: keeps a rectangle of each frame, and changes the metadata so that each pixel keeps its ray."""

from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._errors import OptionError
from mscvideo._formats.frames import Frame, Source
from mscvideo._inputs.flag_values import Crop
from mscvideo._metadata import EXR_WINDOWS, Metadata

_MALFORMED = (KeyError, TypeError, ValueError)  # a program may have put anything under these keys of `extra`


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int


def crop_source(source: Source, crop: Crop) -> None:
    layout = source.layout
    box = _box(crop, layout)
    if (box.width, box.height) == (layout.width, layout.height):
        return
    source.metadata = cropped_metadata(source.metadata, box, layout)
    if source.metadata.extra.get("rotation") or source.metadata.extra.get("mirrored"):
        source.notes.append("--crop applies to the frames as they are stored, before their rotation tag turns them")
    source.rest = _cropped(source.first, source.rest, box)
    source.first = next(source.rest)


def cropped_metadata(metadata: Metadata, box: Box, whole: Layout) -> Metadata:
    intrinsics, poses, extra = metadata.intrinsics, metadata.poses, dict(metadata.extra)
    if intrinsics is not None:
        intrinsics = np.array([[1, 0, -box.left], [0, 1, -box.top], [0, 0, 1]]) @ intrinsics
    for key, change in _CHANGES.items():
        with suppress(*_MALFORMED):
            extra[key] = change(extra[key], box, whole)
    if poses is not None:
        with suppress(*_MALFORMED):
            poses = poses @ _orthographic_shift(metadata.extra["projection"], box, whole)
    return replace(metadata, intrinsics=intrinsics, poses=poses, extra=extra)


def _box(crop: Crop, layout: Layout) -> Box:
    (top, bottom), (left, right) = _ends(crop.rows, layout.height), _ends(crop.columns, layout.width)
    box = Box(left, top, right - left, bottom - top)
    size = f"{layout.width}x{layout.height}"
    if min(box.width, box.height) < 1:
        raise OptionError(f"the crop is empty; the frames are {size}")
    if min(left, top) < 0 or right > layout.width or bottom > layout.height:
        raise OptionError(f"the crop {box.width}x{box.height}{left:+}{top:+} reaches outside the frames of {size}")
    return box


def _ends(span: slice, length: int) -> list[int]:
    ends = int(span.start or 0), length if span.stop is None else int(span.stop)
    return [end + length if end < 0 else end for end in ends]


def _cropped(first: Frame, rest: Generator[Frame, None, None], box: Box) -> Generator[Frame, None, None]:
    window = np.s_[box.top : box.top + box.height, box.left : box.left + box.width]
    with closing(rest):
        yield first._replace(samples=first.samples[window].copy())
        yield from (frame._replace(samples=frame.samples[window].copy()) for frame in rest)


def _data_window(window: Any, box: Box, whole: Layout) -> Any:
    """EXR's left, top, right and bottom, inclusive; or a list of those."""
    if all(isinstance(each, list) for each in window):
        return [_data_window(each, box, whole) for each in window]
    left, top, _, _ = window
    return [left + box.left, top + box.top, left + box.left + box.width - 1, top + box.top + box.height - 1]


def _projection(projection: Any, box: Box, whole: Layout) -> Any:
    """MPEG's other cameras. An equirectangular picture's angles fall to the right, and downwards."""
    if projection["Projection"] == "Orthographic":
        return projection | {
            "OrthoWidth": projection["OrthoWidth"] * box.width / whole.width,
            "OrthoHeight": projection["OrthoHeight"] * box.height / whole.height,
        }
    return projection | {
        "Hor_range": _angles(projection["Hor_range"], box.left, box.width, whole.width),
        "Ver_range": _angles(projection["Ver_range"], box.top, box.height, whole.height),
    }


def _angles(span: Any, start: int, kept: int, length: int) -> list[float]:
    low, high = span
    return [high - (high - low) * edge / length for edge in (start + kept, start)]


def _orthographic_shift(projection: Any, box: Box, whole: Layout) -> np.ndarray:
    """An orthographic camera has no principal point, so the camera itself moves to the crop's centre."""
    shift = np.eye(4)
    if projection["Projection"] == "Orthographic":
        shift[0, 3] = projection["OrthoWidth"] * ((box.left + box.width / 2) / whole.width - 0.5)
        shift[1, 3] = projection["OrthoHeight"] * ((box.top + box.height / 2) / whole.height - 0.5)
    return shift


def _mpeg(camera: Any, box: Box, whole: Layout) -> Any:
    """RVS's region of interest, as x, y, width and height: what is left of it, if anything is."""
    x, y, width, height = camera["Crop_region"]
    left, right = max(x - box.left, 0), min(x + width - box.left, box.width)
    top, bottom = max(y - box.top, 0), min(y + height - box.top, box.height)
    region = {"Crop_region": [left, top, right - left, bottom - top]} if left < right and top < bottom else {}
    return {key: value for key, value in camera.items() if key != "Crop_region"} | region


def _nerfstudio(kept: Any, box: Box, whole: Layout) -> Any:
    """The size of the colour pictures, once they are cropped to the same view."""
    return kept | {
        "w": max(round(kept["w"] * box.width / whole.width), 1),
        "h": max(round(kept["h"] * box.height / whole.height), 1),
    }


_CHANGES = {EXR_WINDOWS[0]: _data_window, "projection": _projection, "mpeg": _mpeg, "nerfstudio": _nerfstudio}
