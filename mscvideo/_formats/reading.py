"""What all readers share.

A reader is a generator `read(file, job)`. Its InputErrors give only the cause; the caller adds the file's name.
"""

import io
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mscvideo._container.header import MAX_SIDE
from mscvideo._errors import InputError
from mscvideo._formats.allowance import Allowance
from mscvideo._formats.frames import Source
from mscvideo._formats.refusals import AmbiguousError

FACTS = ("near", "far", "baseline", "intrinsics", "poses")
_BLOCK = 1 << 24


@dataclass(frozen=True)
class ReadOptions:
    channel: str | None = None
    size: tuple[int, int] | None = None  # width, height
    pix_fmt: str | None = None
    flow: bool | None = None  # None: as the file suggests
    dtype: str | None = None
    expand_range: bool = False
    rate: Fraction | None = None
    timestamps: str | None = None  # the path of a text file
    packing: str | None = None
    lossless: bool = False  # refuse a file whose samples would not all come back
    wanted: range | None = None  # the numbers of the frames whose samples are needed; None for all


@dataclass
class ReadJob:
    """One file's options, and what its reader has found out by the time it yields the first frame."""

    options: ReadOptions
    name: str = ""
    path: Path | None = None  # None for a pipe, or a file within another
    reader: str = ""  # the module that reads it
    count: int | None = None
    rate: Fraction | None = None
    kind: str | None = None
    unit: float | None = None
    invalid: float | str | None = "auto"
    bits: int | None = None
    color_range: str | None = None
    facts: dict[str, Any] = field(default_factory=dict)  # further fields of Metadata, such as the cameras
    extra: dict[str, Any] = field(default_factory=dict)  # details for writing it back; shared by a clip's files
    notes: list[str] = field(default_factory=list)
    more_paths: list[Path] = field(default_factory=list)  # other files that are read with this one
    frame_files: list[Path] = field(default_factory=list)  # of an archive's frames
    allowance: Allowance = field(default_factory=lambda: Allowance(lambda: 0))
    nesting: int = 0  # the archives and compressions around the file
    first_file: bool = True
    start: int = 0  # the clip's frames before this file
    frames: int = 0  # read from this file so far
    unpacked: bool = False  # a --packing that nothing used is an error
    used_channel: bool = False  # a --channel that nothing used is an error

    @property
    def first_frame(self) -> bool:
        """Whether the clip's first frame is being read."""
        return self.first_file and self.frames == 0

    @property
    def skips(self) -> bool:
        """Whether the next frame's samples are not needed, so that a reader may yield SKIPPED for them."""
        wanted = self.options.wanted
        return wanted is not None and not self.first_frame and self.start + self.frames not in wanted

    def take_channel(self) -> str | None:
        """Consumes --channel as a track, layer or key, so that it is not also taken as a colour component."""
        wanted, self.used_channel = self.options.channel, True
        self.options = replace(self.options, channel=None)
        return wanted

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lose(self, loss: str, remedy: str) -> None:
        """Part of the file is dropped. That is an error in lossless coding, and otherwise worth a note."""
        if self.options.lossless:
            raise InputError(f"{loss}, so it would not be lossless; {remedy}")
        self.note(loss)

    def keep_flat(self, key: str, plane: np.ndarray, what: str, remedy: str = "leave out --lossless") -> None:
        """Keeps a channel that has one value throughout the clip in `extra`. Any other is lost."""
        value = plane.flat[0].item()
        flat = bool((plane == value).all()) and math.isfinite(value)
        if flat and self.first_frame:
            self.extra[key] = value
        if not flat or self.extra.get(key) != value:
            self.lose(f"{what} varies and is not kept", remedy)

    def keep_header(self, key: str, value: float | None, what: str) -> None:
        """Keeps a header field of the first frame in `extra`. None stands for its usual value."""
        if self.first_frame and value is not None:
            self.extra[key] = value
        if self.extra.get(key) != value:
            self.note(f"{what} differs between the frames; only the first is kept")

    def keep_intrinsics(self, matrices: np.ndarray) -> None:
        """(3, 3), or one for each frame. A matrix that is no camera's counts as unknown."""
        with np.errstate(invalid="ignore"):
            each = np.array(matrices, np.float64).reshape(-1, 3, 3)
        sound = np.isfinite(each).all(axis=(1, 2)) & (each[:, 0, 0] > 0) & (each[:, 1, 1] > 0)
        sound &= (each[:, 2] == (0, 0, 1)).all(axis=1)
        each[~sound] = 0
        if sound.any():
            self.facts["intrinsics"] = each[0] if (each == each[0]).all() else each

    def keep_poses(self, matrices: np.ndarray) -> None:
        """(T, 4, 4), from camera to world. A matrix that is not finite counts as unknown."""
        with np.errstate(invalid="ignore"):
            each = np.array(matrices, np.float64)
        each[~np.isfinite(each).all(axis=(1, 2))] = 0
        if known := int(each.any(axis=(1, 2)).sum()):
            self.facts["poses"] = each
        if 0 < known < len(each):
            self.note(f"{len(each) - known} of its {len(each)} frames have no pose")

    def adopt(self, source: Source) -> None:
        """Takes over what the files within this one have said. Their frames need no further conversion."""
        found = source.metadata
        self.count, self.rate, self.invalid = source.count, found.frame_rate, source.invalid
        self.kind, self.unit, self.bits, self.color_range = found.kind, found.unit, found.bits, found.color_range
        self.facts = {name: getattr(found, name) for name in FACTS if getattr(found, name) is not None}
        self.frame_files, self.used_channel = source.frame_files, True
        self.options = replace(self.options, packing=None, expand_range=False)

    def name_kind(self, name: str) -> None:
        """Takes the kind from the name of a track, layer or array."""
        if re.search(r"disparit|(?<![a-z])disps?(?![a-z])", name.lower()):
            self.kind = "disparity"


class Replay(io.RawIOBase):
    """A pipe with its peeked first bytes put back. A read returns what has arrived, so live input is not delayed."""

    def __init__(self, head: bytes, rest: BinaryIO) -> None:
        self._head = memoryview(head)
        self.count = 0  # bytes handed on
        self._read = getattr(rest, "read1", rest.read)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        head, self._head = self._head[: len(buffer)], self._head[len(buffer) :]
        data = head or self._read(len(buffer))
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


def check_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
        raise InputError(f"frames of {width}x{height} are out of range: each side must be 1 to {MAX_SIDE}")


def remaining(file: BinaryIO) -> int | None:
    """The bytes left, unless the file is a pipe."""
    if not file.seekable():
        return None
    here = file.tell()
    end = file.seek(0, os.SEEK_END)
    return end - file.seek(here)


def take(file: BinaryIO, size: int, start: bytes = b"") -> bytearray:
    """Reads exactly `size` bytes, including `start`. It reads in blocks, so a false size allocates little memory."""
    data = bytearray(start)
    while len(data) < size:
        block = file.read(min(size - len(data), _BLOCK))
        if not block:
            raise InputError(f"the file ends early: it has {len(data)} of the next {size} bytes")
        data += block
    return data


def take_array(file: BinaryIO, shape: tuple[int, ...], dtype: np.dtype | str) -> np.ndarray:
    return np.frombuffer(take(file, math.prod(shape) * np.dtype(dtype).itemsize), dtype).reshape(shape)


def expect_end(file: BinaryIO) -> None:
    if file.read(1):
        raise InputError("the file is longer than its header says")


@contextmanager
def seekable(file: BinaryIO) -> Iterator[BinaryIO]:
    """The file itself, or the rest of a pipe in a temporary file."""
    if file.seekable():
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(file, copy)
        copy.seek(0)
        yield copy


def quote_names(names: Sequence[str], most: int = 24) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def choose(what: str, names: Sequence[str], wanted: str | None, likely: Sequence[str]) -> str:
    """The name that the user wants, or else the only likely one. `what` is a plural."""
    if wanted is None:
        if len(likely) == 1:
            return likely[0]
        choices = likely or names
        raise AmbiguousError(f"it has several {what}; pick one with --channel: {quote_names(choices)}", choices)
    matches = [wanted] if wanted in names else [name for name in names if name.casefold() == wanted.casefold()]
    if len(matches) != 1:
        raise InputError(f"--channel {wanted!r} is not one of its {what}: {quote_names(names)}")
    return matches[0]
