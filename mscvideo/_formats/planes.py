"""Access to the stored samples of FFmpeg's frames, with no pixel format conversion, which would change them."""

import re
from typing import Any

import av
import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour
from mscvideo._formats.reading import ReadJob
from mscvideo._formats.yuv import from_planes

_PLANAR_YUV = re.compile(r"(gray|yuv[aj]?4\d\dp)(f?\d+[lb]e)?")
_PLANAR_RGB = re.compile(r"gbra?p(f?\d+[lb]e)?")
_PACKED = re.compile(r"(ya|a?rgba?|a?bgra?|0rgb|0bgr|rgb0|bgr0)(8|24|(?:16|48|64)[lb]e)?")
_SEMI_PLANAR = ("nv12", "nv21", "nv16", "nv24", "nv42")


def samples(frame: av.VideoFrame, job: ReadJob) -> np.ndarray:
    """A frame's depth or flow."""
    name = frame.format.name
    if _PLANAR_YUV.fullmatch(name) or name in _SEMI_PLANAR:
        planes = [plane(frame, index) for index in range(len(frame.planes))]
        if name in _SEMI_PLANAR:
            chroma = plane(frame, 1, 2)
            planes[1:] = chroma[:, ::2], chroma[:, 1::2]
        return from_planes(planes, frame.format.components[0].bits, job)
    return colour.from_components(*components(frame), job)


def components(frame: av.VideoFrame) -> tuple[list[np.ndarray], str]:
    """The components of an RGB, palette or grey-and-alpha frame, and their names."""
    name = frame.format.name
    if name == "pal8":
        palette = as_bytes(frame.planes[1]).view(np.uint32)[plane(frame, 0)]
        named = {letter: (palette >> 8 * index).astype(np.uint8) for index, letter in enumerate("BGRA")}
    elif _PLANAR_RGB.fullmatch(name):
        named = {letter: plane(frame, index) for index, letter in enumerate("GBRA"[: len(frame.planes)])}
    elif (packed := _PACKED.fullmatch(name)) and frame.format.components[0].bits >= 8:
        order = packed[1].upper()
        rows = plane(frame, 0, len(order))
        named = {letter: rows[:, index :: len(order)] for index, letter in enumerate(order)}
    else:
        raise InputError(f"the pixel format {name} cannot be read without a conversion that may change the values")
    names = "".join(letter for letter in "YRGBA" if letter in named)
    return [named[letter] for letter in names], names


def plane(frame: av.VideoFrame, index: int, interleaved: int = 1) -> np.ndarray:
    """A view of one plane, without the padding at the end of its rows."""
    stored, bits = frame.planes[index], frame.format.components[0].bits
    kind = "f" if re.search(r"f(16|32)", frame.format.name) else "u"
    dtype = np.dtype(f"{'>' if frame.format.is_big_endian else '<'}{kind}{(bits + 7) // 8}")
    if stored.line_size < 0:
        raise InputError("pictures that are stored bottom row first are not supported; save them as PNG")
    rows = as_bytes(stored).reshape(stored.height, stored.line_size)
    return rows[:, : stored.width * interleaved * dtype.itemsize].view(dtype)


def to_frame(planes: list[np.ndarray], pix_fmt: str) -> av.VideoFrame:
    """Planes of (H, W) or (H, W, interleaved) samples as a frame, with no conversion."""
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], pix_fmt)
    for index, values in enumerate(planes):
        rows = values.reshape(len(values), -1)
        plane(frame, index, rows.shape[1] // values.shape[1])[:] = rows
    return frame


def as_bytes(stored: Any) -> np.ndarray:
    return np.frombuffer(stored, np.uint8)
