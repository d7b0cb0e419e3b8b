"""The loop filters: docs/spec/filters.md. Each changes its planes in place."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from plain_notation import at, bits, fill
from plain_symbols import DEBLOCKING_MODE, DEBLOCKING_TAPS, EDGE_TAPS, HAS_EDGE_FILTER

EDGE_OFFSETS = sorted(
    ((y, x) for y, x in itertools.product(range(4), range(-3, 4)) if (y, x) > (0, 0) and x * x + y * y <= 10),
    key=lambda p: p[0] ** 2 + p[1] ** 2,
)


def antialias(planes, cracks):
    if min(planes.shape[1:]) < 5:
        return
    changes = sliding_window_view(cracks.touched()[1:-1, 1:-1], (4, 4)).any((2, 3))
    around, weights = sliding_window_view(planes, (5, 5), (1, 2)), np.array([2, 8, 12, 8, 2])
    a, b, s = around.min((3, 4)), around.max((3, 4)), around @ weights @ weights
    np.copyto(planes[:, 2:-2, 2:-2], np.clip((18 * s >> 9) - 10 * (a + b) >> 4, a, b), where=changes)


def filter_edges(reader, plane, q, max_code):
    if not reader.one(HAS_EDGE_FILTER):
        return
    taps = np.clip(
        [reader.list(EDGE_TAPS, 18) if reader.one(HAS_EDGE_FILTER) else [0] * 18 for _ in range(4)], -512, 512
    )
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
        a, b = np.array(EDGE_OFFSETS).T
        dy, dx = ((a, b), (a, -b), (b, a), (b, -a))[2 * (yy > xx) + (xy < 0)]
        y, x = np.mgrid[4 * i : 4 * i + 4, 4 * j : 4 * j + 4][..., None]
        total = (plane[y + dy, x + dx] + plane[y - dy, x - dx] - 2 * plane[y, x]) @ taps[direction]
        result[4 * i : 4 * i + 4, 4 * j : 4 * j + 4] += total + 32 >> 6
    plane[:] = np.clip(result, 0, max_code)


def align_edges(planes, segments, q):
    _, height, width = planes.shape
    labels, distances, queue = np.full((height, width), -1), np.full((height, width), 3), []
    for label, runs in enumerate(segments):
        for y, begin, stop in runs:
            labels[y, begin:stop] = label

    def enqueue(y, x, distance):
        if 0 < y < height - 1 and 0 < x < width - 1 and distances[y, x] == 3:
            distances[y, x] = distance
            queue.append((y, x))

    for y, x in itertools.product(range(1, height), range(1, width)):
        for other in (y, x - 1), (y - 1, x):
            if labels[y, x] != labels[other]:
                enqueue(y, x, 0)
                enqueue(*other, 0)
    for y, x in queue:
        if distances[y, x] == 2:
            break
        for other in (y - 1, x), (y, x - 1), (y, x + 1), (y + 1, x):
            enqueue(*other, distances[y, x] + 1)
    for y, x in reversed(queue):
        around = np.s_[y - 1 : y + 2, x - 1 : x + 2]
        deeper = (labels[around] == labels[y, x]) & (distances[around] > distances[y, x])
        for plane in planes:
            n, s = deeper.sum(), plane[around][deeper].sum()
            if abs(plane[y, x] * n - s) > q // 4 * n:
                plane[y, x] = s // n


def deblock(reader, planes, uncoded, taps, q, max_code):
    mode = reader.one(DEBLOCKING_MODE)
    if mode < 1:
        return
    if mode > 1:
        taps[:] = np.clip(taps + reader.list(DEBLOCKING_TAPS, 16), -64, 64)
    fill(planes, uncoded)
    _, height, width = planes.shape
    if height < 9 or width < 16:
        return
    a, b = min(q >> 4, 2**19), min(3 * q >> 3, 2**19)
    y, x = np.ogrid[4 : height - 4, 4 : width - 4]
    codes, total = planes[:, y, x], 0
    for i, (dy, dx) in enumerate([(0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0), (0, 4), (4, 0)]):
        for d in planes[:, y + dy, x + dx] - codes, planes[:, y - dy, x - dx] - codes:
            m = np.maximum(a + (a >> 2) - (abs(d) >> 2), 0)
            total += taps[2 * i] * np.clip(d, -m, m) + taps[2 * i + 1] * np.clip(d, -b, b)
    planes[:, y, x] = np.clip(codes + (total + 32 >> 6), 0, max_code)
