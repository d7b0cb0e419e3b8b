"""ScanNet's .sens: a header with the cameras, then for each frame its pose, times, colour and depth."""

import io
import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats.frames import SKIPPED, Frame
from mscvideo._formats.ordering import typical_rate
from mscvideo._formats.reading import ReadJob, check_size, remaining, seekable, take, take_array

_NAME = struct.Struct("<4xQ")  # the version, and the length of the sensor's name
_STREAMS = struct.Struct("<4xi8xIIfQ")  # the depth's compression, width, height and values a metre; the frame count
_FRAME = np.dtype([("pose", "<f4", (4, 4)), ("times", "<u8", 2), ("sizes", "<u8", 2)])  # colour's, then depth's
_RAW, _ZLIB, _OCCIPITAL = range(3)
_IMU_RECORD = 128  # bytes


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    with seekable(file) as stored:  # the poses precede the frames in a .mscv file, so they take a pass of their own
        yield from _frames(stored, job)


def _frames(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    take(file, *_NAME.unpack(take(file, _NAME.size)))
    lens = take_array(file, (4, 4, 4), "<f4")[2, :3, :3]  # of the intrinsics and extrinsics of colour, then of depth
    compression, width, height, per_metre, count = _STREAMS.unpack(take(file, _STREAMS.size))
    if compression == _OCCIPITAL:
        raise InputError("its depth has Occipital's compression, which cannot be read; ScanNet's converter makes zlib")
    if compression not in (_RAW, _ZLIB):
        raise InputError("its header is damaged: the depth's compression is unknown")
    check_size(width, height)
    start = file.tell()
    records = _records(file, count)
    job.allowance.spend(2 * width * height * count)
    job.count, job.kind, job.unit = count, "depth", 1 / per_metre if 0 < per_metre < np.inf else None
    if not np.array_equal(lens, np.eye(3)):  # the writer's default
        job.keep_intrinsics(lens)
    job.keep_poses(records["pose"])  # a frame that was not tracked has -inf
    stamps = records["times"][:, 1].tolist()
    times = [Fraction(stamp, 10**6) for stamp in stamps] if any(stamps) else None
    job.rate = typical_rate(times or [])
    if records["sizes"][:, 0].any():
        job.note("reading its depth; not its colour")
    for index, (colour_size, depth_size) in enumerate(records["sizes"].tolist()):
        file.seek(start + _FRAME.itemsize + colour_size)
        start = file.tell() + depth_size
        samples = SKIPPED if job.skips else _depth(take(file, depth_size), compression, (height, width), index)
        yield Frame(samples, times[index] if times else None)


def _records(file: BinaryIO, count: int) -> np.ndarray:
    """Each frame's header. This also finds a file that is cut off before any of it is coded."""
    left, headers = remaining(file) or 0, bytearray()
    for index in range(count):
        header = file.read(_FRAME.itemsize)
        size = sum(np.frombuffer(header, _FRAME)["sizes"][0].tolist()) if len(header) == _FRAME.itemsize else 0
        if (left := left - _FRAME.itemsize - size) < 0:
            raise InputError(f"the file ends early or is damaged: it has {index} of its {count} frames")
        headers += header
        file.seek(size, io.SEEK_CUR)
    if left and left != 8 + _IMU_RECORD * int.from_bytes(file.read(8), "little"):
        raise InputError("the file ends early or is damaged: what follows its frames is not a list of IMU readings")
    return np.frombuffer(headers, _FRAME)


def _depth(data: bytes | bytearray, compression: int, shape: tuple[int, int], index: int) -> np.ndarray:
    size, whole = 2 * shape[0] * shape[1], True
    if compression == _ZLIB:
        stream = zlib.decompressobj()
        try:
            data = stream.decompress(data, size + 1)
        except zlib.error as error:
            raise InputError(f"the depth of frame {index} is damaged ({error})") from None
        whole = stream.eof
    if len(data) != size or not whole:
        raise InputError(f"the depth of frame {index} is damaged: it is not {shape[1]}x{shape[0]} samples")
    return np.frombuffer(data, "<u2").reshape(shape)
