"""The samples of sensor_msgs/Image and CompressedImage, and of stereo_msgs/DisparityImage."""

import io
import re
import struct
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour, detect
from mscvideo._formats.reading import ReadJob, ReadOptions, check_size
from mscvideo._formats.ros import rvl

TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", "stereo_msgs/msg/DisparityImage")

_OPENCV = re.compile(r"(8U|8S|16U|16S|32S|16F|32F|64F)(?:C([1-4])?)?")
_KINDS = {"U": "u", "S": "i", "F": "f"}
_COLOUR = re.compile(r"(rgba?|bgra?)(8|16)")
_GREY = {"mono8": "u1", "mono16": "u2", "z16": "u2", "y16": "u2"}
_DEPTH_HEADER = struct.Struct("<4xff")  # the constants of the inverse depth's quantisation
_PNG = b"\x89PNG"
_PNG_GREY_16 = slice(24, 26), b"\x10\0"  # the place of its bit depth and colour type, and their values
_PICTURES = (_PNG, b"\xff\xd8", b"II*\0", b"MM\0*")


def image_of(message: Any) -> Any:
    return getattr(message, "image", message)


def components(image: Any) -> int:
    """1 if its encoding is one for depth, 2 if for flow, and otherwise 0."""
    if hasattr(image, "format"):
        place, grey = _PNG_GREY_16
        head = image.data[: place.stop].tobytes()
        wide_tiff = "tiff" in image.format and image.format.startswith(("16UC1", "32FC1", "mono16"))
        return int(bool(head) and (_is_depth_transport(image) or head[place] == grey or wide_tiff))
    dtype, names = _layout(image.encoding) or ("u1", "")
    return len(names) if np.dtype(dtype).itemsize > 1 and len(names) <= 2 else 0


def samples(image: Any, job: ReadJob) -> np.ndarray:
    if not hasattr(image, "format"):
        return _raw(image, job)
    data = image.data.tobytes()
    if not data:
        raise InputError("it is empty")
    if _is_depth_transport(image) and not data.startswith(_PNG):
        return _depth_transport(image.format, data, job)
    if not data.startswith(_PICTURES):
        raise InputError(f"its format, {image.format[:60]!r}, cannot be read; PNG, TIFF, JPEG and compressedDepth can")
    inner = replace(job, name="", path=None, nesting=1)
    picture = _picture(data, inner)
    job.unpacked, job.bits = inner.unpacked, inner.bits
    return picture


def _layout(encoding: str) -> tuple[str, str] | None:
    """The dtype, and a letter for each component."""
    if match := _OPENCV.fullmatch(encoding):
        return f"{_KINDS[match[1][-1]]}{int(match[1][:-1]) // 8}", ("Y", "UV", "BGR", "BGRA")[int(match[2] or 1) - 1]
    if match := _COLOUR.fullmatch(encoding):
        return f"u{int(match[2]) // 8}", match[1].upper()
    return (_GREY[encoding.lower()], "Y") if encoding.lower() in _GREY else None


def _raw(image: Any, job: ReadJob) -> np.ndarray:
    if not (layout := _layout(image.encoding)):
        raise InputError(f"its encoding, {image.encoding[:40]!r}, is not one of depth or flow")
    dtype, names = np.dtype((">" if image.is_bigendian else "<") + layout[0]), layout[1]
    check_size(image.width, image.height)
    row = image.width * len(names) * dtype.itemsize
    # Some publishers leave the step at 0, or count it in pixels. Rows with no padding need none.
    step = row if len(image.data) == row * image.height else image.step
    if step < row or len(image.data) != step * image.height:
        size = f"{image.width}x{image.height} {image.encoding}"
        raise InputError(f"it is damaged: {len(image.data)} bytes with a step of {image.step} are not {size}")
    rows = np.ascontiguousarray(image.data.reshape(image.height, step)[:, :row])
    pixels = rows.view(dtype).reshape(image.height, image.width, len(names))
    if len(names) <= 2:
        return pixels if len(names) == 2 else pixels[..., 0]
    order = "RGBA"[: len(names)]
    return colour.from_components([pixels[..., names.index(name)] for name in order], order, job)


def _is_depth_transport(image: Any) -> bool:
    """Early versions of compressed_depth_image_transport give the encoding alone as the format."""
    header_then_png = image.data[_DEPTH_HEADER.size : _DEPTH_HEADER.size + len(_PNG)].tobytes() == _PNG
    return "compressedDepth" in image.format or header_then_png


def _depth_transport(described: str, data: bytes, job: ReadJob) -> np.ndarray:
    packed = data[_DEPTH_HEADER.size :]
    if packed.startswith(_PNG):
        codes = _picture(packed, ReadJob(ReadOptions(flow=False), notes=job.notes))
    elif described.rstrip().endswith("rvl"):
        codes = rvl.decode(packed)
    else:
        raise InputError(f"it is damaged, or {described[:60]!r} is neither PNG nor RVL")
    if not described.startswith("32F"):
        return codes
    scale, offset = map(np.float32, _DEPTH_HEADER.unpack_from(data))
    if not (0 < scale < np.inf and np.isfinite(offset)):
        raise InputError("it is damaged: its header has no constants for the inverse depth")
    with np.errstate(all="ignore"):  # in float32, to give the values that ROS does
        return np.where(codes == 0, np.float32("nan"), scale / (codes.astype(np.float32) - offset))


def _picture(data: bytes, job: ReadJob) -> np.ndarray:
    job.options = replace(job.options, wanted=None)
    with closing(detect.read(io.BytesIO(data), job)) as frames:
        return next(frames).samples
