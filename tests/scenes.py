"""Small generated clips for the lossy method, with values from about 30 to 230."""

import numpy as np

MARKS = {"u1": [0], "u2": [0, 65535], "f2": [np.nan, np.inf, -65504]}


def moving(count=5, height=48, width=64, speed=1.5, softness=0.0, pan=0.0, seed=0):
    """Float64 frames: a lobed disc moves before a rippled wall with a box on it, while the camera pans."""
    rng = np.random.default_rng(seed)
    slope, ripple, lobes, phase = rng.uniform(-0.3, 0.3, 2), rng.uniform(0.05, 0.2), rng.integers(3, 8), rng.random()
    frames = []
    for time in range(count):
        y, x = np.mgrid[:height, :width] + np.array([0, pan * time])[:, None, None]
        frame = 150 + (slope[0] * x + slope[1] * y) * 64 / max(width, height, 64) + 8 * np.sin(ripple * (x + y))
        dx, dy = x - width / 4 - speed * time, y - height / 3
        disc = min(height, width) * (0.2 + 0.04 * np.sin(lobes * np.arctan2(dy, dx) + phase)) - np.hypot(dx, dy)
        box = np.minimum(width / 7 - abs(x - 0.75 * width + 0.2 * y), height / 7 - abs(y - 0.75 * height))
        for inside, value in ((box, 210 - 20 * y / height), (disc, 50 + 20 * x / width)):
            cover = 0.5 + 0.5 * np.tanh(inside / softness) if softness else inside > 0
            frame = frame + cover * (value - frame)
        frames.append(frame)
    return np.stack(frames)


def typed(frames, dtype, flow=False, holes=False, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    frames = np.stack([frames, 260 - frames[:, ::-1]], -1) if flow else frames
    frames = (frames + rng.normal(0, noise, frames.shape)).clip(1, 254)
    frames = (np.rint(frames) if dtype[0] == "u" else frames).astype(dtype)
    if holes:
        marks = MARKS.get(dtype, [np.nan, np.inf, -np.inf, 1e10])
        frames[:, frames.shape[1] * 2 // 3 + 1 :, : frames.shape[2] // 5] = marks[0]
        specks = rng.random(frames.shape[:3]) < 0.005
        frames[specks] = rng.choice(marks, frames[specks].shape)
    return frames


def is_hole(frames):
    """For clips whose valid values lie between 0 and 60000."""
    return ~((frames > 0) & (frames < 60000))


def errors(frames, decoded, inverse=False):
    """Of the valid samples, with NaN in holes."""
    a, b = (np.where(is_hole(frames), np.nan, each.astype(float)) for each in (frames, decoded))
    return abs(1 / a - 1 / b if inverse else a - b)


def rmse(frames, decoded):
    return float(np.sqrt(np.nanmean(errors(frames, decoded) ** 2)))
