"""Middlebury's .flo, and Sintel's .dpt: the same header with one float a pixel."""

import struct
from collections.abc import Iterator
from typing import BinaryIO

from mscvideo._errors import InputError
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, remaining, take, take_array
from mscvideo._formats.writing import Writer

MAGIC = b"PIEH"
_HEADER = struct.Struct("<4sii")


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """Reads one picture, or several concatenated ones."""
    job.count = 1 if file.seekable() else None
    flow = None
    while start := file.read(1):
        magic, width, height = _HEADER.unpack(take(file, _HEADER.size, start))
        if magic != MAGIC:
            raise InputError("the file is longer than its header says")
        check_size(width, height)
        flow = _is_flow(file, job, 4 * width * height) if flow is None else flow
        job.kind, job.unit = "flow" if flow else "depth", 1.0  # pixels, or Sintel's metres
        yield Frame(take_array(file, (height, width, 2) if flow else (height, width), "<f4"))


def _is_flow(file: BinaryIO, job: ReadJob, plane_bytes: int) -> bool:
    if job.name.lower().endswith((".flo", ".dpt")):
        return job.name.lower().endswith(".flo")
    return remaining(file) != plane_bytes if job.options.flow is None else job.options.flow


class FloWriter(Writer):
    def write(self, frame: Frame) -> None:
        self.file.write(_HEADER.pack(MAGIC, self.plan.layout.width, self.plan.layout.height))
        self.file.write(frame.samples.astype("<f4").tobytes())
