"""docs/spec/motion.md, "Retouching"."""

import itertools

import numpy as np
from plain_notation import at, bits, clip
from plain_symbols import CURVE, CURVED, FILTERED, TAPS

OFFSETS = sorted(
    ((y, x) for y, x in itertools.product(range(4), range(-3, 4)) if (y, x) > (0, 0) and x * x + y * y <= 10),
    key=lambda p: p[0] ** 2 + p[1] ** 2,
)


def retouch(reader, planes, q, top):
    for plane in planes:
        if reader.one(CURVED):
            plane[:] = curved(plane, reader.list(CURVE, min((top >> 19) + 2, 9)), q, top)
        if reader.one(FILTERED):
            taps = [reader.list(TAPS, 18) if reader.one(FILTERED) else [0] * 18 for _ in range(4)]
            plane[:] = filtered(plane, np.clip(taps, -512, 512), q, top)


def curved(plane, numbers, q, top):
    m = [clip(number, -(2**24), 2**24) for number in numbers] + [0] * 9
    sums = (m[0] + sum((i - j + 1) * m[j] for j in range(1, i + 1)) for i in range(9))
    knot = [clip(each * (q // 32 + 1), -top, top) for each in sums]
    change = np.zeros(plane.shape, np.float32)
    for i in range(8):
        change += np.float32((knot[i + 1] - knot[i]) / 2**19) * np.clip(plane - (i << 19), 0, 2**19).astype(np.float32)
    return np.clip(plane + knot[0] + change.astype(np.int64), 0, top)


def filtered(plane, taps, q, top):
    (height, width), shift, result = plane.shape, max(bits(q) - 6, 0), plane.copy()
    rows, columns = height // 4, width // 4
    y, x = np.ogrid[: 4 * rows, : 4 * columns]
    inner = (x > 0) & (x < width - 1)
    gx = np.clip(at(plane, y, x + 1) - at(plane, y, x - 1) >> shift, -4096, 4096) * inner
    gy = np.clip(at(plane, y + 1, x) - at(plane, y - 1, x) >> shift, -4096, 4096) * inner
    sums = np.stack([gx * gx, gx * gy, gy * gy], -1).reshape(rows, 4, columns, 4, 3).sum((1, 3))
    for i, j in itertools.product(range(1, rows - 1), range(1, columns - 1)):
        xx, xy, yy = (3 * sums[i, j] + sums[i - 1, j] + sums[i + 1, j] + sums[i, j - 1] + sums[i, j + 1]).tolist()
        if xx + yy <= (q >> shift) ** 2:
            continue
        c, s = abs(xx - yy), abs(2 * xy)
        direction = (7 * s > 2 * c) + (s > c) + (2 * s > 5 * c)
        a, b = np.array(OFFSETS).T
        dy, dx = ((a, b), (a, -b), (b, a), (b, -a))[2 * (yy > xx) + (xy < 0)]
        y, x = np.mgrid[4 * i : 4 * i + 4, 4 * j : 4 * j + 4][..., None]
        total = (plane[y + dy, x + dx] + plane[y - dy, x - dx] - 2 * plane[y, x]) @ taps[direction]
        result[4 * i : 4 * i + 4, 4 * j : 4 * j + 4] += total + 32 >> 6
    return np.clip(result, 0, top)
