"""The codecs that mscvideo is compared with: their settings, and whether each is installed."""

import importlib.util
import shutil
from collections.abc import Callable, Sequence
from typing import NamedTuple

import av
import numpy as np

from benchmarking import curves, programs, quality, ten_bit
from mscvideo._tools import peers
from mscvideo._tools.peers import Coded

TITLES = {"x265": "x265", "vvc": "VVC", "av1": "AV1", "jxl": "JPEG XL", "ffv1": "FFV1", "png": "PNG", "lerc": "LERC"}


class LossyPeer(NamedTuple):
    encode: Callable[[np.ndarray, int], Coded]  # takes (T, H, W) frames of 8 or 10 bits, and a quantiser
    quantisers: Sequence[int]


def why_missing(peer: str) -> str | None:
    """The reason that a peer cannot run here, or None if it can."""
    if program := {"av1": programs.AV1_PROGRAM, "vvc": programs.VVC_PROGRAM}.get(peer):
        return None if shutil.which(program) else f"{program} is not on PATH"
    if codec := {"x265": "libx265", "ffv1": "ffv1"}.get(peer):
        return None if codec in av.codecs_available else f"PyAV was built without {codec}"
    return None if importlib.util.find_spec("imagecodecs") else "imagecodecs is not installed"


def x265(frames: np.ndarray, params: str, preset: str) -> Coded:
    """Whole numbers of 8 or 10 bits, coded as they are. `peers.x265` would spread 10 bits over 12."""
    options = {"preset": preset, "tune": "psnr", "x265-params": f"{params}:info=0:log-level=none"}
    return peers._planes(frames, "libx265", "gray" if frames.dtype == np.uint8 else "gray10le", options)


def _thorough_x265(frames: np.ndarray, quantiser: int) -> Coded:
    common = "tskip=1:wpp=0"  # wavefronts cost bytes, and only save time
    if len(frames) == 1:
        return x265(frames, f"{common}:qp={quantiser}:ipratio=1:keyint=1", "veryslow")
    return x265(frames, f"{common}:crf={quantiser}:keyint=-1:scenecut=0", "slower")


LOSSY = {
    "x265": LossyPeer(_thorough_x265, range(0, 51, 5)),
    "vvc": LossyPeer(programs.vvc, range(2, 58, 5)),
    "av1": LossyPeer(programs.av1, (1, 4, 8, 12, 18, 25, 32, 40, 48, 56, 63)),
}


def by_planes(frames: np.ndarray, encode: Callable[[np.ndarray], Coded]) -> Coded:
    """Give depth to a grey codec as it is, and flow as two clips. Floats become 10-bit codes."""
    if frames.ndim == 3:
        return encode(frames)
    parts = [_component(frames[..., axis], frames, encode) for axis in range(2)]
    return Coded(sum(part.size for part in parts), lambda: np.stack([part.decode() for part in parts], axis=-1))


def _component(values: np.ndarray, flow: np.ndarray, encode: Callable[[np.ndarray], Coded]) -> Coded:
    if flow.dtype.kind == "u":
        return encode(values)
    low, high = float(flow.min()), float(flow.max())
    coded = encode(ten_bit.to_codes(values, low, high))
    return Coded(coded.size, lambda: ten_bit.from_codes(coded.decode(), low, high).astype(flow.dtype))


def lossy_curve(peer: str, frames: np.ndarray, targets: Sequence[float]) -> curves.Curve:
    encode, quantisers = LOSSY[peer]

    def measure(quantiser: int) -> curves.Point:
        coded = by_planes(frames, lambda planes: encode(planes, quantiser))
        return coded.size, quality.psnr(frames, coded.decode(), TITLES[peer])

    return curves.trace(measure, quantisers, targets)


def bounded_size(peer: str, frames: np.ndarray, max_error: int) -> int:
    """The checked size with no sample further off than `max_error`, which is 0 for lossless."""
    coded = _lerc(frames, max_error) if peer == "lerc" else _binned(frames, max_error, _LOSSLESS[peer])
    quality.check_bound(frames, coded.decode(), max_error, TITLES[peer])
    return coded.size


def _binned(frames: np.ndarray, max_error: int, encode: Callable[[np.ndarray], Coded]) -> Coded:
    """Code each value's bin without loss. Bin 0 holds only the value 0, so holes are kept."""
    width = 2 * max_error + 1
    coded = encode(((frames.astype(np.int64) + width - 1) // width).astype(frames.dtype))

    def decode() -> np.ndarray:
        centres = coded.decode().astype(np.int64) * width - max_error
        return centres.clip(0, np.iinfo(frames.dtype).max).astype(frames.dtype)

    return Coded(coded.size, decode)


def _pictures(streams: list[bytes], decode: Callable[[bytes], np.ndarray]) -> Coded:
    return Coded(sum(map(len, streams)), lambda: np.stack([decode(stream) for stream in streams]))


def _jpeg_xl(frames: np.ndarray) -> Coded:
    from imagecodecs import jpegxl_decode, jpegxl_encode

    return _pictures([bytes(jpegxl_encode(frame, lossless=True, effort=9)) for frame in frames], jpegxl_decode)


def png(frames: np.ndarray) -> Coded:
    from imagecodecs import png_decode, png_encode

    return _pictures([bytes(png_encode(frame, level=9)) for frame in frames], png_decode)


def _lerc(frames: np.ndarray, max_error: int) -> Coded:
    from imagecodecs import lerc_decode, lerc_encode

    def decode(stream: bytes) -> np.ndarray:
        values, valid = lerc_decode(stream, masks=True)
        return values if valid is None else values * valid

    streams = [lerc_encode(frame, level=max_error, masks=frame > 0, compression="zstd") for frame in frames]
    return _pictures([bytes(stream) for stream in streams], decode)


_LOSSLESS = {"jxl": _jpeg_xl, "ffv1": peers.ffv1, "png": png}
