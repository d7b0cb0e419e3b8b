"""What all writers share."""

from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

from mscvideo._container.records import Layout
from mscvideo._formats.frames import Frame
from mscvideo._metadata import Metadata

DEFAULT_RATE = Fraction(30)


@dataclass(frozen=True)
class Plan:
    """The frames that a writer will get, already in a dtype that its format holds."""

    layout: Layout
    metadata: Metadata
    pix_fmt: str | None
    format: str
    bits: int | None = None  # a sample's, if the output has fewer than the dtype
    folder: Path | None = None  # the folder that holds the file; None for a pipe


class Writer:
    """Writes frames into one open file."""

    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        self.file, self.plan = file, plan
        self.count = 0  # frames written; kept by the sink
        self.index = 0  # in the clip, of the frame being written; likewise

    def write(self, frame: Frame) -> None:
        raise NotImplementedError

    def finish(self) -> None:
        """Complete the file. Not called after a failure."""

    def close(self) -> None:
        """Free what the writer holds besides the file."""
