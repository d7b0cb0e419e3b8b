"""COLMAP's dense maps: `width&height&channels&`, then float32 rows."""

import re
from collections.abc import Iterator
from typing import BinaryIO

from mscvideo._errors import InputError
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, expect_end, take, take_array
from mscvideo._formats.writing import Writer

_LONGEST_HEADER = 32


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    header = b""
    while header.count(b"&") < 3 and len(header) < _LONGEST_HEADER:
        header += take(file, 1)
    if not (match := re.fullmatch(rb"(\d+)&(\d+)&(\d+)&", header)):
        raise InputError("its COLMAP header is damaged")
    width, height, channels = map(int, match.groups())
    check_size(width, height)
    if channels != 1:
        raise InputError(f"it has {channels} channels, so it is not a depth map (a normal map has 3)")
    samples = take_array(file, (height, width), "<f4")
    expect_end(file)
    job.count, job.kind, job.invalid = 1, "depth", 0.0
    yield Frame(samples)


class ColmapWriter(Writer):
    def write(self, frame: Frame) -> None:
        self.file.write(b"%d&%d&1&" % (self.plan.layout.width, self.plan.layout.height))
        self.file.write(frame.samples.astype("<f4").tobytes())
