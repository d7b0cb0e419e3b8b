"""Values as 10-bit codes, the deepest that all the lossy peers take."""

import numpy as np

FIRST, LAST = 1, 1023  # 0 is left out, because mscvideo would keep it as a hole


def to_codes(values: np.ndarray, low: float, high: float) -> np.ndarray:
    wide = values.astype(np.float32) if values.dtype == np.float16 else values
    return np.rint((wide - low) * ((LAST - FIRST) / (high - low)) + FIRST).astype(np.uint16)


def from_codes(codes: np.ndarray, low: float, high: float) -> np.ndarray:
    return (codes.astype(np.float64) - FIRST) * ((high - low) / (LAST - FIRST)) + low
