"""The trees and modes of hybrid blocks: docs/spec/hybrid.md."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import plain_hybrid_prediction as prediction
import plain_hybrid_residual as residual
from plain_hybrid_model import (
    ANGLE,
    ANGLE_HEADS,
    ANGULAR,
    CANDIDATE_HEADS,
    FLAT,
    KIND_HEADS,
    MATCH,
    MATCH_HEADS,
    MOTION,
    MOTION_HEADS,
    MOVED,
    NODE,
    SPLIT_HEADS,
    VECTOR,
    VECTOR_HEADS,
    side,
)
from plain_notation import at, bits, clip, octave, soct
from plain_symbols import pick


@dataclass
class Block:
    y: int = 0
    x: int = 0
    h: int = 0
    w: int = 0
    kind: int = 0
    use: int = 0
    vector: tuple = (0, 0, 0, 0)
    candidate: int = 0
    changed: int = 0
    angle: int = 0
    match: int = 0
    layers: int = 0
    basis: int = 0

    @property
    def area(self):
        return side(self.w) + side(self.h)

    @property
    def M(self):
        if self.kind != MOVED:
            return 3 + self.kind
        return 2 + (self.use == 3) if self.changed else min(self.candidate, 1)

    def used(self):
        return self.use, [v for i, v in enumerate(self.vector) if self.use >> (i >> 1) & 1]


MISSING = Block()


class Guide(NamedTuple):
    cells: dict  # the block of each cell (r, c)
    s: int = 0
    d: int = 1


def rescale(v, to, own):
    return clip((2 * v * to + own) // (2 * own), -32768, 32768)


def relative(other, own):
    return clip(side(other) - side(own), -2, 2) + 3 if other else 0


def summary(b):
    return 0 if b is MISSING else 5 if b.kind != MOVED else 1 + (b.layers != 0) + 2 * b.changed


class Channel:
    def __init__(self, reader, shape, q, max_code, R, distance, T, guide):
        """`R` has a plane for each reference."""
        self.reader, self.shape, self.q, self.max_code = reader, shape, q, max_code
        self.R, self.refs, self.distance, self.T, self.guide = R[:1] + R[-1:], len(R), distance, T, guide
        self.P, self.cells = np.zeros([(n + 3) // 4 * 4 for n in shape], np.int64), {}
        self.activity = self.measure_activity() if R else np.zeros((2, 0, 0), int)

    def read(self):
        H, W = self.P.shape
        for y, x in itertools.product(range(0, H, 128), range(0, W, 128)):
            self.node(y, x, min(H - y, 128), min(W - x, 128))
        return residual.loop_filter(self)[: self.shape[0], : self.shape[1]]

    def block(self, y, x):
        return self.cells.get((y >> 2, x >> 2), MISSING)

    def measure_activity(self):
        (H, W), (height, width), (R0, R1) = self.P.shape, self.shape, self.R
        y, x = np.ogrid[2:H:4, 2:W:4]
        y, x, shift = np.minimum(y, height - 1), np.minimum(x, width - 1), max(bits(self.q) - 3, 0)
        across, down = at(R0, y, x - 4) + at(R0, y, x + 4), at(R0, y - 4, x) + at(R0, y + 4, x)
        curvature = abs(across - 2 * R0[y, x]) + abs(down - 2 * R0[y, x])
        return np.minimum(np.stack([curvature, abs(R1[y, x] - R0[y, x])]) >> shift, 63)

    def curvature(self, y, x, h, w):
        return int(self.activity[0, y >> 2 : y + h >> 2, x >> 2 : x + w >> 2].sum())

    def difference(self, y, x, h, w):
        return int(self.activity[1, y >> 2 : y + h >> 2, x >> 2 : x + w >> 2].sum())

    def surroundings(self, y, x, h, w):
        """`left`, `above`, `G` and `C`."""
        G = self.guide.cells.get((y + h // 2 >> 2, x + w // 2 >> 2), MISSING)
        return self.block(y + h // 2, x - 1), self.block(y - 1, x + w // 2), G, self.curvature(y, x, h, w)

    def node_features(self, y, x, h, w):
        block, (left, above, G, C) = self.block, self.surroundings(y, x, h, w)
        edges = block(y, x - 1).y != block(y + h - 1, x - 1).y
        edges += 2 * (block(y - 1, x).x != block(y - 1, x + w - 1).x)

        def balance(part):
            return min(4 * abs(2 * part - C) // (C + 4), 3)

        return pick(
            NODE,
            6 * side(w) + side(h),
            self.T,
            6 * relative(left.h, h) + relative(above.w, w),
            6 * relative(left.w, w) + relative(above.h, h),
            7 * summary(left) + summary(above),
            4 * summary(G) + edges,
            octave(C, 13),
            octave(self.difference(y, x, h, w), 13),
            6 * relative(G.w, w) + relative(G.h, h),
            4 * balance(self.curvature(y, x, h // 2, w)) + balance(self.curvature(y, x, h, w // 2)),
            8 * (y >> side(h) + 2 & 1) + 4 * (x >> side(w) + 2 & 1) + edges,
        )

    def node(self, y, x, h, w):
        reader, rows = self.reader, self.node_features(y, x, h, w)
        with reader.symbol(rows):
            split = max(h, w) > 4 and reader.flag(SPLIT_HEADS)
            cuts_width = split and (w > h if min(h, w) == 4 else reader.flag(SPLIT_HEADS + 1))
        if not split:
            self.read_block(Block(y, x, h, w), rows)
        elif cuts_width:
            self.node(y, x, h, cut := 2 << side(w))
            self.node(y, x + cut, h, w - cut)
        else:
            self.node(y, x, cut := 2 << side(h), w)
            self.node(y + cut, x, h - cut, w)

    def read_block(self, b, node_rows):
        candidates = self.candidates(b) if self.refs else []
        self.read_mode(b, node_rows, candidates)
        if b.kind == ANGULAR:
            self.read_angle(b)
        elif b.changed:
            self.read_vectors(b, candidates[b.candidate].vector)
        tops, lefts = prediction.border(self, b)
        raw, D = prediction.raw_prediction(self, b, tops, lefts)
        mismatch = prediction.Mismatch(b, raw, tops, lefts)
        if mismatch.size:
            self.read_match(b, mismatch, D)
        p = np.clip(mismatch.matched(self.q), 0, self.max_code)
        codes = p + residual.Residual(self, b, p, mismatch, D).read()
        self.P[b.y : b.y + b.h, b.x : b.x + b.w] = np.clip(codes, 0, self.max_code)
        cells = itertools.product(range(b.y // 4, (b.y + b.h) // 4), range(b.x // 4, (b.x + b.w) // 4))
        self.cells |= dict.fromkeys(cells, b)

    def candidates(self, b):
        block, y, x, h, w = self.block, b.y, b.x, b.h, b.w
        (left, above, G, _), (_, s, d), use = self.surroundings(y, x, h, w), self.guide, 3 if self.refs == 2 else 1
        vector = tuple(rescale(G.vector[2 * s + (i & 1)], self.distance[i >> 1], d) for i in range(4))
        listed = [
            above if w > h else MISSING,
            left,
            above,
            MISSING if G is MISSING else Block(kind=G.kind, use=use, vector=vector),
            *(block(y - 1, x + w), block(y + h, x - 1), block(y - 1, x - 1)),
            Block(use=use),
            *(block(y + h // 2, x - 1 - w), block(y - 1 - h, x + w // 2)),
        ]
        found = [each for each in listed if each is not MISSING and each.kind == MOVED]
        return [each for i, each in enumerate(found) if all(each.used() != other.used() for other in found[:i])][:6]

    def unary(self, h, most):
        i = 0
        while i < most and self.reader.flag(h + i):
            i += 1
        return i

    def read_mode(self, b, node_rows, candidates):
        flag, n, (first, second, *_) = self.reader.flag, len(candidates), [*candidates, MISSING, MISSING]
        A, B = first.vector, second.vector
        spread = octave(abs(A[0] - B[0]) + abs(A[1] - B[1]), 11) if n > 1 else 0
        with self.reader.symbol(node_rows + pick(MOTION, n, octave(abs(A[0]) + abs(A[1]), 11), first.use, spread)):
            if self.refs == 0 or flag(KIND_HEADS):
                b.kind = ANGULAR if flag(KIND_HEADS + 1) else FLAT + flag(KIND_HEADS + 2)
            elif flag(MOTION_HEADS):
                b.changed, b.candidate = 1, int(n > 1 and flag(VECTOR_HEADS + 22))
                b.use = 3 if flag(MOTION_HEADS + 1) else 1 + (self.refs == 2 and flag(MOTION_HEADS + 2))
            else:
                b.candidate = self.unary(CANDIDATE_HEADS, n - 1)
                b.use, b.vector = candidates[b.candidate].use, candidates[b.candidate].vector

    def read_vectors(self, b, S):
        delta, distance, used = [0] * 4, self.distance, [b.use >> (i >> 1) & 1 for i in range(4)]
        for i in itertools.compress(range(4), used):
            rows = pick(
                VECTOR,
                i,
                b.area,
                octave(abs(S[0]) + abs(S[1]) >> 1, 10),
                soct(delta[i - 2] if i > 1 else 0, 6),
                soct(delta[i - 1] if i & 1 else 0, 5),
                2 * octave(abs(distance[i >> 1]), 5) - 2 + (b.use == 3),
            )
            with self.reader.symbol(rows):
                delta[i] = self.reader.wide(VECTOR_HEADS)
        v = [clip(S[i] + delta[i] * 4, -32768, 32768) for i in range(4)]
        b.vector = tuple(
            v[i] if used[i] else rescale(v[i ^ 2], distance[i >> 1], distance[1 - (i >> 1)]) for i in range(4)
        )

    def read_angle(self, b):
        derived, coherence = prediction.derived_angle(self.P, b)
        with self.reader.symbol(pick(ANGLE, coherence, (derived + 2) % 64 >> 2, b.area)):
            b.angle = (derived + (2 if b.area < 4 else 1) * self.reader.wide(ANGLE_HEADS)) % 64

    def read_match(self, b, mismatch, D):
        m = [
            0 if other is MISSING else other.match + 1 for other in (self.block(b.y, b.x - 1), self.block(b.y - 1, b.x))
        ]
        agreement = min(4 * abs(mismatch.bias) // (mismatch.size + 1), 3)
        size = octave((mismatch.size << 8) // self.q, 11)
        with self.reader.symbol(pick(MATCH, 4 * b.M + agreement, size, 5 * m[0] + m[1], D, b.area, self.T)):
            b.match = self.unary(MATCH_HEADS, 3)
