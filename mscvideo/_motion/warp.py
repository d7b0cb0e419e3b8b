"""Moves a decoded frame along a motion field, and mixes two."""

import numpy as np

from mscvideo._kernel import kernel, step
from mscvideo._lean import i32, i64, lean

CELL = 8  # a motion field has one vector for each square of this many pixels, at its centre
PIXEL = 256  # and counts in these parts of a pixel
PHASES = 32


def _cubic_taps() -> np.ndarray:
    """Catmull-Rom weights that sum to 128."""
    t = np.arange(PHASES) / PHASES
    taps = np.rint(
        64 * np.stack([-t * (1 - t) * (1 - t), 2 + t * t * (3 * t - 5), t * (1 + t * (4 - 3 * t)), -t * t * (1 - t)], 1)
    )
    taps[:, 1] += 128 - taps.sum(1)
    return taps.astype(np.int64)


_TAPS = _cubic_taps()


def field_shape(height: int, width: int, cell: int = CELL) -> tuple[int, int]:
    return -(-height // cell), -(-width // cell)


def warp(codes: np.ndarray, motion: np.ndarray, quantum: int) -> np.ndarray:
    """The frame whose pixel p is `codes` at p + motion(p). `motion` is int32 (2, rows, columns): x, then y."""
    if not motion.any():
        return codes
    out = np.empty_like(codes)
    for plane, target in zip(codes, out, strict=True):
        _warp(plane, motion, quantum >> 3, target, np.empty((2, motion.shape[2]), np.int64))
    return out


@step
def _cubic(plane: np.ndarray, y: int, x: int, phase_y: int, phase_x: int) -> int:
    taps, total = lean(_TAPS), 0
    before, after, beyond = max(x - 1, 0), x + 1, min(x + 2, plane.shape[1] - 1)
    for tap in range(4):
        row = plane[min(max(y - 1 + tap, 0), plane.shape[0] - 1)]
        across = taps[phase_x, 0] * row[before] + taps[phase_x, 1] * row[x]
        total += taps[phase_y, tap] * (across + taps[phase_x, 2] * row[after] + taps[phase_x, 3] * row[beyond])
    return total + (1 << 13) >> 14


@step
def _sample(plane: np.ndarray, fine_y: int, fine_x: int, flat: int) -> int:
    """Bilinear where the four nearest pixels are alike. At an edge, cubic, but kept between them."""
    y, x, phase_y, phase_x = fine_y >> 5, fine_x >> 5, fine_y & 31, fine_x & 31
    below, after = y + (phase_y > 0), x + (phase_x > 0)
    a, b, c, d = i64(plane[y, x]), i64(plane[y, after]), i64(plane[below, x]), i64(plane[below, after])
    if abs(a - d) + abs(b - c) > flat and x + 1 < plane.shape[1]:
        return min(max(_cubic(plane, y, x, phase_y, phase_x), min(a, b, c, d)), max(a, b, c, d))
    upper, lower = (a << 5) + (b - a) * phase_x, (c << 5) + (d - c) * phase_x
    return (upper << 5) + (lower - upper) * phase_y + 512 >> 10


@kernel
def _warp(plane: np.ndarray, motion: np.ndarray, flat: int, out: np.ndarray, line: np.ndarray) -> None:
    plane, motion, out, line = lean((plane, motion, out, line))
    height, width = plane.shape
    rows, columns = motion.shape[1], motion.shape[2]
    for y in range(height):
        row, share = y - 4 >> 3, 2 * (y - 4 & 7) + 1
        for axis in range(2):
            upper, lower = motion[axis, max(row, 0)], motion[axis, min(row + 1, rows - 1)]
            for column in range(columns):
                line[axis, column] = upper[column] * (16 - share) + lower[column] * share
        for column in range(-1, columns):
            left, right, begin = max(column, 0), min(column + 1, columns - 1), CELL * column + 4
            dx, dy = line[0, left], line[1, left]
            slope_x, slope_y = line[0, right] - dx, line[1, right] - dy
            if max(abs(dx), abs(dy), abs(dx + slope_x), abs(dy + slope_y)) < 64:  # rounds to no motion
                for x in range(max(begin, 0), min(begin + CELL, width)):
                    out[y, x] = plane[y, x]
                continue
            for x in range(max(begin, 0), min(begin + CELL, width)):
                part = 2 * (x - begin) + 1
                fine_x = min(max(32 * x + (16 * dx + slope_x * part + 1024 >> 11), 0), 32 * (width - 1))
                fine_y = min(max(32 * y + (16 * dy + slope_y * part + 1024 >> 11), 0), 32 * (height - 1))
                out[y, x] = _sample(plane, fine_y, fine_x, flat)


@kernel
def mix(first: np.ndarray, second: np.ndarray, sixteenths: int, out: np.ndarray) -> None:
    """Flat int32 arrays. `sixteenths` is the second's share."""
    for at in range(len(out)):
        out[at] = first[at] + (i32((second[at] - first[at]) * sixteenths + 8) >> 4)


@kernel
def fill_holes(codes: np.ndarray, special: np.ndarray) -> None:
    """Give each hole the code on its left, or else above it, so that a frame can serve as a reference."""
    codes, special = lean((codes, special))
    for channel in range(len(codes)):
        plane = codes[channel]
        for y in range(plane.shape[0]):
            last = plane[y - 1, 0] if y else 0
            for x in range(plane.shape[1]):
                last = last if special[y, x] else plane[y, x]
                plane[y, x] = last


@kernel
def contrast(codes: np.ndarray, motion: np.ndarray, out: np.ndarray) -> None:
    """The range of nine samples around where each cell's vector points, summed over the channels."""
    codes, motion, out = lean((codes, motion, out))
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            y, x = CELL * row + 4 + motion[1, row, column] // PIXEL, CELL * column + 4 + motion[0, row, column] // PIXEL
            out[row, column] = 0
            for channel in range(len(codes)):
                low, high = 1 << 30, 0
                for dy in range(-CELL, CELL + 1, CELL):
                    line = codes[channel, min(max(y + dy, 0), codes.shape[1] - 1)]
                    for dx in range(-CELL, CELL + 1, CELL):
                        value = line[min(max(x + dx, 0), len(line) - 1)]
                        low, high = min(low, value), max(high, value)
                out[row, column] += high - low
