"""The bit depth of JPEG, JPEG-LS and JPEG 2000 pictures, whose codes FFmpeg shifts up to fill 8 or 16 bits."""

import av
import numpy as np

from mscvideo._errors import InputError

_FRAME_MARKERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}  # JPEG's SOFn, and JPEG-LS's
_CODESTREAM = b"\xff\x4f\xff\x51"  # JPEG 2000's SOC and SIZ markers
_FIRST_SSIZ = 42  # bytes from there to the first component's sign and bit depth


def stored_bits(codec: str, packet: av.Packet) -> int | None:
    if codec in ("mjpeg", "jpegls") and packet.size:
        return _jpeg_bits(bytes(packet))
    if codec == "jpeg2000" and packet.size:
        return _jpeg2000_bits(bytes(packet))
    return None


def _jpeg_bits(data: bytes) -> int | None:
    at = 2  # each segment is 0xFF, its marker, and two bytes of length that count themselves
    while at + 4 < len(data) and data[at] == 0xFF:
        if data[at + 1] in _FRAME_MARKERS:
            return data[at + 4]
        at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4])
    return None


def _jpeg2000_bits(data: bytes) -> int | None:
    start = data.find(_CODESTREAM)
    if not 0 <= start < len(data) - _FIRST_SSIZ:
        return None
    if (size := data[start + _FIRST_SSIZ]) & 128:
        raise InputError("JPEG 2000 with signed samples is not supported: FFmpeg adds an offset to them")
    return size + 1


def unshift(samples: np.ndarray, spare_bits: int) -> np.ndarray:
    if samples.dtype.kind != "u":
        raise InputError("--packing needs samples that fill 8 or 16 bits")
    return samples >> spare_bits
