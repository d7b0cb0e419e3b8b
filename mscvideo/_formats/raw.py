"""Frames with no header: raw video, and MPEG-style .yuv files that are described by their names."""

import re
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from mscvideo._errors import InputError, OptionError
from mscvideo._formats import pixel_formats, yuv
from mscvideo._formats.frames import Frame
from mscvideo._formats.pixel_formats import PixelLayout, Plane
from mscvideo._formats.reading import ReadJob, check_size, remaining, take
from mscvideo._formats.writing import Writer


def size_in_name(name: str) -> tuple[int, int] | None:
    sizes = re.findall(r"(?<!\d)(\d{1,9})x(\d{1,9})(?!\d)", name.lower(), re.ASCII)
    return (int(sizes[-1][0]), int(sizes[-1][1])) if sizes else None


def pix_fmt_in_name(name: str) -> str | None:
    match = re.search(rf"(?<![a-z]){yuv.NAME}(?![a-z\d])(?![_-]\d+b)", name.lower())
    return match[0] if match else None


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    size, pix_fmt = job.options.size or size_in_name(job.name), job.options.pix_fmt or pix_fmt_in_name(job.name)
    if size is None or pix_fmt is None:
        raise InputError("raw frames need --size WxH and --pix-fmt, or a name like v0_depth_640x480_yuv420p16le.yuv")
    (width, height), pixels = size, _layout(pix_fmt)
    check_size(width, height)
    if job.name.lower().endswith(".bin"):  # otherwise a .bin file would be written back in COLMAP's format
        job.extra["format"] = "raw"
    pairs = bool(job.options.flow) and pixels.planes == (Plane("Y"),) and pixels.bits > 1  # u and v are interleaved
    frame_bytes = pixels.frame_bytes(width, height) * (1 + pairs)
    if (length := remaining(file)) is not None:
        job.count, rest = divmod(length, frame_bytes)
        if rest:
            raise InputError(
                f"{length} bytes are not a whole number of {width}x{height} {pixels.name} frames: "
                "the file ends early, or the size or the pixel format is wrong"
            )
    while start := file.read(1):
        if pairs:
            yield Frame(np.frombuffer(take(file, frame_bytes, start), pixels.word).reshape(height, width, 2))
        else:
            yield Frame(pixel_formats.take_samples(file, pixels, size, job, start))


def _layout(pix_fmt: str) -> PixelLayout:
    try:
        name = yuv.parse(pix_fmt).name  # which knows other spellings, such as yuv400p8
    except OptionError:
        name = pix_fmt.lower()
    if (layout := pixel_formats.layout_of(name)) is None:
        raise OptionError(f"unknown pixel format {pix_fmt!r}; examples: gray, gray16le, grayf32le, yuv420p16le, nv12")
    return layout


class RawWriter(Writer):
    def write(self, frame: Frame) -> None:
        pixels = yuv.parse(self.plan.pix_fmt or "")
        planes = yuv.to_planes(frame.samples, pixels) if pixels.chroma else [frame.samples.astype(pixels.dtype)]
        self.file.writelines(plane.tobytes() for plane in planes)
