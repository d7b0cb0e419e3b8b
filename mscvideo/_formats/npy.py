"""NumPy's .npy, a frame at a time."""

import math
import shutil
import struct
import tempfile
import tokenize
import warnings
from collections.abc import Iterator
from io import BytesIO
from typing import IO, BinaryIO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from mscvideo._container.records import Layout
from mscvideo._errors import InputError
from mscvideo._formats import colour
from mscvideo._formats.frames import SKIPPED, Frame
from mscvideo._formats.reading import ReadJob, check_size, expect_end, seekable, take, take_array
from mscvideo._formats.refusals import NoFramesError
from mscvideo._formats.writing import Plan, Writer

MAGIC = b"\x93NUMPY"
_LONGEST_HEADER = 10_000
_WRITTEN_HEADER = 128  # bytes: room for any count of frames
MATRIX_SIDE = 4  # an array with sides up to this length is taken for a camera matrix, not a frame
_GATHER = 1 << 26  # bytes of frames gathered in one pass over a column-major array


class Header(NamedTuple):
    shape: tuple[int, ...]
    column_major: bool
    dtype: np.dtype


def read_header(file: BinaryIO) -> Header:
    start = take(file, len(MAGIC) + 2)
    if start[:-2] != MAGIC or start[-2] not in (1, 2, 3):
        raise InputError("its .npy header is damaged")
    length = int.from_bytes(take(file, 2 if start[-2] == 1 else 4), "little")
    if length > _LONGEST_HEADER:
        raise InputError("its .npy header is damaged")
    text = BytesIO(length.to_bytes(4, "little") + take(file, length))
    try:
        with warnings.catch_warnings(action="ignore"):
            return Header(*npy_format.read_array_header_2_0(text))
    except (ValueError, TypeError, SyntaxError, IndexError, RecursionError, tokenize.TokenError):
        raise InputError("its .npy header is damaged") from None


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    header = read_header(file)
    if header.dtype.hasobject:
        raise NoFramesError("it holds pickled Python objects, which are never loaded; save a plain array")
    check_dtype(header.dtype)
    job.count, shape, planar = arrange(header.shape, job)
    if job.count < 1:
        raise InputError("it holds no frames")
    height, width = shape[1:] if planar else shape[:2]
    check_size(width, height)
    if job.nesting:
        job.allowance.expect(math.prod(header.shape) * header.dtype.itemsize)
    if header.column_major:
        frames = _column_major(file, job.count, shape, header.dtype)
    else:
        frames = _row_major(file, job.count, shape, header.dtype)
    for samples in frames:
        yield Frame(SKIPPED if job.skips else frame_of(samples, planar, job))


def check_dtype(dtype: np.dtype) -> None:
    if dtype.kind not in "uif" or dtype.itemsize > 8:
        raise NoFramesError(f"its dtype, {dtype}, is not that of depth or flow")


def could_be_frames(shape: tuple[int, ...], dtype: np.dtype) -> bool:
    return dtype.kind in "uif" and sum(side > MATRIX_SIDE for side in shape) >= 2


def arrange(shape: tuple[int, ...], job: ReadJob) -> tuple[int, tuple[int, ...], bool]:
    """The number of frames, the shape of one, and whether its components come first."""
    flow = job.options.flow
    while len(shape) > 4 and 1 in shape:  # as in (1, T, 1, H, W)
        shape = shape[: shape.index(1)] + shape[shape.index(1) + 1 :]
    match shape:
        case (_, _):
            return 1, shape, False
        case (_, _, 2 | 3 | 4) if flow is not False or job.options.channel:
            return 1, shape, False
        case (rows, columns, 1) if min(rows, columns) > 1 and flow is not False:
            return 1, shape, False
        case (2, _, _) if flow:
            return 1, shape, True
        case (count, _, _):
            if count == 2 and flow is None:
                job.note(f"reading the shape {shape} as two frames of depth; --flow reads it as one of flow")
            return count, shape[1:], False
        case (count, _, _, 1 | 2 | 3 | 4):
            return count, shape[1:], False
        case (1, count, _, _) if count > 3 or flow is False:  # a batch of one clip
            return count, shape[2:], False
        case (count, 1 | 2 | 3, _, _):
            return count, shape[1:], True
    raise NoFramesError(f"the shape {shape} is not (H, W), (T, H, W), (H, W, 2) or (T, H, W, 2)")


def _row_major(file: BinaryIO, count: int, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    for _ in range(count):
        yield take_array(file, shape, dtype)
    expect_end(file)


def _column_major(file: BinaryIO, count: int, shape: tuple[int, ...], dtype: np.dtype) -> Iterator[np.ndarray]:
    """Each pixel's values for all frames are contiguous, so every batch of frames takes a pass over the file."""
    pixels = math.prod(shape)
    batch = max(1, _GATHER // (pixels * dtype.itemsize))
    stride = max(1, _GATHER // 4 // (count * dtype.itemsize))
    with seekable(file) as stored:
        start = stored.tell()
        for first in range(0, count, batch):
            stored.seek(start)
            parts = [
                take_array(stored, (min(stride, pixels - done), count), dtype)[:, first : first + batch].copy()
                for done in range(0, pixels, stride)
            ]
            expect_end(stored)
            yield from (history.reshape(shape, order="F") for history in np.concatenate(parts).T)


def frame_of(pixels: np.ndarray, planar: bool, job: ReadJob) -> np.ndarray:
    pixels = np.moveaxis(pixels, 0, -1) if planar else pixels
    if pixels.ndim == 2 or pixels.shape[2] == 2:
        return pixels
    components = list(pixels.transpose(2, 0, 1))
    try:
        return colour.from_components(components, "RGBA"[: len(components)], job)
    except InputError as error:
        raise InputError(f"{error}; if the shape is (T, H, W), pass --kind depth") from None


def header(count: int, layout: Layout) -> bytes:
    text = repr({"descr": layout.dtype.str, "fortran_order": False, "shape": (count, *layout.shape)})
    length = _WRITTEN_HEADER - len(MAGIC) - 4
    return MAGIC + struct.pack("<BBH", 1, 0, length) + text.ljust(length - 1).encode() + b"\n"


class NpyWriter(Writer):
    """A whole clip. The file has no valid header until it is complete."""

    def write(self, frame: Frame) -> None:
        if self.count == 0:
            self.file.write(bytes(_WRITTEN_HEADER))
        self.file.write(frame.samples.tobytes())

    def finish(self) -> None:
        self.file.seek(0)
        self.file.write(header(self.count, self.plan.layout))


class SpooledWriter(Writer):
    """A whole clip within a compressed file. The header states its length, so the frames wait in a temporary file."""

    def __init__(self, file: BinaryIO, plan: Plan) -> None:
        super().__init__(file, plan)
        self._frames = tempfile.TemporaryFile(dir=plan.folder)  # noqa: SIM115

    def write(self, frame: Frame) -> None:
        self._frames.write(frame.samples.tobytes())

    def copy_array(self, target: IO[bytes]) -> None:
        target.write(header(self.count, self.plan.layout))
        self._frames.seek(0)
        shutil.copyfileobj(self._frames, target)

    def close(self) -> None:
        self._frames.close()


class NpyFrameWriter(Writer):
    """One frame, with no axis for time."""

    def write(self, frame: Frame) -> None:
        np.save(self.file, frame.samples, allow_pickle=False)
