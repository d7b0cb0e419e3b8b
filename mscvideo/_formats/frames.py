"""The frame and frame-stream types that the readers and writers share."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from mscvideo._container.records import Layout
from mscvideo._metadata import Metadata

SKIPPED = np.empty((0, 0), np.uint8)  # in place of the samples of a frame that is not needed


class Frame(NamedTuple):
    samples: np.ndarray  # (H, W) or (H, W, 2)
    time: Fraction | None = None  # seconds
    name: str | None = None  # of the file that held this frame alone


@dataclass
class Source:
    """Frames of one layout, to be iterated once. Either all have a time or none has, and likewise for names."""

    first: Frame
    rest: Generator[Frame, None, None]
    count: int | None
    metadata: Metadata
    invalid: float | str | None  # the hole value that the format implies, or "auto"
    paths: list[Path]
    default_output: Path | None
    notes: list[str]  # choices made for the user, who should be told
    frame_files: list[Path] = field(default_factory=list)  # of each frame, if it has its own; perhaps in an archive

    @property
    def layout(self) -> Layout:
        return layout_of(self.first.samples)

    @property
    def rate(self) -> Fraction | None:
        return self.metadata.frame_rate

    def __iter__(self) -> Iterator[Frame]:
        yield self.first
        yield from self.rest

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.rest.close()


def layout_of(samples: np.ndarray) -> Layout:
    return Layout(samples.shape[0], samples.shape[1], 1 if samples.ndim == 2 else samples.shape[2], samples.dtype)
