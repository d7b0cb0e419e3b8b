"""YUV4MPEG2. It has its own reader, because FFmpeg's does not report a truncated file."""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import count
from typing import BinaryIO

from mscvideo._errors import InputError, OutputError
from mscvideo._formats import pixel_formats, yuv
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, remaining
from mscvideo._formats.writing import DEFAULT_RATE, Writer

_LONGEST_LINE = 1024
_MARK = b"FRAME\n"
_COLOUR_SPACE = re.compile(r"(?:mono|(411|420|422|444)(?:jpeg|mpeg2|paldv|p|(alpha))?)(9|10|12|14|16)?")


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    width, height, pixels = _read_header(file, job)
    if (length := remaining(file)) is not None:
        job.count = length // (len(_MARK) + pixels.frame_bytes(width, height))
    for index in count():
        line = file.readline(_LONGEST_LINE)
        if not line:
            return
        if not re.fullmatch(rb"FRAME( .*)?\n", line):
            cause = "the file ends early" if _MARK.startswith(line) else "the file is damaged"
            raise InputError(f"{cause}: frame {index} has no FRAME line")
        samples = pixel_formats.take_samples(file, pixels, (width, height), job)
        yield Frame(samples, index / job.rate if job.rate else None)


def _read_header(file: BinaryIO, job: ReadJob) -> tuple[int, int, pixel_formats.PixelLayout]:
    line = file.readline(_LONGEST_LINE).decode("latin-1")
    words = line.split()[1:]
    fields = {word[0]: word[1:] for word in words}
    if not line.endswith("\n") or not all(re.fullmatch(r"[0-9]{1,9}", fields.get(key, "")) for key in "WH"):
        raise InputError("its y4m header is damaged or ends early")
    width, height = int(fields["W"]), int(fields["H"])
    check_size(width, height)
    if not (space := _COLOUR_SPACE.fullmatch(fields.get("C", "420"))):
        raise InputError(f"the y4m colour space {fields['C']!r} is not supported")
    if rate := re.fullmatch(r"([1-9][0-9]{0,9}):([1-9][0-9]{0,9})", fields.get("F", "")):
        job.rate = Fraction(int(rate[1]), int(rate[2]))
    for name in ("limited", "full"):
        if f"XCOLORRANGE={name.upper()}" in words:
            job.color_range = name
    chroma, alpha, bits = space.groups()
    planes = f"yuv{'a' if alpha else ''}{chroma}p" if chroma else "gray"
    layout = pixel_formats.layout_of(f"{planes}{bits}le" if bits else planes)
    assert layout is not None
    return width, height, layout


class Y4mWriter(Writer):
    def write(self, frame: Frame) -> None:
        pixels = yuv.parse(self.plan.pix_fmt or "")
        planes = yuv.to_planes(frame.samples, pixels)
        if self.count == 0:
            self.file.write(self._header(pixels).encode())
        self.file.writelines([_MARK, *(plane.tobytes() for plane in planes)])

    def _header(self, pixels: yuv.PixelFormat) -> str:
        if pixels.name.endswith("be") or pixels.name == "gray14le":
            raise OutputError(f"y4m cannot hold {pixels.name}; try --pix-fmt gray16le")
        layout, rate = self.plan.layout, (self.plan.metadata.frame_rate or DEFAULT_RATE).limit_denominator(100_000)
        depth = "" if pixels.bits == 8 else f"{'p' if pixels.chroma else ''}{pixels.bits}"
        limited = self.plan.metadata.color_range == "limited"
        return (
            f"YUV4MPEG2 W{layout.width} H{layout.height} F{rate.numerator}:{rate.denominator} Ip A1:1 "
            f"C{pixels.chroma or 'mono'}{depth} XCOLORRANGE={'LIMITED' if limited else 'FULL'}\n"
        )
