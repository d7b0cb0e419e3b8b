"""PNG: grey depth, KITTI's flow, and TartanAir's floats."""

import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import av
import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour, planes
from mscvideo._formats.ffmpeg import catch_errors
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, check_size, take
from mscvideo._formats.writing import Writer

MAGIC = b"\x89PNG\r\n\x1a\n"
KITTI_STEP, KITTI_ZERO = 1 / 64, 32768
_NEEDED = (b"IHDR", b"PLTE", b"IDAT", b"IEND")  # the rest would only alter the values: gamma, transparency
_FLOAT_TOP_BYTES = (0x38, 0x50)  # of the float32 values from 3e-5 to 3e10
_COLOUR_TYPES = {1: 0, 3: 2, 4: 6}  # by the number of components
_UP_FILTER = 2


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """Reads one picture, or several concatenated ones from a pipe."""
    job.count = 1 if file.seekable() else None
    magic = file.read(len(MAGIC))
    while magic == MAGIC:
        data = _chunks(file, job)
        codec = av.CodecContext.create("png", "r")
        codec.thread_count, codec.options = 1, {"err_detect": "explode"}
        with catch_errors():
            pictures = codec.decode(av.Packet(data))
        if len(pictures) != 1:
            raise InputError("the file is damaged: it holds no picture")
        yield Frame(_samples(pictures[0], job))
        magic = file.read(len(MAGIC))
    if magic and (MAGIC.startswith(magic) or not file.seekable()):
        raise InputError("the file ends early or is damaged: what follows a picture is not a picture")


def _chunks(file: BinaryIO, job: ReadJob) -> bytes:
    kept, kind = [MAGIC], b""
    while kind != b"IEND":
        head = take(file, 8)
        length, kind = struct.unpack(">I4s", head)
        chunk = take(file, 12 + length, bytes(head))
        if zlib.crc32(memoryview(chunk)[4:-4]) != int.from_bytes(chunk[-4:]):
            raise InputError("the file is damaged: a PNG chunk fails its checksum")
        if kind == b"IHDR" and length >= 8:
            check_size(*struct.unpack_from(">II", chunk, 8))
        if kind == b"acTL":
            raise InputError("animated PNG is not supported; split it into a folder of frames")
        if kind == b"tEXt" and b"depth" in chunk[8:].partition(b"\0")[0].lower():
            job.note("the PNG text fields about depth are not kept")
        if kind in _NEEDED:
            kept.append(bytes(chunk))
    return b"".join(kept)


def _samples(picture: av.VideoFrame, job: ReadJob) -> np.ndarray:
    if picture.format.name == "rgba" and job.options.channel is None and not job.options.flow:
        pixels = planes.plane(picture, 0, 4).reshape(picture.height, picture.width, 4)
        if _holds_floats(pixels):
            job.extra["format"] = "tartanair"
            return np.ascontiguousarray(pixels[..., [2, 1, 0, 3]]).view("<f4")[..., 0]
    if picture.format.name == "rgb48be" and job.options.channel is None and job.options.flow is not False:
        codes = planes.plane(picture, 0, 3).reshape(picture.height, picture.width, 3)
        if codes[..., 2].max() <= 1 and (job.options.flow or not colour.same(list(codes.transpose(2, 0, 1)))):
            flow = (codes[..., :2].astype(np.float32) - KITTI_ZERO) * np.float32(KITTI_STEP)
            return np.where(codes[..., 2:] == 1, flow, np.float32(np.nan))
    return planes.samples(picture, job)


def _holds_floats(pixels: np.ndarray) -> bool:
    """Whether the RGBA pixels are TartanAir's floats: alpha is then the top byte of a plausible distance.

    A real picture with such alpha values would be mostly transparent everywhere.
    """
    top = pixels[..., 3]
    plausible = (top >= _FLOAT_TOP_BYTES[0]) & (top <= _FLOAT_TOP_BYTES[1])
    return bool(plausible.any() and plausible[pixels.any(axis=-1)].mean() > 0.5)


def encode(pixels: np.ndarray) -> bytes:
    """Unsigned (H, W), (H, W, 3) or (H, W, 4) samples as a PNG file."""
    height, width = pixels.shape[:2]
    rows = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).reshape(height, -1).view(np.uint8)
    filtered = np.insert(np.diff(rows, axis=0, prepend=np.uint8(0)), 0, _UP_FILTER, axis=1)
    kind = _COLOUR_TYPES[pixels.size // (height * width)]
    header = struct.pack(">IIBBxxx", width, height, 8 * pixels.itemsize, kind)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(filtered.tobytes()), b"IEND")
    return MAGIC + b"".join((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks)


class PngWriter(Writer):
    def write(self, frame: Frame) -> None:
        self.file.write(encode(frame.samples))


class KittiWriter(Writer):
    """Takes flow that is already on KITTI's grid."""

    def write(self, frame: Frame) -> None:
        known = (np.abs(frame.samples) <= KITTI_ZERO * KITTI_STEP).all(axis=-1, keepdims=True)
        codes = np.where(known, frame.samples, 0) / KITTI_STEP + KITTI_ZERO
        self.file.write(encode(np.concatenate([codes, known], axis=-1).astype(np.uint16)))


class TartanAirWriter(Writer):
    def write(self, frame: Frame) -> None:
        self.file.write(encode(frame.samples.astype("<f4")[..., None].view(np.uint8)[..., [2, 1, 0, 3]]))
