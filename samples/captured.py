"""Rendered scenes with the fine grain of measured depth, which is what lossless coding spends its bytes on.

Each function turns disparity, with a largest value of 1, into unrounded samples.
"""

import estimated
import numpy as np
import render
from estimated import spread
from imitate import blur, jitter, smooth_noise
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

WIDTH, HEIGHT, FRAMES = 256, 192, 2


def _grain(rng: Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Noise whose strength varies over the picture."""
    return smooth_noise(rng, shape, sigma) * np.exp(
        rng.uniform(0, 0.8) * smooth_noise(rng, (1, *shape[1:]), spread(rng, 4, 20))
    )


def _median(frames: np.ndarray, radius: int) -> np.ndarray:
    padded = np.pad(frames, ((0, 0), (radius, radius), (radius, radius)), "edge")
    return np.median(sliding_window_view(padded, (2 * radius + 1,) * 2, (1, 2)), (-2, -1))


def _patches(rng: Generator, shape: tuple[int, ...], sigma: float, count: int) -> np.ndarray:
    """A number below `count` for each pixel, constant over ragged patches."""
    fields = smooth_noise(rng, (count, *shape), sigma) + rng.uniform(0, 0.2) * smooth_noise(
        rng, (count, *shape), spread(rng, 0.6, 3)
    )
    if rng.random() < 0.5:  # matching windows and scan lines favour outlines along the axes
        for axis in -1, -2:
            fields += rng.uniform(0, 0.3) * smooth_noise(rng, (count, *shape), 1).take([0], axis)
    return fields.argmax(0)


def _grey(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    bumps = sum(spread(rng, 0.003, 0.12) * sigma * _grain(rng, disparity.shape, sigma) for sigma in (3, 8, 20))
    return 30 + spread(rng, 30, 220) * disparity + bumps


def scanned(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    """Structured light: exact but for a faint grain, and unknown in some shadows."""
    grey = jitter(rng, _grey(rng, disparity), rng.uniform(0, 0.3), rng.uniform(0.5, 2))
    grey += spread(rng, 0.01, 0.2) * _grain(rng, grey.shape, spread(rng, 0.3, 1.2))
    if rng.random() < 0.3:
        grey = np.where(smooth_noise(rng, grey.shape, 2) > rng.uniform(-1, 1), blur(grey, rng.uniform(0.3, 0.7)), grey)
    if rng.random() < 0.5:
        edges = blur(np.abs(np.diff(grey, prepend=grey[..., :1])) > 3, rng.uniform(0.7, 2))
        grey[edges * smooth_noise(rng, grey.shape, spread(rng, 1, 5)) > rng.uniform(0.1, 0.3)] = 0
    return grey.clip(0, 255)


def segmented(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    """Stereo matching by segments, smoothed within each surface."""
    grey = jitter(rng, _grey(rng, disparity), rng.uniform(0.2, 1), rng.uniform(0.8, 3))
    offsets = spread(rng, 0.3, 3) * smooth_noise(rng, (5, *grey.shape), 10)
    steps = np.take_along_axis(offsets, _patches(rng, grey.shape, spread(rng, 3, 12), len(offsets))[None], 0)[0]
    smooth = blur(steps, spread(rng, 1, 4))
    return (grey + np.where(np.abs(steps - smooth) < spread(rng, 0.5, 5), smooth, steps)).clip(1, 255)


def matched(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    """Stereo matching by pixels: flat patches of whole disparities, and some that are wrong."""
    grey = jitter(rng, _grey(rng, disparity) * spread(rng, 0.2, 1), rng.uniform(0.2, 1), rng.uniform(1, 4))
    for sigma in spread(rng, 4, 10), spread(rng, 1, 4):
        offsets = spread(rng, 0.5, 4) * rng.laplace(size=6)[_patches(rng, grey.shape, sigma, 6)]
        grey += offsets * (smooth_noise(rng, grey.shape, 10) > rng.uniform(-1.5, 1.5))
    return _median(grey, int(rng.integers(3))).clip(1, 255)


def _smoothed_along(frames: np.ndarray, weight: float, limit: float) -> np.ndarray:
    """A recursive filter that stops at edges, there and back along the rows."""
    frames = frames.copy()
    for run in frames, frames[..., ::-1]:
        for x in range(1, run.shape[-1]):
            gap = run[..., x - 1] - run[..., x]
            run[..., x] += weight * gap * (np.abs(gap) < limit)
    return frames


def active_stereo(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    """Blotchy subpixel disparities, which a camera's driver may smooth, and then turns into depth."""
    shape, far = disparity.shape, spread(rng, 200, 1500)
    steps = jitter(rng, far * (1 + spread(rng, 0.5, 4) * disparity), rng.uniform(0.2, 1), 2)
    steps += spread(rng, 1, 6) * _grain(rng, shape, spread(rng, 1.5, 4)) + spread(rng, 0.1, 1) * _grain(rng, shape, 0.7)
    steps += spread(rng, 0.5, 5) * rng.normal(size=5)[_patches(rng, shape, spread(rng, 1.5, 5), 5)]
    steps = np.rint(_median(steps, int(rng.integers(2))))
    weight, limit = rng.uniform(0.2, 0.6), spread(rng, 2, 20)
    for _ in range(2 * rng.integers(3)):
        steps = _smoothed_along(steps, weight, limit).swapaxes(1, 2)
    return (spread(rng, 1, 15) * far**2 / steps.clip(far / 2)).clip(1, 65000)


def time_of_flight(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    depth = blur(spread(rng, 200, 2000) / (disparity + 0.2), rng.uniform(0.2, 0.6))
    return depth + spread(rng, 0.5, 8) * _grain(rng, depth.shape, spread(rng, 0.3, 1.2))


def completed(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    """Sparse lidar that a network has filled in: soft edges, and ripples at every scale."""
    depth = blur(jitter(rng, spread(rng, 100, 1500) / (disparity + 0.2), 0.3, 2), rng.uniform(0.5, 1.5))
    depth += sum(spread(rng, 0.1, 0.7) * sigma * _grain(rng, depth.shape, sigma) for sigma in (0.5, 1, 2, 5, 12))
    slope = np.hypot(*np.gradient(depth, axis=(1, 2)))
    return depth + spread(rng, 0.02, 0.15) * slope * smooth_noise(rng, depth.shape, rng.uniform(0.4, 1))


def rendered(rng: Generator, disparity: np.ndarray) -> np.ndarray:
    return spread(rng, 200, 20000) * (disparity if rng.random() < 0.5 else 0.2 / (disparity + 0.2))


def guessed(rng: Generator, _: np.ndarray) -> np.ndarray:
    """A network's estimate from one view."""
    return estimated.clip(int(rng.integers(1 << 30)), FRAMES, WIDTH, HEIGHT).astype(float)


SENSORS = active_stereo, completed, active_stereo, time_of_flight, completed, active_stereo, guessed, rendered
PICTURES = *3 * (scanned, segmented, matched), scanned, active_stereo, completed, guessed, rendered


def clip(seed: int, sensor: bool) -> np.ndarray:
    """A few frames of uint16. The seed also picks their kind, from SENSORS or from PICTURES."""
    rng, scene, kinds = np.random.default_rng(seed), render.random_scene(seed), SENSORS if sensor else PICTURES
    zoom, pace = rng.choice([1, 2] if sensor else [1, 2, 3]), rng.choice([0, 0.1, 0.5])
    depth = np.stack([scene.render(i * pace, zoom * WIDTH, zoom * HEIGHT).depth for i in range(1 + sensor)])
    top, left = (rng.integers((zoom - 1) * side + 1) for side in (HEIGHT, WIDTH))
    disparity = 1 / depth[:, top : top + HEIGHT, left : left + WIDTH].astype(float)
    samples = kinds[seed % len(kinds)](rng, disparity / disparity.max())[: len(depth)]
    return np.rint(samples).clip(0, 65535).astype(np.uint16)


def hole_mask(rng: Generator, shape: tuple[int, int]) -> np.ndarray:
    """Most often empty."""
    if rng.random() < 0.7:
        return np.zeros(shape, bool)
    return smooth_noise(rng, shape, spread(rng, 0.7, 8)) > rng.uniform(0.5, 2)
