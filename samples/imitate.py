"""Rendered scenes, degraded to look like the kinds of depth that people store."""

from fractions import Fraction

import av
import numpy as np
import render

KINDS = ("rendered", "flow", "stereo", "network", "scanned")


def _blur(frames: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian over the last two axes."""
    kernels = [np.exp(-0.5 * (np.subtract.outer(*[np.arange(side)] * 2) / sigma) ** 2) for side in frames.shape[-2:]]
    down, across = (np.where(kernel > 1e-6, kernel, 0) / kernel.sum(1, keepdims=True) for kernel in kernels)
    return down @ frames @ across.T


def _noise(rng: np.random.Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    """Smooth noise of unit variance."""
    noise = _blur(rng.normal(size=shape), sigma)
    return noise / noise.std()


def _jitter(rng: np.random.Generator, frames: np.ndarray, amount: float, sigma: float) -> np.ndarray:
    """Displace the samples, so that outlines become ragged."""
    count, height, width = frames.shape
    dy, dx = amount * (_noise(rng, (2, *frames.shape), sigma) + 2 * _noise(rng, (2, 1, height, width), 3 * sigma))
    y = np.clip(np.rint(np.arange(height)[:, None] + dy), 0, height - 1).astype(int)
    x = np.clip(np.rint(np.arange(width) + dx), 0, width - 1).astype(int)
    return frames[np.arange(count)[:, None, None], y, x]


def _estimated(rng: np.random.Generator, frames: np.ndarray) -> np.ndarray:
    """At half the size, with soft edges that waver, and passed through H.264, as such depth is mostly handed out."""
    frames = _blur(_jitter(rng, frames, rng.uniform(0.1, 0.4), 6), rng.uniform(0.8, 2.5))[:, ::2, ::2]
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.height, encoder.width = frames.shape[1:]
    encoder.pix_fmt, encoder.options, encoder.thread_count = "gray", {"crf": str(rng.integers(12, 24))}, 1
    encoder.time_base, packets = Fraction(1, 24), []
    for index, samples in enumerate(np.rint(frames.clip(1, 255)).astype(np.uint8)):
        frame = av.VideoFrame.from_ndarray(samples, "gray")
        frame.pts = index
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    return np.stack(
        [frame.to_ndarray()[: frame.height] for packet in [*packets, None] for frame in decoder.decode(packet)]
    )


def clip(seed: int, kind: str, count: int, width: int, height: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    scene = render.random_scene(seed)
    pace = rng.choice([0.1, 0.3] if kind == "network" else [0.3, 1.0, 2.0])
    fine = 2 if kind == "network" else 1
    views = [scene.render(frame * pace, fine * width, fine * height) for frame in range(count)]
    if kind == "flow":
        return np.nan_to_num(np.stack([view.flow for view in views])).clip(-60, 60)
    disparity = 1 / np.stack([view.depth for view in views]).astype(float)
    disparity /= disparity.max()
    if kind == "rendered":
        return np.rint(1 + 1022 * disparity).astype(np.uint16)
    grey = 20 + 220 * disparity + rng.uniform(0, 2) * _noise(rng, (1, *disparity.shape[1:]), fine * rng.uniform(4, 14))
    if kind == "scanned":
        grey = _jitter(rng, grey, rng.uniform(0.1, 0.4), rng.uniform(0.6, 2))
    elif kind == "stereo":
        patches = np.rint(_noise(rng, grey.shape, rng.uniform(4, 10)) * 0.8) * rng.uniform(1, 5)
        grey = _jitter(rng, grey + patches, rng.uniform(0.4, 1.2), rng.uniform(1, 3))
    else:
        gain, lift = 1 + 0.006 * rng.normal(size=(count, 1, 1)), rng.normal(size=(count, 1, 1))
        grey = grey * gain + lift + rng.uniform(0.3, 1) * _noise(rng, grey.shape, rng.uniform(6, 24))
        grey = _estimated(rng, grey)
    return np.rint(grey.clip(1, 255)).astype(np.uint8)
