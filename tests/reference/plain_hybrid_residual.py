"""The residual and the loop filter of hybrid blocks: docs/spec/hybrid-residual.md."""

import functools
import itertools
import math
from collections import Counter

import numpy as np
from plain_hybrid_model import (
    ARCHIVE,
    BASIS_HEADS,
    FILTER,
    FILTER_HEADS,
    LAST_HEAD,
    LAYER_HEADS,
    LEVEL,
    LEVEL_HEADS,
    MOVED,
    RESIDUAL,
    side,
)
from plain_notation import at, bits, clip, lim, octave, soct, wrap
from plain_symbols import pick

PLAIN = 3


def real_functions(n, sines):
    """By frequency and place, before rounding."""
    f, i = np.ogrid[:32, :n]
    if sines:
        return 2048 * math.sqrt(4 * n / (2 * n + 1)) * np.sin(math.pi * (2 * f + 1) * (i + 1) / (2 * n + 1))
    return 2048 * np.where(f, math.sqrt(2), 1) * np.cos(math.pi * f * (2 * i + 1) / (2 * n))


@functools.cache
def functions(n, sines):
    return np.rint(real_functions(n, sines)).astype(np.int64)


@functools.cache
def level_order(h, w, n):
    places = itertools.product(range(min(4 << side(h), n)), range(min(4 << side(w), n)))
    return sorted(places, key=lambda place: ((place[1] << side(h)) + (place[0] << side(w)), place[0]))


class Residual:
    def __init__(self, channel, b, p, mismatch, D):
        self.channel, self.reader, self.q, self.b, self.mismatch, self.D = (
            channel,
            channel.reader,
            channel.q,
            b,
            mismatch,
            D,
        )
        extended = np.pad(p, 1, "reflect", reflect_type="odd")
        left, right, above, below = extended[1:-1, :-2], extended[1:-1, 2:], extended[:-2, 1:-1], extended[2:, 1:-1]
        gx, gy, mean = abs(right - left), abs(below - above), 16 * (p.sum(0) >> 4).sum() // p.size
        self.S = np.maximum(gx, gy) + (3 * np.minimum(gx, gy) >> 3), p - mean, left + right + above + below - 4 * p
        self.steepness = octave((16 * int(self.S[0].max()) // self.q) ** 2, 19)
        self.relief = octave(4 * int(p.max() - p.min()) // self.q, 9)

    def read(self):
        self.read_layers()
        return sum(self.layer(k, self.read_levels(k)) for k in range(4) if self.b.layers >> k & 1)

    def read_layers(self):
        b, flag = self.b, self.reader.flag
        left, above, G, C = self.channel.surroundings(b.y, b.x, b.h, b.w)
        B = [other.basis + 1 if other.layers >> PLAIN else 0 for other in (left, above)]
        rows = pick(
            RESIDUAL,
            4 * b.M + b.match,
            5 * B[0] + B[1],
            self.steepness,
            self.relief,
            octave((self.mismatch.size << 8) // self.q, 11),
            self.D,
            6 * side(b.w) + side(b.h),
            self.channel.T,
            *(other.layers + 1 if other.w else 0 for other in (left, above)),
            G.layers,
            octave(C, 13),
        )
        with self.reader.symbol(rows):
            if flag(LAYER_HEADS):
                for k in range(4):
                    if (k == 3 and b.layers == 0) or flag(LAYER_HEADS + (1 << k) + b.layers):
                        b.layers += 1 << k
            if b.layers >= 8:
                b.basis = flag(BASIS_HEADS)
                b.basis += 2 * flag(BASIS_HEADS + 1 + b.basis)

    def level_features(self, k, levels, v, u, seen, run):
        b = self.b
        west, north, far_west, far_north = levels[v, u - 1], levels[v - 1, u], levels[v, u - 2], levels[v - 2, u]
        corners = levels[v - 1, u - 1], levels[v - 1, u + 1], levels[v + 1, u - 1]
        around = sum(map(abs, (2 * west, 2 * north, far_west, far_north, *corners)))
        frequency = (u << 5 - side(b.w)) + (v << 5 - side(b.h))
        lean = soct((self.mismatch.bias << b.area // 2 + 3) // self.q, 3) if b.match < 2 else 3
        return pick(
            LEVEL,
            11 * k + b.area,
            36 * k + 6 * min(v, 5) + min(u, 5),
            7 * lim(west, 3) + lim(north, 3),
            12 * k + (around if around < 6 else 3 + octave(around, 8)),
            5 * lim(far_west, 2) + lim(far_north, 2),
            6 * (seen if seen < 4 else 1 + octave(seen, 6)) + octave(run, 5),
            3 * octave(frequency**2, 15) + (1 if u == 0 else 2 * (v == 0)),
            8 * b.basis * (k == 3) + 4 * (b.kind != MOVED) + b.match,
            10 * k + self.steepness // 2,
            self.D,
            self.channel.T,
            3 * (b.layers % (1 << k)) + lim(side(b.w) - side(b.h), 1),
            4 * lean + (u + 2 * v if u + v < 2 else 3),
        )

    def read_levels(self, k):
        reader, levels, seen, run = self.reader, Counter(), 0, 0
        for v, u in level_order(self.b.h, self.b.w, 32 if k == PLAIN else 6):
            with reader.symbol(self.level_features(k, levels, v, u, seen, run)):
                level = levels[v, u] = clip(reader.small(LEVEL_HEADS, True), -(2**24), 2**24)
                last = level != 0 and reader.flag(LAST_HEAD)
            if last:
                break
            seen, run = seen + (level != 0), 0 if level else run + 1
        return levels

    def layer(self, k, levels):
        b, level = self.b, np.zeros((32, 32), np.int64)
        for place, value in levels.items():
            level[place] = value
        if k == PLAIN:
            return self.inverse_transform(level, math.isqrt(b.w * b.h << 16), b.basis)
        shift = max(bits(int(abs(self.S[k]).max())) - 8, 0)
        shape = self.S[k] + (1 << shift >> 1) >> shift
        return self.inverse_transform(level, max(math.isqrt((shape * shape).sum()), 128), 0) * shape + 128 >> 8

    def inverse_transform(self, level, norm, basis):
        magnitude = np.minimum(abs(level) * ((self.q << 16) // norm), 2**34)
        shift = max(bits(int(magnitude.sum())) - 18, 0)
        row = (np.sign(level) * (magnitude >> shift)) @ functions(self.b.w, basis & 1) + 1024 >> 11
        rest = max(19 - shift, 0)
        return np.clip(functions(self.b.h, basis >> 1).T @ row + (1 << rest >> 1) >> rest, 1 - 2**22, 2**22 - 1)


def read_settings(reader, T):
    s = [0] * 9
    for i in range(9):
        if i == 0 or s[0 if i % 2 else i - 1]:
            with reader.symbol(pick(FILTER, i, T, s[i - 2] if i > 2 else 8)):
                s[i] = clip(reader.small(FILTER_HEADS, True), 0, 3 if i == 0 else 6 if i % 2 else 7)
    return s


def seams(channel, y, x, n):
    """Whether a square of n x n has a seam on its left, on its right, above it and below it."""
    b, (H, W) = channel.block(y, x), channel.P.shape
    return [x == b.x > 0, x + n == b.x + b.w < W, y == b.y > 0, y + n == b.y + b.h < H]


def loop_filter(channel):
    P, q, s = channel.P, channel.q, read_settings(channel.reader, channel.T)
    if not s[0]:
        return P
    (H, W), result, correction = P.shape, P.copy(), corrections(channel, s[0] - 1)
    y, x = np.ogrid[:H, :W]
    X = np.clip(x, 1, W - 2)
    down, across = abs(at(P, y - 1, X) + at(P, y + 1, X) - 2 * P[y, X]), abs(P[y, X - 1] + P[y, X + 1] - 2 * P[y, X])
    rough = down + 2 * across * np.isin(y % 4, (1, 2))
    for y, x in itertools.product(range(0, H, 4), range(0, W, 4)):
        b, cell = channel.block(y, x), np.s_[y : y + 4, x : x + 4]
        c = any(seams(channel, y, x, 4)) + 2 * bool(b.kind != MOVED or b.changed or b.layers)
        if octave(int(rough[cell].sum()) >> max(bits(q) - 3, 0), 7) >= s[2 + 2 * c]:
            result[cell] += correction[cell] * s[1 + 2 * c] * q + 2048 >> 12
    return np.clip(result, 0, channel.max_code)


def network_inputs(channel):
    """By the quad's row and column."""
    P, q, (H, W) = channel.P, channel.q, channel.P.shape
    y, x = np.ogrid[:H:2, :W:2]
    patch = np.stack([at(P, y + i, x + j) - P[y & ~3, x & ~3] for i in range(-3, 5) for j in range(-3, 5)], -1)
    patch = np.clip(patch * ((128 << bits(q)) // q) + (1 << bits(q) - 1) >> bits(q), -16383, 16383)

    def hints(y, x):
        b = channel.block(y, x)
        facts = [*seams(channel, y, x, 2), b.kind != MOVED, b.layers != 0]
        return [*(128 * fact for fact in facts), 16 * b.area, 128 * (b.use == 3)]

    return np.concatenate([patch, [[hints(y, x) for x in range(0, W, 2)] for y in range(0, H, 2)]], -1)


def corrections(channel, n):
    first, middle, last, biases = (ARCHIVE[f"filter{n}_{key}"] for key in ("first", "middle", "last", "biases"))
    hidden = np.clip(wrap(network_inputs(channel) @ first + biases[0]) >> 9, 0, 4096)
    for k, weights in enumerate(middle):
        padded = np.pad(hidden, ((1, 1), (1, 1), (0, 0)))
        neighbourhood = [hidden, padded[:-2, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:], padded[2:, 1:-1]]
        hidden = np.clip(wrap(np.concatenate(neighbourhood, -1) @ weights + biases[k + 1]) >> 12, 0, 4096)
    by_quad = np.clip(wrap(hidden @ last + biases[len(middle) + 1, :4]) >> 12, -2048, 2048)
    return by_quad.reshape(*hidden.shape[:2], 2, 2).swapaxes(1, 2).reshape(channel.P.shape)
