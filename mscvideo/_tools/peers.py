"""x265, FFV1 and PNG behind one interface, for comparison. Sizes are those of streams with no container."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import av
import numpy as np

from mscvideo._errors import Error
from mscvideo._formats.planes import luma, to_frame
from mscvideo._invalid import is_invalid

_GREY = {8: "gray", 10: "gray10le", 12: "gray12le", 16: "gray16le"}
_SMALLEST_SIDE = 64  # x265 corrupts its heap on narrower frames, and FFV1's slices need room
_FFV1 = {"level": "3", "coder": "1", "context": "1", "slices": "4", "g": "32"}


class Coded(NamedTuple):
    size: int
    decode: Callable[[], np.ndarray]


def ffv1(frames: np.ndarray) -> Coded:
    return _lossless(frames, "ffv1", _FFV1)


def png(frames: np.ndarray) -> Coded:
    return _lossless(frames, "png", {"pred": "mixed", "compression_level": "6"})


def x265(frames: np.ndarray, invalid: float | None, params: str, preset: str = "medium") -> Coded:
    """8-bit frames go in as they are. Others are scaled to x265's highest bit depth, with 0 for a hole."""
    if "libx265" not in av.codecs_available:
        raise Error("this PyAV was built without x265; its wheels from pip have it")
    options = {"preset": preset, "tune": "psnr", "x265-params": f"{params}:info=0:log-level=none"}
    if frames.dtype == np.uint8:
        return _planes(frames, "libx265", "gray", options)
    known = [entry.name for entry in av.Codec("libx265", "w").video_formats or []]
    bits = max(bits for bits, name in _GREY.items() if name in known)
    hole_mask = is_invalid(frames, invalid)
    values = np.where(hole_mask, 0, frames).astype(np.float64)
    low, high = (0, 0) if hole_mask.all() else (values[~hole_mask].min(), values[~hole_mask].max())
    step = (high - low) / (2**bits - 2) or 1
    codes = np.where(hole_mask, 0, np.rint((values - low) / step) + 1).astype(np.uint16 if bits > 8 else np.uint8)
    coded = _planes(codes, "libx265", _GREY[bits], options)

    def decode() -> np.ndarray:
        codes = coded.decode()
        values = low + (np.maximum(codes, 1) - 1.0) * step
        decoded = (np.rint(values) if frames.dtype.kind == "u" else values).astype(frames.dtype)
        return np.where(codes == 0, frames[hole_mask][0], decoded) if hole_mask.any() else decoded

    return Coded(coded.size, decode)


def _lossless(frames: np.ndarray, codec: str, options: dict[str, str]) -> Coded:
    """Codes frames losslessly. The bits of floats are split into 16-bit words."""
    words = frames.reshape(*frames.shape[:3], -1).view(np.uint8 if frames.itemsize == 1 else np.uint16)
    pix_fmt = "gray" if frames.itemsize == 1 else "gray16be" if codec == "png" else "gray16le"
    coded = _planes(words, codec, pix_fmt, options)
    return Coded(coded.size, lambda: coded.decode().view(frames.dtype).reshape(frames.shape))


def _planes(frames: np.ndarray, codec: str, pix_fmt: str, options: dict[str, str]) -> Coded:
    """Codes each component as a separate grey clip."""
    components = frames.reshape(*frames.shape[:3], -1).transpose(3, 0, 1, 2)
    parts = [_grey(component, codec, pix_fmt, options) for component in components]
    size = sum(part.size for part in parts)
    if len(parts) == 1:  # a further copy would count against the codec's speed
        return Coded(size, lambda: parts[0].decode().reshape(frames.shape))
    return Coded(size, lambda: np.stack([part.decode() for part in parts], axis=-1).reshape(frames.shape))


def _grey(frames: np.ndarray, codec: str, pix_fmt: str, options: dict[str, str]) -> Coded:
    padding = [(0, max(0, _SMALLEST_SIDE - side)) for side in frames.shape[1:]]
    padded = np.pad(frames, [(0, 0), *padding], "edge")
    encoder = _context(codec, "w", padded.shape)
    encoder.pix_fmt, encoder.options = pix_fmt, dict(options)
    encoder.time_base, encoder.framerate = Fraction(1, 30), Fraction(30)
    packets: list[bytes] = []
    try:
        for index, samples in enumerate(padded):
            frame = to_frame([samples], pix_fmt)
            frame.pts = index
            packets += map(bytes, encoder.encode(frame))
        packets += map(bytes, encoder.encode(None))
    except av.FFmpegError as error:
        raise Error(f"{codec} cannot code these frames: {error.strerror}") from None
    head = encoder.extradata or b""
    decode = partial(_decode, codec.replace("libx265", "hevc"), head, packets, padded.shape)
    return Coded(len(head) + sum(map(len, packets)), lambda: decode()[:, : frames.shape[1], : frames.shape[2]])


def _decode(codec: str, head: bytes, packets: list[bytes], shape: tuple[int, ...]) -> np.ndarray:
    decoder = _context(codec, "r", shape)
    decoder.extradata = head or None
    inputs = [av.Packet(data) for data in packets]
    for packet in inputs:
        packet.is_keyframe = codec == "png"  # else FFmpeg adds each picture to the one before
    frames = [luma(frame) for packet in [*inputs, None] for frame in decoder.decode(packet)]
    return np.stack(frames, dtype=frames[0].dtype.name)


def _context(codec: str, mode: str, shape: tuple[int, ...]) -> av.VideoCodecContext:
    context = av.CodecContext.create(codec, "w" if mode == "w" else "r")
    assert isinstance(context, av.VideoCodecContext)
    context.height, context.width = shape[1:]
    context.thread_type = "AUTO"
    return context
