"""The prediction of a hybrid block: docs/spec/hybrid-prediction.md. The array `raw` starts at (-1, -1)."""

import math

import numpy as np
from plain_hybrid_model import ANGULAR, LINEAR, MOVED, NEAR, PLANE, UNMATCHED
from plain_notation import at, bits, clip, octave, wrap


def border(channel, b):
    """`tops` and `lefts`."""
    P, y, x, lines = channel.P, b.y, b.x, []
    for places in [(y - 1, x + k) for k in range(b.w + b.h + 4)], [(y + k, x - 1) for k in range(b.w + b.h + 4)]:
        line, known = [P.item(y - (y > 0), x - (x > 0)) if x or y else channel.max_code // 2], True
        for place in places:
            known = known and channel.block(*place).w
            line.append(P.item(place) if known else line[-1])
        lines.append(line)
    return lines


def cubic(p, a, b, c, d):
    r, n = 32 - p, min(p, 32 - p)
    before, after = -(5 * p * r * r + 1024 >> 11), -(5 * r * p * p + 1024 >> 11)
    farther = n * (5120 + 448 * n - 11 * n * n) + 1024 >> 11
    nearer = 128 - before - after - farther
    first, second = (nearer, farther) if p <= 16 else (farther, nearer)
    return before * a + first * b + second * c + after * d + 64 >> 7


def raw_prediction(channel, b, tops, lefts):
    """`raw` and `D`."""
    if b.kind == ANGULAR:
        return angular(b.angle, tops, lefts, b.h, b.w) if b.angle < 32 else angular(
            64 - b.angle, lefts, tops, b.w, b.h
        ).T, 0
    if b.kind != MOVED:
        return smooth_plane(b, tops, lefts), 0
    results = [moved(channel.R[k], b, *b.vector[2 * k : 2 * k + 2]) for k in range(2) if b.use >> k & 1]
    if b.use != 3:
        return results[0], 0
    apart = int((abs(results[0] - results[1]) >> 4).sum())
    return sum(results) + 1 >> 1, 1 + octave((apart << 11) // (channel.q * b.w * b.h), 10)


def moved(R, b, dx, dy):
    i, j = np.ogrid[-2 : b.h + 2, -1 : b.w]
    across = cubic(2 * (dx & 15), *(at(R, b.y + i + (dy >> 4), b.x + j + (dx >> 4) + k) for k in range(-1, 3)))
    return cubic(2 * (dy & 15), *(across[k : k + b.h + 1] for k in range(4)))


def smooth_plane(b, tops, lefts):
    h, w, across, down = b.h, b.w, 0, 0
    if b.kind == PLANE:
        across = 6 * sum((2 * j + 1 - w) * tops[1 + j] for j in range(w)) // (w * (w * w - 1))
        down = 6 * sum((2 * i + 1 - h) * lefts[1 + i] for i in range(h)) // (h * (h * h - 1))
    total = sum(tops[1 : 1 + w]) + sum(lefts[1 : 1 + h])
    corner = (total - across * (w * (w + 1) // 2) - down * (h * (h + 1) // 2)) // (w + h)
    i, j = np.ogrid[-1:h, -1:w]
    return corner + (j + 1) * across + (i + 1) * down


def real_tangent(angle):
    return 256 * math.tan((angle - 16) * math.pi / 64)


def real_doubled(a):
    return 1024 * math.cos((a - 16) * math.pi / 32), 1024 * math.sin((a - 16) * math.pi / 32)


def angular(angle, tops, lefts, h, w):
    t = round(real_tangent(angle))

    def line(k):
        if k >= 0 or t >= 0:
            return tops[max(k, 0)]
        n, f = divmod(min(-k * (65536 // -t), h + 1 << 8), 256)
        return lefts[n] + ((lefts[n + 1] - lefts[n]) * f >> 8)

    rows = []
    for i in range(-1, h):
        s = (i + 1) * t + 4 >> 3
        codes = np.array([line(k) for k in range((s >> 5) - 1, (s >> 5) + w + 3)])
        rows.append(cubic(s & 31, *(codes[k : k + w + 1] for k in range(4))))
    return np.stack(rows)


def derived_angle(P, b):
    """`derived` and `coherence`."""
    squares = [(b.y - 2, b.x + j) for j in range(b.w - 1) if b.y] + [(b.y + i, b.x - 2) for i in range(b.h - 1) if b.x]
    xx = xy = yy = 0
    for Y, X in squares:
        falling, rising = int(P[Y + 1, X + 1] - P[Y, X]), int(P[Y, X + 1] - P[Y + 1, X])
        gx, gy = falling + rising, falling - rising
        xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
    shift = max(bits(xx + yy) - 30, 0)
    scores = [(xx - yy >> shift) * round(c) + (2 * xy >> shift) * round(s) for c, s in map(real_doubled, range(64))]
    derived = scores.index(max(scores)) if max(scores) > 0 else 16
    return derived, 7 - octave(max(1024 - max(scores[derived], 0) // ((xx + yy >> shift) + 1), 0) >> 3, 7)


def smooth(e):
    e, n = e.tolist(), len(e)
    rate, state = min(1536 // n, 128), sum(e[: n // 4]) // (n // 4)
    for k in [*range(n), *reversed(range(n))]:
        e[k] = state = state + ((e[k] - state) * rate >> 8)
    return np.array(e)


def fade(n, k):
    reach = 4 + 3 * n // 4
    return 128 * np.maximum(reach - k, 0) ** 3 // (reach + 1) ** 3


class Mismatch:
    def __init__(self, b, raw, tops, lefts):
        self.b, self.raw, self.V, self.real = b, raw[1:, 1:], (raw[0, 1:], raw[1:, 0]), (b.y > 0, b.x > 0)
        E = tops[1 : 1 + b.w] - self.V[0], lefts[1 : 1 + b.h] - self.V[1]
        self.E = [E[s] if self.real[s] else np.full(len(E[s]), E[1 - s][0] * self.real[1 - s]) for s in range(2)]
        both = np.concatenate(self.E)
        self.size, self.bias = int(abs(both).sum()) // (b.w + b.h), int(both.sum()) // (b.w + b.h)

    def fit_line(self, q):
        v, E = (np.concatenate([each[s] for s in range(2) if self.real[s]]) for each in (self.V, self.E))
        v, n = v >> 4, len(v)
        sum_v, sum_E = int(v.sum()), int(E.sum())
        covariance, variance = int(v @ E) - sum_v * sum_E // n, int(v @ v) - sum_v**2 // n
        return 16 * sum_v // n, sum_E // n, clip(16 * covariance // (variance + n * (q >> 6) ** 2 + 1), -128, 128)

    def matched(self, q):
        """The prediction, not yet clipped."""
        match, raw, h, w = self.b.match, self.raw, self.b.h, self.b.w
        i, j = np.ogrid[:h, :w]
        if match == UNMATCHED:
            return raw
        if match == NEAR:
            F, far = (0, 0), 0
        elif match == LINEAR:
            centre, offset, gain = self.fit_line(q)
            F = [offset + ((V - centre) * gain >> 8) for V in self.V]
            far = offset + (wrap((raw - centre) * gain) >> 8)
        else:
            F, share = [smooth(E) for E in self.E], (256 * (j + 1) // (i + j + 2) + 1) // 2
            far = F[1][i] + (wrap((F[0][j] - F[1][i]) * share + 64) >> 7)
        N, a, b = [(self.E[s] - F[s]) * self.real[s] for s in range(2)], fade(h, i), fade(w, j)
        return raw + far + (wrap(N[0][j] * (a - (a * b >> 8)) + N[1][i] * (b - (a * b >> 8)) + 64) >> 7)
