"""PNG: grey depth, flow, packed values, and TartanAir's floats."""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, cast

import av
import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats import colour, packing, planes, video
from mscvideo._formats.ffmpeg import catch_errors
from mscvideo._formats.frames import Frame
from mscvideo._formats.reading import ReadJob, Replay, check_size, take
from mscvideo._formats.writing import Writer

MAGIC = b"\x89PNG\r\n\x1a\n"
_NEEDED = (b"IHDR", b"PLTE", b"IDAT", b"IEND")  # the rest would only alter the values: gamma, transparency
_FLOAT_TOP_BYTES = (0x38, 0x50)  # of the float32 values from 3e-5 to 3e10
_COLOUR_TYPES = {1: 0, 3: 2, 4: 6}  # by the number of components
_UP_FILTER = 2
_BIT_DEPTH_AT = len(MAGIC) + 16  # in the IHDR chunk; the colour type follows
_NARROW = (1, 2, 4)  # bit depths


def read(file: BinaryIO, job: ReadJob) -> Iterator[Frame]:
    """Reads one picture, or several concatenated ones from a pipe."""
    job.count = 1 if file.seekable() else None
    magic = file.read(len(MAGIC))
    while magic == MAGIC:
        data, animated = _chunks(file, job)
        if animated is not None:
            yield from _animation(data, file, animated, job)
            return
        codec = av.CodecContext.create("png", "r")
        codec.thread_count, codec.options = 1, {"err_detect": "explode"}
        with catch_errors():
            pictures = codec.decode(av.Packet(data))
        if len(pictures) != 1:
            raise InputError("the file is damaged: it holds no picture")
        bits, colour_type = data[_BIT_DEPTH_AT : _BIT_DEPTH_AT + 2]
        job.bits = bits if bits in _NARROW and colour_type == _COLOUR_TYPES[1] else None
        if job.bits:  # FFmpeg leaves single bits as they are, and stretches the others to 8
            codes = planes.components(pictures[0], job)["Y"] >> (8 - bits if bits > 1 else 0)
            yield Frame(colour.from_components([codes], "Y", job))
        else:
            yield Frame(_samples(pictures[0], job))
        magic = file.read(len(MAGIC))
    if magic and (MAGIC.startswith(magic) or not file.seekable()):
        raise InputError("the file ends early or is damaged: what follows a picture is not a picture")


def _animation(head: bytes, rest: BinaryIO, expected: int, job: ReadJob) -> Iterator[Frame]:
    count = 0
    for frame in video.read(cast(BinaryIO, io.BufferedReader(Replay(head, rest))), job, "apng"):
        job.count, count = expected, count + 1
        yield frame
    if count < expected:
        raise InputError(f"the file ends early: it has {count} of its {expected} frames")


def _chunks(file: BinaryIO, job: ReadJob) -> tuple[bytes, int | None]:
    """The chunks that hold the values. Of an animation only the first are read, and its number of frames is given."""
    kept, kind = [MAGIC], b""
    while kind != b"IEND":
        head = take(file, 8)
        length, kind = struct.unpack(">I4s", head)
        chunk = take(file, 12 + length, bytes(head))
        if zlib.crc32(memoryview(chunk)[4:-4]) != int.from_bytes(chunk[-4:]):
            raise InputError("the file is damaged: a PNG chunk fails its checksum")
        if kind == b"IHDR" and length >= 8:
            check_size(*struct.unpack_from(">II", chunk, 8))
        if kind == b"tEXt" and b"depth" in chunk[8:].partition(b"\0")[0].lower():
            job.note("the PNG text fields about depth are not kept")
        if kind == b"tRNS":
            job.note("the PNG's transparent colours are read as values; --invalid names a hole value")
        if len(kept) == 1 and kind != b"IHDR":
            raise InputError("the file is damaged: it does not begin with a PNG header")
        if kind == b"acTL":
            return b"".join([*kept, chunk]), int.from_bytes(chunk[8:12])
        if kind in _NEEDED:
            kept.append(bytes(chunk))
    return b"".join(kept), None


def _samples(picture: av.VideoFrame, job: ReadJob) -> np.ndarray:
    """Recognises what the user has not named. The clip's first frame decides for all."""
    options = job.options
    if options.channel is not None or options.packing is not None:
        return planes.samples(picture, job)
    if picture.format.name == "rgba" and not options.flow:
        pixels = np.dstack(list(planes.components(picture, job).values()))
        if _holds_floats(pixels) or job.extra.get("format") == "tartanair":
            job.extra["format"], job.kind, job.unit = "tartanair", "depth", 1.0
            return np.ascontiguousarray(pixels[..., [2, 1, 0, 3]]).view("<f4")[..., 0]
    if picture.format.name == "rgb48be" and options.flow is not False:
        named = planes.components(picture, job)
        if (flow := _flow(named, job)) is not None:
            return flow
    return planes.samples(picture, job)


def _flow(named: dict[str, np.ndarray], job: ReadJob) -> np.ndarray | None:
    """KITTI's flow if the third channel holds 0 and 1, or the stored codes if it is all 0."""
    highest = named["B"].max()
    if job.extra.get("packing") == "kitti":
        return packing.unpack_colour(named, "kitti", job)
    if not job.first_frame:
        if highest and job.extra.get("third_channel") == 0:
            raise InputError(
                "its third channel is in use, unlike the first frame's; "
                "--packing kitti, dsec or vkitti reads it as a mask, and --channel R,G drops it"
            )
        return None
    if highest > 1 or not (job.options.flow or (named["G"].any() and not colour.same(list(named.values())))):
        return None
    if highest == 0:
        job.note("its third channel is unused; reading the first two as flow, in the stored codes")
        return colour.first_two(named, job)
    job.note("reading KITTI's flow; DSEC's looks the same, and needs --packing dsec")
    return packing.unpack_colour(named, "kitti", job)


def _holds_floats(pixels: np.ndarray) -> bool:
    """Whether the RGBA pixels are TartanAir's floats: alpha is then the top byte of a plausible distance.

    A real picture with such alpha values would be mostly transparent everywhere.
    """
    top = pixels[..., 3]
    plausible = (top >= _FLOAT_TOP_BYTES[0]) & (top <= _FLOAT_TOP_BYTES[1])
    return bool(plausible.any() and plausible[pixels.any(axis=-1)].mean() > 0.5)


def encode(pixels: np.ndarray, bits: int | None = None) -> bytes:
    """Unsigned (H, W), (H, W, 3) or (H, W, 4) samples as a PNG file. `bits` is for grey with under 8."""
    height, width = pixels.shape[:2]
    rows = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).reshape(height, -1).view(np.uint8)
    if bits is not None:
        rows = np.packbits(np.unpackbits(rows[..., None], axis=-1)[..., -bits:].reshape(height, -1), axis=1)
    filtered = np.insert(np.diff(rows, axis=0, prepend=np.uint8(0)), 0, _UP_FILTER, axis=1)
    kind = _COLOUR_TYPES[pixels.size // (height * width)]
    header = struct.pack(">IIBBxxx", width, height, bits or 8 * pixels.itemsize, kind)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(filtered.tobytes()), b"IEND")
    return MAGIC + b"".join((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks)


class PngWriter(Writer):
    def write(self, frame: Frame) -> None:
        pixels, extra = frame.samples, self.plan.metadata.extra
        if pixels.ndim == 3:
            pixels = packing.with_flat_channel(pixels, packing.stored_code(extra, "third_channel", pixels.dtype) or 0)
            pixels = packing.with_flat_channel(pixels, packing.stored_code(extra, "alpha", pixels.dtype))
        self.file.write(encode(pixels, self.plan.bits))


class PackedWriter(Writer):
    def write(self, frame: Frame) -> None:
        self.file.write(encode(packing.pack(frame.samples, self.plan.format, self.plan.metadata.extra)))


class TartanAirWriter(Writer):
    def write(self, frame: Frame) -> None:
        self.file.write(encode(frame.samples.astype("<f4")[..., None].view(np.uint8)[..., [2, 1, 0, 3]]))
