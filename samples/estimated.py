"""Generated clips that look like depth video estimated by a neural network.

A scene is a background and a stack of flat layers with relief. Positions are in frame heights from the centre of the
frame, with y pointing down. Nearness is inverse depth: 0 at the horizon and about 1 at the bottom of the frame.
"""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import av
import numpy as np
from numpy.random import Generator

TILE = 512  # The side of the periodic noise textures, a power of two.


class Layer(NamedTuple):
    parts: np.ndarray  # By frame and part: x0, y0, x1, y1, the radius at each end, and nearness relative to the layer.
    near: float
    square: bool = False  # Whether the parts are boxes rather than capsules.
    ragged: float = 0.0  # How far the texture displaces the outline.


def spread(rng: Generator, low: float, high: float) -> float:
    """A random number, uniform on a logarithmic scale."""
    return float(low * (high / low) ** rng.random())


def _drift(rng: Generator, memory: float, *shape: int) -> np.ndarray:
    """Noise of unit variance with correlation `memory` between neighbours on the first axis, which is time."""
    noise = rng.standard_normal(shape, np.float32)
    for t in range(1, len(noise)):
        noise[t] = memory * noise[t - 1] + (1 - memory**2) ** 0.5 * noise[t]
    return noise


def _fields(rng: Generator, memory: float, count: int, width: int, height: int, cell: float) -> Iterator[np.ndarray]:
    """For each frame, drifting noise of unit variance that is smooth over `cell` pixels."""
    offsets = [np.arange(side)[:, None] / cell - np.arange(-2, side / cell + 2) for side in (height, width)]
    kernels = [np.where(abs(offset) < 4, np.exp(-(offset**2)), 0).astype(np.float32) for offset in offsets]
    down, across = (kernel / np.linalg.norm(kernel, axis=1, keepdims=True) for kernel in kernels)
    return (down @ grid @ across.T for grid in _drift(rng, memory, count, down.shape[1], across.shape[1]))


def _texture(rng: Generator, slope: float, knee: float) -> np.ndarray:
    """Periodic noise of unit variance whose amplitude falls as frequency ** -slope above `knee` cycles a tile."""
    frequency = np.hypot(np.fft.fftfreq(TILE)[:, None], np.fft.rfftfreq(TILE))
    gain = np.hypot(frequency * TILE, knee) ** -slope * np.exp(-20 * frequency**2)
    noise = np.fft.irfft2(np.fft.rfft2(rng.normal(size=(TILE, TILE))) * gain)
    return ((noise - noise.mean()) / noise.std()).astype(np.float32)


def _sample(texture: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Bilinear look-up in a texture that repeats every unit."""
    left, top = np.floor(x * TILE), np.floor(y * TILE)
    across, down = x * TILE - left, y * TILE - top
    columns = [(left.astype(np.int32) + step) & (TILE - 1) for step in (0, 1)]
    rows = [((top.astype(np.int32) + step) & (TILE - 1)) * TILE for step in (0, 1)]
    a, b, c, d = (texture.take(row + column) for row in rows for column in columns)
    return (a + (b - a) * across) * (1 - down) + (c + (d - c) * across) * down


def _figure(rng: Generator, count: int, x: float, foot: float, size: float, speed: float) -> np.ndarray:
    """A walker on two or four legs: a trunk with chains of capsules that swing at every joint."""
    t, upright, girth = np.arange(count), rng.random() < 0.65, size * rng.uniform(0.07, 0.13)
    phase = rng.uniform(0, 7) + t * min(6 * speed / size, 0.4)
    hip = x + t * speed * rng.uniform(-1, 1) + 1j * (foot - size * (0.5 + 0.012 * np.sin(2 * phase)))
    lean = rng.normal(0, 0.15) + 0.04 * np.sin(phase) - (np.pi / 2 if upright else rng.choice([0.1, 3.0]))
    chest = hip + size * (0.28 if upright else 0.5) * np.exp(1j * lean)
    parts = [(hip, chest, girth * (1 if upright else 1.5), girth * (1.1 if upright else 1.6), 0.0)]
    leg, head = [(0.24, 0.65, 0.42), (0.23, 0.45, 0.25), (0.06, 0.3, 0.2)], [(0.17, 0.5, 0.35), (0.04, 0.6, 0.6)]
    arm = [(0.2, 0.5, 0.35), (0.17, 0.35, 0.2), (0.05, 0.28, 0.2), (0.05, 0.1, 0.07)] if upright else leg
    limbs = [(hip, leg, -1, 0.1), (hip, leg, 1, 0.1), (chest, arm, -1, 0.6), (chest, arm, 1, 0.6), (chest, head, 0, 0)]
    for root, bones, side, splay in limbs:
        joint, angle = root + 0.6 * side * girth, (np.pi / 2 if side else -np.pi / 2) - side * rng.uniform(0, splay)
        for index, (length, first, last) in enumerate(bones):
            angle = angle + rng.normal(0, 0.2) + (0.35 * side + 0.05) * np.sin(phase - index + 5 * splay)
            end = joint + size * length * np.exp(1j * angle)
            parts.append((joint, end, girth * first, girth * last, side * (0.02 + 0.015 * index)))
            joint = end
    return np.array([np.broadcast_arrays(a.real, a.imag, b.real, b.imag, *r) for a, b, *r in parts]).transpose(2, 0, 1)


def _layers(rng: Generator, count: int, reach: float, horizon: float, indoors: bool, speed: float) -> list[Layer]:
    """Boxes, poles, plants and figures that stand on the ground, from far to near."""
    layers = []
    for _ in range(rng.integers(8, 34)):
        near, x, kind = spread(rng, 0.14 if indoors else 0.05, 0.75), rng.uniform(-reach, reach), rng.random()
        foot, size = horizon + near * (0.5 - horizon), rng.uniform(0.3, 1) * (0.15 + 0.6 * near)
        top, radius, lean = foot - size, size * rng.uniform(0.2, 0.7), rng.normal(0, 0.08)
        square, ragged = True, 0.0
        if kind < 0.2:  # A pole or a door frame, with a crossbar.
            top, radius = top - rng.uniform(0, 0.8), spread(rng, 0.003, 0.05 if indoors else 0.012)
            bar = (x + lean, top, x + rng.normal(0, 0.3), top + rng.normal(0, 0.05), radius, radius, 0.0)
            parts = [(x, foot, x + lean, top, radius, radius, 0.0), bar]
        elif kind < (0.4 if indoors else 0.25):  # A table.
            parts = [(x + dx, foot, x + dx, top, size / 25, size / 20, 0.0) for dx in (-radius, radius)]
            parts.append((x - 1.3 * radius, top, x + 1.3 * radius, top + lean, size / 12, size / 9, 0.02))
        elif kind < (0.75 if indoors else 0.4):  # A box.
            parts = [(x, foot, x + lean * size, top, radius, radius, 0.0)]
        else:  # A plant or a heap of small things.
            square, ragged, top = False, size * spread(rng, 0.005, 0.1), foot - size * rng.uniform(0, 1.5) ** 2
            parts = [(x, foot, x + lean, top, size / 15, size / 25, 0.0)]
            for dx, dy, lift in rng.normal(0, (radius, radius, 0.05), (rng.integers(2, 7), 3)):
                parts.append((x + dx / 2, top + dy / 2, x + dx, top + dy, radius * rng.random(), radius / 4, lift))
        layers.append(Layer(np.broadcast_to(parts, (count, len(parts), 7)), near, square, ragged))
    for _ in range(rng.integers(0 if indoors else 1, 4)):
        near = rng.uniform(0.35, 1.2)
        foot, size = horizon + near * (0.5 - horizon), near * rng.uniform(0.6, 1.3)
        figure = _figure(rng, count, rng.uniform(-0.6, 0.6) * reach, foot, size, speed * rng.uniform(0.3, 1))
        layers.append(Layer(figure, near, ragged=size * spread(rng, 0.0005, 0.004)))
    return sorted(layers, key=lambda layer: layer.near)


def _shape(parts: np.ndarray, square: bool, x: np.ndarray, y: np.ndarray, margin: float) -> np.ndarray:
    """The distance inside the outline, and the relief, on the grid with columns `x` and rows `y`."""
    shape = np.zeros((2, len(y), len(x)), np.float32)
    shape[0] = -margin
    for x0, y0, x1, y1, first, last, lift in parts.tolist():
        pad, length = 1.4 * max(first, last) + margin, abs(complex(x1 - x0, y1 - y0)) + 1e-6
        columns = slice(*np.searchsorted(x, [min(x0, x1) - pad, max(x0, x1) + pad]))
        rows = slice(*np.searchsorted(y, [min(y0, y1) - pad, max(y0, y1) + pad]))
        dx, dy, cos, sin = x[columns] - x0, y[rows, None] - y0, (x1 - x0) / length, (y1 - y0) / length
        along, across = dx * cos + dy * sin, dy * cos - dx * sin
        radius, beyond = first + (last - first) * (along / length).clip(0, 1), abs(along - length / 2) - length / 2
        if square:
            side = radius - abs(across)  # A smooth minimum of the two distances rounds the corners.
            inside = (side - beyond - np.hypot(side + beyond, first / 5)) / 2
            bulge = 0.7 * np.minimum(across, first / 2 - across)
        else:
            inside = radius - np.sqrt(np.maximum(beyond, 0) ** 2 + across**2)
            bulge = 0.6 * np.sqrt(np.maximum(inside * (2 * radius - inside), 0) + (radius / 3) ** 2)
        distance, relief = shape[:, rows, columns]
        # A part covers the earlier ones with a soft edge, and sets the relief wherever it is the closest.
        cover = np.maximum(0.5 + inside / 0.025, 0.5 + (inside - distance) / 0.015).clip(0, 1)
        cover = np.where(distance > -margin, cover**2 * (3 - 2 * cover), inside > -margin)
        relief += cover * (lift + bulge - relief)
        np.maximum(distance, inside, out=distance)
    return shape


def _nearness(rng: Generator, count: int, width: int, height: int, unrest: float, haze: float) -> Iterator[np.ndarray]:
    """The frames at the network's resolution. `unrest` (change over time) and `haze` (blur) run from 0 to 1."""
    horizon, indoors, reach = rng.uniform(-0.3, 0.15), rng.random() < 0.5, 0.55 * width / height
    speed, memory = spread(rng, 0.1 + 2 * unrest**3, 8) / max(height, 250), rng.uniform(0.3, 0.95)
    layers = _layers(rng, count, reach, horizon, indoors, speed)
    path = np.cumsum(rng.normal(size=3) + 0.5 * _drift(rng, 0.9, count, 3), 0) * (0.6, 0.12, 0.7)
    path = speed * (path - path.mean(0)) * np.where(rng.random(3) < (0.65, 0.6, 0.45), 1, 0.03)
    path += speed * rng.choice([0, 0.1, 0.6]) * _drift(rng, 0.7, count, 3)
    blobs, leaves = _texture(rng, rng.uniform(2.3, 3.3), 3), _texture(rng, rng.uniform(1.3, 2) + unrest, 10)
    bumps, grass = spread(rng, 0.006, 0.04), 0 if indoors else spread(rng, 0.0003, 0.01)
    far, tilt = rng.uniform(0.08, 0.2) if indoors else rng.uniform(0, 0.05), rng.normal(0, 0.05)
    walls = rng.uniform(0.2, 1, 3) * (rng.random(3) < (0.8 if indoors else 0.35))
    steps, steepness, stretch = spread(rng, 0.02, 0.2), spread(rng, 2, 20), spread(rng, 0.15, 1.5)
    ramp, waver, flicker = spread(rng, 0.9, 1.5 + 3 * haze), 0.05 * 45**unrest, 0.0008 * 80**unrest
    cells = rng.uniform(4, 14), height / rng.uniform(4, 12), height / rng.uniform(2, 6), height / rng.uniform(8, 25)
    fields = zip(*(_fields(rng, memory, count, width, height, cell) for cell in cells), strict=True)
    offsets, styles = flicker * _drift(rng, memory, count, len(layers)), rng.normal(size=(len(layers), 4)).tolist()
    x, y = ((np.arange(side, dtype=np.float32) - side / 2) / height for side in (width, height))
    for t, (wobble, blur, broad, patchy) in enumerate(fields):
        pan, rise, forward = path[t].tolist()
        ground = (y[:, None] + rise - horizon + tilt * x) / (0.5 - horizon)
        sides = walls[0] * (x + pan), -walls[1] * (x + pan), -walls[2] * ground
        frame = np.maximum(np.maximum(ground, far), np.maximum(np.maximum(sides[0], sides[1]), sides[2]))
        frame = frame.astype(np.float32)
        zoom = np.exp(-forward * (0.3 + frame))
        u, v = x * zoom + pan * (0.4 + frame), y[:, None] * zoom + rise
        # Vague shapes in the background: soft steps along one contour of the noise, which fade on the near ground.
        vague = np.tanh(steepness * (_sample(blobs, u / 2 + 0.5, stretch * v / 2) + 4 * flicker * patchy))
        frame += steps * (frame + 0.05) * (1 + vague) / 2 * (1 - 2.5 * ground).clip(0, 1)
        frame += (frame + 0.1) * (bumps * _sample(blobs, u / 2, v / 2) + flicker * (0.15 * patchy + 0.6 * broad))
        frame += grass * ground.clip(0, 1) * _sample(leaves, u, 2 * v)
        for layer, offset, (shift, slant, soft, share) in zip(layers, offsets[t].tolist(), styles, strict=True):
            scale, parts = float(np.exp(-forward * (0.3 + layer.near))), layer.parts[t]
            across, down = x * scale + pan * (0.4 + layer.near), y * scale + rise
            # Networks draw near, high-contrast outlines sharply and distant ones softly.
            edge = ramp * 1.25**soft * (1 + (1 + 5 * haze**2) * max(1 - 2 * layer.near, 0) ** 2)
            margin = (2 * edge + 6 * waver) / height + 3.5 * layer.ragged
            pad = 1.4 * parts[:, 4:6].max() + margin
            columns = slice(*np.searchsorted(across, [parts[:, 0:4:2].min() - pad, parts[:, 0:4:2].max() + pad]))
            rows = slice(*np.searchsorted(down, [parts[:, 1:4:2].min() - pad, parts[:, 1:4:2].max() + pad]))
            box, (x0, y0) = (rows, columns), parts[0, :2].tolist()
            distance, relief = _shape(parts, layer.square, across[columns], down[rows], margin)
            u, v = across[columns] - x0, down[rows, None] - y0
            detail = _sample(leaves, u / 2 + shift, v / 2 + slant)
            relief += 0.15 * slant * u + bumps * _sample(blobs, u + shift, v) + 2 * layer.ragged * detail
            relief += offset + flicker * (0.7 * share * broad[box] + 0.15 * patchy[box])
            distance = (distance + layer.ragged * detail) * height + waver * (0.6 * wobble[box] + 0.7 * patchy[box])
            cover = (0.5 + distance / (1.5 * edge * np.exp((0.1 + 0.3 * unrest) * blur[box]))).clip(0, 1)
            frame[box] += cover**2 * (3 - 2 * cover) * np.maximum(layer.near / scale * (1 + relief) - frame[box], 0)
        yield frame


def _resize(source: int, target: int, sigma: float) -> np.ndarray:
    """The matrix that blurs one axis by `sigma` source pixels and then interpolates it linearly."""
    index = np.arange(source)
    blur = np.exp(-0.5 * ((index[:, None] - index) / sigma) ** 2)
    matrix = np.maximum(1 - abs(np.linspace(0, source - 1, target)[:, None] - index), 0) @ (blur * (blur > 1e-4))
    return (matrix / matrix.sum(1, keepdims=True)).astype(np.float32)


def _through_h264(frames: np.ndarray, crf: int) -> np.ndarray:
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.height, encoder.width = frames.shape[1:]
    encoder.pix_fmt, encoder.options, encoder.thread_count = "gray", {"crf": str(crf)}, 1
    encoder.time_base, packets = Fraction(1, 24), []
    for index, samples in enumerate(frames):
        frame = av.VideoFrame.from_ndarray(samples, "gray")
        frame.pts = index
        packets += encoder.encode(frame)
    decoded = [frame for packet in [*packets, *encoder.encode(None), None] for frame in decoder.decode(packet)]
    return np.stack([frame.to_ndarray()[: frame.height] for frame in decoded]).clip(1, 255)


def clip(seed: int, count: int, width: int, height: int) -> np.ndarray:
    """Frames of shape (count, height, width): uint8 from 1 to 255 for even seeds, else uint16 from 1 to 1023."""
    rng = np.random.default_rng(seed)
    narrow, unrest = seed % 2 == 0, rng.random()
    unrest **= 1.4 if narrow else 0.55  # Video models mostly hand out 8 bits.
    haze = 0.0 if unrest > 0.7 and rng.random() < 0.45 else unrest  # Phone lidar is restless but sharp.
    shrink, sigma = max(spread(rng, 0.85, 1.6 + haze) * (height / 384) ** 0.5, 1), rng.uniform(0.2, 0.4 + haze / 2)
    columns, rows = max(round(width / shrink), 2), max(round(height / shrink), 2)
    frames = np.stack(list(_nearness(rng, count, columns, rows, unrest, haze)))
    frames = _resize(rows, height, sigma) @ frames @ _resize(columns, width, sigma).T
    if rng.random() < (0.15 if narrow else 0.55):  # Depth rather than inverse depth.
        frames = 1 / (frames.clip(0) + spread(rng, 0.08, 0.8))
    frames = (frames - frames.min()) / max(np.ptp(frames), 1e-6)
    gain, lift = 0.0005 * 30**unrest * _drift(rng, 0.6, 2 * count, 1, 1).reshape(2, count, 1, 1)
    frames = frames * rng.uniform(0.75, 1) * (1 + gain) + 0.3 * lift + rng.uniform(0, 0.05)
    peak = 255 if narrow else 1023
    frames = np.rint(1 + (peak - 1) * frames.clip(0, 1)).astype(np.uint8 if narrow else np.uint16)
    return _through_h264(frames, int(rng.integers(12, 25))) if narrow and rng.random() < 0.75 else frames
