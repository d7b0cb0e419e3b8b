"""Planar pixel formats under FFmpeg's names, as they are written to headerless files, y4m and video."""

import re
from typing import NamedTuple

import numpy as np

from mscvideo._errors import OptionError, OutputError
from mscvideo._formats.reading import ReadJob

NAME = r"(?:gray|yuvj?(400|420|422|444)p)(?:(f?)(8|9|10|12|14|16|32|64)(le|be)?)?"
_SHIFTS = {"420": (1, 1), "422": (0, 1), "444": (0, 0)}  # of the chroma planes' height and width


class PixelFormat(NamedTuple):
    chroma: str | None  # "420", "422" or "444"
    bits: int
    dtype: np.dtype

    @property
    def name(self) -> str:
        order = "be" if self.dtype.str[0] == ">" else "le"
        depth = "" if self.bits == 8 else f"{'f' if self.dtype.kind == 'f' else ''}{self.bits}{order}"
        return (f"yuv{self.chroma}p" if self.chroma else "gray") + depth

    def shapes(self, width: int, height: int) -> list[tuple[int, int]]:
        if self.chroma is None:
            return [(height, width)]
        down, across = _SHIFTS[self.chroma]
        return [(height, width), *[(-(-height >> down), -(-width >> across))] * 2]


def parse(name: str) -> PixelFormat:
    if match := re.fullmatch(NAME, name.lower()):
        chroma, floating, bits = match[1] if match[1] in _SHIFTS else None, bool(match[2]), int(match[3] or 8)
        if (bits >= 16 and chroma is None) if floating else bits <= 16:
            order = ">" if match[4] == "be" else "<"
            return PixelFormat(chroma, bits, np.dtype(f"{order}{'f' if floating else 'u'}{(bits + 7) // 8}"))
    raise OptionError(f"unknown pixel format {name!r}; examples: gray, gray12le, gray16le, grayf32le, yuv420p16le")


def to_planes(samples: np.ndarray, pixels: PixelFormat) -> list[np.ndarray]:
    """The frame's components, and neutral chroma for the planes that are left."""
    planes = [samples] if samples.ndim == 2 else [samples[..., 0], samples[..., 1]]
    if len(planes) == 2 and pixels.chroma != "444":
        raise OutputError(f"{pixels.name} cannot hold flow, which needs two full planes as in yuv444p")
    shapes = pixels.shapes(samples.shape[1], samples.shape[0])[len(planes) :]
    neutral = [np.full(shape, 1 << (pixels.bits - 1), pixels.dtype) for shape in shapes]
    return [plane.astype(pixels.dtype, copy=False) for plane in planes] + neutral


def expand_range(samples: np.ndarray, bits: int, job: ReadJob) -> np.ndarray:
    """Limited range (16 to 235, in 8-bit terms) stretched to the full one."""
    black, span, max_value = 16 << (bits - 8), 219 << (bits - 8), (1 << bits) - 1
    if samples.min() < black or samples.max() > black + span:
        job.lose(f"--expand-range clips its codes outside {black} to {black + span}", "leave out one of the two flags")
    return np.clip(np.rint((samples.astype(np.float64) - black) * (max_value / span)), 0, max_value).astype(
        samples.dtype
    )
