"""PSNR, and the checks that a decoded clip must pass before its size counts."""

import numpy as np

from benchmarking import ten_bit
from benchmarking.errors import BenchmarkError


def peak(frames: np.ndarray) -> float:
    """The largest code, or the range of float flow."""
    if frames.dtype.kind == "f":
        return float(np.ptp(frames))
    return 255 if frames.dtype == np.uint8 else ten_bit.LAST


def rmse_for(frames: np.ndarray, decibels: float) -> float:
    return peak(frames) / 10 ** (decibels / 20)


def psnr(frames: np.ndarray, decoded: np.ndarray, codec: str) -> float:
    """From one mean squared error over all frames. An exact copy gives infinity."""
    _check_layout(frames, decoded, codec)
    squares = sum(np.square(a.astype(np.float64) - b).sum() for a, b in zip(frames, decoded, strict=True))
    return float(10 * np.log10(peak(frames) ** 2 * frames.size / squares)) if squares else np.inf


def check_bound(frames: np.ndarray, decoded: np.ndarray, max_error: int, codec: str) -> None:
    """No sample is further off than `max_error`, and 16-bit frames keep their holes."""
    _check_layout(frames, decoded, codec)
    worst = np.abs(frames.astype(np.int32) - decoded).max()
    if worst > max_error:
        raise BenchmarkError(f"{codec} decoded a sample that is off by {worst}, where {max_error} is allowed")
    if frames.dtype == np.uint16 and ((frames == 0) != (decoded == 0)).any():
        raise BenchmarkError(f"{codec} did not keep the holes")


def _check_layout(frames: np.ndarray, decoded: np.ndarray, codec: str) -> None:
    if decoded.shape != frames.shape or decoded.dtype != frames.dtype:
        raise BenchmarkError(f"{codec} decoded {decoded.shape} {decoded.dtype} from {frames.shape} {frames.dtype}")
