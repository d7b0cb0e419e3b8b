"""A lossy peer's sizes over PSNR: trace the curve, and read sizes off it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

Point = tuple[int, float]  # bytes and PSNR
Curve = list[Point]  # by rising PSNR

MARGIN = 1.0  # a curve is traced this many dB past the targets
REACH = 2.0  # and is extended by at most this many dB past its ends


def trace(measure: Callable[[int], Point], quantisers: Sequence[int], targets: Sequence[float]) -> Curve:
    """Start at the middle of the rising `quantisers`, and go both ways until the targets are enclosed."""
    middle = len(quantisers) // 2
    points = [measure(quantisers[middle])]
    for quantiser in quantisers[middle + 1 :]:
        if points[0][1] <= min(targets) - MARGIN:
            break
        points.insert(0, measure(quantiser))
    for quantiser in reversed(quantisers[:middle]):
        if points[-1][1] >= max(targets) + MARGIN:
            break
        points.append(measure(quantiser))
    return _best_points(points)


def size_at(curve: Curve, psnr: float) -> float | None:
    """Interpolate the logarithm of the size. None if the curve does not come near this PSNR."""
    if len(curve) < 2 or not curve[0][1] - REACH <= psnr <= curve[-1][1] + REACH:
        return None
    upper = bisect_left(curve, psnr, 1, len(curve) - 1, key=lambda point: point[1])
    (small, low), (large, high) = curve[upper - 1 : upper + 1]
    return small * (large / small) ** ((psnr - low) / (high - low))


def _best_points(points: list[Point]) -> Curve:
    """Drop exact copies, whose PSNR is infinite, and any point that is no better than a smaller one."""
    curve: Curve = []
    for size, psnr in sorted(points):
        if math.isfinite(psnr) and (not curve or round(psnr, 3) > curve[-1][1]):
            curve.append((size, round(psnr, 3)))
    return curve
