"""Rendered scenes, degraded to look like the kinds of depth that people store."""

import numpy as np
import render

KINDS = ("rendered", "flow", "stereo", "scanned")


def blur(frames: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian over the last two axes."""
    kernels = [np.exp(-0.5 * (np.subtract.outer(*[np.arange(side)] * 2) / sigma) ** 2) for side in frames.shape[-2:]]
    down, across = (np.where(kernel > 1e-6, kernel, 0) / kernel.sum(1, keepdims=True) for kernel in kernels)
    return down @ frames @ across.T


def smooth_noise(rng: np.random.Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Smooth noise of unit variance."""
    noise = blur(rng.normal(size=shape), sigma)
    return noise / noise.std()


def jitter(rng: np.random.Generator, frames: np.ndarray, amount: float, sigma: float) -> np.ndarray:
    """Displace the samples, so that outlines become ragged."""
    count, height, width = frames.shape
    dy, dx = amount * (
        smooth_noise(rng, (2, *frames.shape), sigma) + 2 * smooth_noise(rng, (2, 1, height, width), 3 * sigma)
    )
    y = np.clip(np.rint(np.arange(height)[:, None] + dy), 0, height - 1).astype(int)
    x = np.clip(np.rint(np.arange(width) + dx), 0, width - 1).astype(int)
    return frames[np.arange(count)[:, None, None], y, x]


def moving_clip(seed: int, count: int, width: int, height: int, metres: bool = False) -> np.ndarray:
    """Rendered depth or disparity from a camera that moves, stands still, or steps sideways as in a rig."""
    rng, scene = np.random.default_rng(seed), render.random_scene(seed)
    way, pace = rng.choice(["moving", "still", "rig"], p=[0.7, 0.15, 0.15]), rng.choice([0.3, 1.0, 2.0, 4.0])
    if rng.random() < 0.5 and way == "moving":
        scene = scene.still_life()
    views = []
    for frame in range(count):
        sideways = render.placement((0.05 * pace * frame * (way == "rig"), 0, 0))
        pose = None if way == "moving" else scene.camera.rest @ sideways
        views.append(scene.render(frame * pace * (way != "rig"), width, height, pose))
    depth = np.stack([view.depth for view in views]).astype(float)
    if metres:
        return depth.astype(np.float32)
    values = depth if way != "rig" and rng.random() < 0.3 else 1 / depth
    if way == "rig":
        return np.rint(jitter(rng, 1 + 254 * values / values.max(), rng.uniform(0, 0.2), 1.0)).astype(np.uint8)
    return np.rint(1 + 1022 * (values - values.min()) / np.ptp(values)).astype(np.uint16)


def scanned_views(seed: int, width: int, height: int) -> np.ndarray:
    """8-bit disparity from two or three cameras far apart, with ragged outlines, and 0 in some shadows."""
    rng, scene = np.random.default_rng(seed), render.random_scene(seed)
    places = rng.uniform(0.15, 0.6) * np.arange(rng.integers(2, 4))
    views = [scene.render(0, width, height, scene.camera.rest @ render.placement((x, 0, 0))) for x in places]
    disparity = 1 / np.stack([view.depth for view in views]).astype(float)
    grey = jitter(rng, 1 + 240 * disparity / disparity.max(), rng.uniform(0.03, 0.2), rng.uniform(0.5, 1.5))
    edges = blur(np.abs(np.diff(grey, prepend=grey[..., :1])) > 8, rng.uniform(0.7, 2))
    grey[edges * smooth_noise(rng, grey.shape, rng.uniform(1, 4)) > rng.uniform(0.3, 0.9)] = 0
    return np.rint(grey).astype(np.uint8)


def clip(seed: int, kind: str, count: int, width: int, height: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    scene = render.random_scene(seed)
    pace = rng.choice([0.3, 1.0, 2.0])
    views = [scene.render(frame * pace, width, height) for frame in range(count)]
    if kind == "flow":
        return np.nan_to_num(np.stack([view.flow for view in views])).clip(-60, 60)
    disparity = 1 / np.stack([view.depth for view in views]).astype(float)
    disparity /= disparity.max()
    if kind == "rendered":
        return np.rint(1 + 1022 * disparity).astype(np.uint16)
    grey = 20 + 220 * disparity + rng.uniform(0, 2) * smooth_noise(rng, (1, *disparity.shape[1:]), rng.uniform(4, 14))
    if kind == "scanned":
        grey = jitter(rng, grey, rng.uniform(0.1, 0.4), rng.uniform(0.6, 2))
    else:
        patches = np.rint(smooth_noise(rng, grey.shape, rng.uniform(4, 10)) * 0.8) * rng.uniform(1, 5)
        grey = jitter(rng, grey + patches, rng.uniform(0.4, 1.2), rng.uniform(1, 3))
    return np.rint(grey.clip(1, 255)).astype(np.uint8)
