"""Some of FFmpeg's decoders change the stored codes. A shift up to 8 or 16 bits is undone, and the rest is refused."""

import re
from collections.abc import Callable

import av
import numpy as np

from mscvideo._errors import InputError

_FRAME_MARKERS = {*range(0xC0, 0xD0), 0xF7} - {0xC4, 0xC8, 0xCC}  # JPEG's SOFn, and JPEG-LS's
_CODESTREAM = b"\xff\x4f\xff\x51"  # JPEG 2000's SOC and SIZ markers
_FIRST_SSIZ = 42  # bytes from there to the first component's sign and bit depth


def stored_bits(codec: av.CodecContext, packet: av.Packet) -> int | None:
    """The bits of a sample, if the decoder may give more."""
    if codec.name not in _HEADER_READERS or not packet.size:
        return None
    return _HEADER_READERS[codec.name]((codec.extradata or b"") if codec.name == "apng" else bytes(packet))


def unshift(samples: np.ndarray, spare_bits: int) -> np.ndarray:
    if samples.dtype.kind != "u":
        raise InputError("--packing needs samples that fill 8 or 16 bits")
    return samples >> spare_bits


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


def _pgx_bits(data: bytes) -> int | None:
    if not (header := re.match(rb"PG\s+(ML|LM)\s*([+-]?)\s*(\d{1,2})\s", data)):
        return None
    if header[2] == b"-" or (header[1] == b"LM" and int(header[3]) > 8):
        raise InputError("PGX with signed or little-endian samples is not supported: FFmpeg changes them")
    return int(header[3])


def _png_bits(data: bytes) -> int | None:
    header = re.search(rb"IHDR.{8}(.)\0", data[:32], re.DOTALL)  # the bit depth, then the colour type of grey
    return ord(header[1]) if header else None


def _check_fits(data: bytes) -> None:
    """FFmpeg stretches grey from DATAMIN and DATAMAX, or from the picture's own range, to all of its codes."""
    header = data.partition(b"END" + b" " * 77)[0].decode("latin-1")
    cards = {key: float(value) for key, value in re.findall(r"([A-Z]+) *= +(-?\d+\.?\d*)[ /]", header)}
    found = [cards.get(key, usual) for key, usual in (("BITPIX", 0), ("BZERO", 0), ("BSCALE", 1))]
    limits = [cards.get("DATAMIN"), cards.get("DATAMAX")]
    if found + limits not in ([8, 0, 1, 0, 255], [16, 32768, 1, 0, 65535]) or "BLANK" in cards:
        raise InputError("FFmpeg would rescale the values of this FITS file; save them as .npy or TIFF")


def _check_netpbm(data: bytes) -> None:
    header = re.match(rb"P[2356fFhH]\s+\d+\s+\d+\s+(\S+)|P7\s.*?MAXVAL\s+(\d+)", data[:256], re.DOTALL)
    if not header or not re.fullmatch(rb"255|65535|-?1(\.0*)?", header[1] or header[2]):
        raise InputError("FFmpeg would rescale the netpbm pictures in this video; copy them out as files")


def _check_targa(data: bytes) -> None:
    if data[2:3] in (b"\x03", b"\x0b") and data[16:17] == b"\x10":  # the picture's type, and the bits of a pixel
        raise InputError("grey TGA with 16 bits a pixel is not supported: FFmpeg takes it for colour")


_HEADER_READERS: dict[str, Callable[[bytes], int | None]] = {
    **dict.fromkeys(("mjpeg", "jpegls"), _jpeg_bits),
    **dict.fromkeys(("png", "apng"), _png_bits),
    **dict.fromkeys(("012v", "v210x"), lambda _: 10),
    **dict.fromkeys(("pgm", "pgmyuv", "ppm", "pam", "pfm", "phm"), _check_netpbm),
    "jpeg2000": _jpeg2000_bits,
    "pgx": _pgx_bits,
    "fits": _check_fits,
    "targa": _check_targa,
}
