"""The mask data of `multiscale`: docs/spec/mask.md. A level's nodes are the keys (y, x) of a dictionary."""

import itertools
from collections import Counter
from math import sqrt

import numpy as np
from plain_notation import at, bits, clip, lim, octave, soct
from plain_symbols import LISTS, Parts, pick

PARTS = Parts(LISTS.rows)
CORRECTION_HEADS, BASE_HEADS, SLOPE_HEADS, FLAG_HEADS = map(PARTS.heads, (34, 22, 22, 8))
QUIET_COUNTERS, SPAN_COUNTERS = PARTS.counters(540), PARTS.counters(18)
NODE = PARTS.group(16, 84, 19, 49, 7, 8, 12, 81, 152)
AROUND = PARTS.group(*[11] * 11, 13, 13, 13, 9)
PREDICTED = PARTS.group(13, 13, 64, 64)
SEGMENT = PARTS.group(20, 20, 15, 20, 24, 24, 14, 40)

FAST_PARTS = Parts(PARTS.rows)
NODE_COUNTERS = FAST_PARTS.counters(3528)

SOURCE_OFFSETS = sorted(itertools.product(range(-4, 3), range(-4, 5)), key=lambda p: p[0] ** 2 + p[1] ** 2)[1:]
NEAR_WEIGHTS = (0, 0, 1, 0, 0), (0, 2, 3, 2, 0), (1, 3, 4, 3, 1), (0, 2, 3, 2, 0), (0, 0, 1, 0, 0)
NORM = 1.0, 1.25, 2.265625, *(0.554 * 2**level for level in range(3, 14))


def parents(y, x):
    """A node's four parents: the nearest, its neighbours in the row and in the column, and the farthest."""
    far_y, far_x = (y >> 1) + 2 * (y & 1) - 1, (x >> 1) + 2 * (x & 1) - 1
    return (y >> 1, x >> 1), (y >> 1, far_x), (far_y, x >> 1), (far_y, far_x)


def coarser(masses):
    sums = Counter()
    for node, mass in masses.items():
        for parent, weight in zip(parents(*node), (81, 9, 9, 1), strict=True):
            sums[parent] += weight * mass
    return {node: (s + 8 >> 4) * 41 + 512 >> 10 for node, s in sums.items()}


def finer(values, nodes):
    around = ((node, parents(*node)) for node in nodes)
    return {node: 9 * values[a] + 3 * (values[b] + values[c]) + values[d] + 8 >> 4 for node, (a, b, c, d) in around}


def runs_of(nodes):
    runs = []
    for y, x in sorted(nodes):
        begin = runs.pop()[1] if (y, x - 1) in nodes else x
        runs.append((y, begin, x + 1))
    return runs


def size(k):
    return 5 + k if abs(k) <= 3 else 5 + (4 + (abs(k) > 6)) * (1 if k > 0 else -1)


class Grids:
    """A segment's nodes on each level, and its size, centre and spread."""

    def __init__(self, runs, q):
        self.pixels = [(y, x) for y, begin, stop in runs for x in range(begin, stop)]
        self.area = len(self.pixels)
        self.centre, self.spread, extent = [], [], 0
        for places in reversed(list(zip(*self.pixels, strict=True))):
            u = [2 * (place - places[0]) for place in places]
            mean = sum(u) / self.area
            self.centre.append(places[0] + mean / 2)
            self.spread.append((sum(each * each for each in u) - sum(u) * mean) / 4)
            extent = max(extent, max(places) - min(places) + 1)
        self.coarsest = clip(bits(extent - 1) - 2, 0, 13) if self.area > 1 else -1
        self.step = int(q / sqrt(self.area)) + 1
        self.masses, self.runs = [dict.fromkeys(self.pixels, 2**20)], [runs]
        for _ in range(self.coarsest):
            self.masses.append(coarser(self.masses[-1]))
            self.runs.append(runs_of(self.masses[-1]))


class MaskData:
    """One reading of mask data."""

    def __init__(self, reader, shape, prediction, q, max_code, fast):
        self.fast = fast
        self.reader, self.prediction, self.q, self.max_code = reader, prediction, q, max_code
        self.codes = np.full(shape, -1, np.int64)
        self.history = self.source = 0
        self.sources = [[0] * shape[0] for _ in range(4)]
        self.near = [Counter() for _ in NORM]

    def read(self, segments):
        for runs in segments:
            self.grids, self.corrections = Grids(runs, self.q), {}
            self.segment()
        return self.codes

    def symbol(self, what, kind, *values):
        area, levels = self.grids.area, self.grids.coarsest + 1
        return self.reader.symbol(
            pick(SEGMENT, 4 * what + kind, octave(area, 19), levels, *values, 8 * what + min(area, 8) - 1)
        )

    def find_sources(self):
        (y, x), (_, height, width), found = self.grids.pixels[0], self.codes.shape, False
        for rank, (dy, dx) in enumerate(SOURCE_OFFSETS):
            if not (0 <= y + dy < height and 0 <= x + dx < width) or self.codes[0, y + dy, x + dx] < 0:
                continue
            codes = self.codes[:, y + dy, x + dx]
            if not found:
                self.sources[1], found = codes.tolist(), True
            elif 2 * abs(codes - self.sources[1]).sum() > self.q:
                self.sources[0] = codes.tolist()
                return octave(rank, 6)
        self.sources[0] = list(self.sources[3])
        return 7

    def segment(self):
        reader, sources, step = self.reader, self.sources, self.grids.step
        predicted = reach = steps = 0
        if self.prediction is not None:
            with self.symbol(0, 0, self.history, 0, 0, 0):
                predicted = reader.flag(FLAG_HEADS + 3)
            self.history = self.history << 1 & 7 | predicted
        if not predicted:
            reach = self.find_sources()
            far = (octave(abs(sources[0][0] - sources[i][0]) // step, 11) for i in (1, 2))
            with self.symbol(1, 0, reach, *far, self.source):
                self.source = 1 + reader.flag(FLAG_HEADS + 1) if reader.flag(FLAG_HEADS) else 0
        for c, plane in enumerate(self.codes):
            kind, anchor, gap = 2 * c + predicted, 0, 0
            if not predicted:
                anchor = sources[self.source][c]
                gap = (sources[self.source != 1][c] - anchor) // step
            apart = octave(abs(gap), 11) + 12 * (gap < 0)
            with self.symbol(2, kind, reach, apart, octave(abs(steps), 11), 3 if predicted else self.source):
                steps = reader.wide(BASE_HEADS)
            base, slopes = clip(anchor + steps * step, -(2**24), 2**24), [0, 0]
            for axis in 0, 1:
                if self.grids.spread[axis] > 1:
                    with self.symbol(3, kind, axis, octave(abs(slopes[0]), 11), octave(abs(steps), 11), 0):
                        slopes[axis] = reader.wide(SLOPE_HEADS)
            values = self.levels(c, predicted, base, slopes)
            where = tuple(np.array(list(values)).T)
            plane[where] = np.clip(
                [*values.values()] + (self.prediction[c][where] if predicted else np.int64(0)), 0, self.max_code
            )
            if not predicted:
                if 2 * abs(base - sources[2][c]) > self.q:
                    sources[3][c] = sources[2][c]
                sources[2][c] = base

    def levels(self, c, predicted, base, slopes):
        grids, coarsest = self.grids, self.grids.coarsest
        gx, gy = (s * (self.q / sqrt(spread)) if s else 0 for s, spread in zip(slopes, grids.spread, strict=True))
        cx, cy = grids.centre

        def o(p, centre):
            return (p + 0.5) * 2 ** max(coarsest, 0) - 0.5 - centre

        values = {(y, x): int(clip(base + gy * o(y, cy) + gx * o(x, cx), -1e8, 1e8)) for y, x in grids.masses[-1]}
        above = further = 0
        for level in range(coarsest, -1, -1):
            if level < coarsest:
                values = finer(values, grids.masses[level])
            counts = 12 + octave(above, 11), 12 + octave(further, 11)
            with self.symbol(4, 2 * c + predicted, 8 + min(level, 11), *counts, 4 + min(coarsest - level, 4)):
                corrected = self.reader.flag(FLAG_HEADS + 2)
            made = Level(self, c, predicted, level, values, above).read() if corrected else 0
            above, further = made, above
        return values


class Level:
    """The corrections of one segment and channel on one level."""

    def __init__(self, data, c, predicted, level, values, above):
        self.data, self.c, self.predicted, self.level, self.values = data, c, predicted, level, values
        self.reader, self.near, self.masses = data.reader, data.near[level], data.grids.masses[level]
        self.busy = octave((above << 2 * level + 12) // (data.grids.area + (64 << 2 * level)), 11)
        self.gain = int(NORM[level] * 2**26 / data.q)
        self.made = data.corrections[c, level] = Counter()

    def read(self):
        for y, first, stop in self.data.grids.runs[self.level]:
            for begin in range(first, stop, 16):
                span = range(begin, min(begin + 16, stop))
                near = [self.near[y, x] for x in span]
                if self.level <= 2 and not any(each & 0xFFFF for each in near):
                    ends = (begin == first) + (span.stop == stop)
                    if not self.reader.rare(SPAN_COUNTERS + 3 * (2 * self.level + any(near)) + ends):
                        continue
                for x in span:
                    if self.masses[y, x] >= 2**13 and (k := self.correction(y, x)):
                        self.correct(y, x, k)
        return len(self.made)

    def correction(self, y, x):
        if self.reader.is_byte_stream:
            return self.reader.small(CORRECTION_HEADS, True)
        level, near, mass = self.level, self.near[y, x], self.masses[y, x]
        light = 0 if mass > 983040 else 21 - bits(mass)
        quiet = level < 5 and near & 0xFFFF == 0
        if self.data.fast:
            kind = 3 * min(level, 5) + min(max(self.busy - 2, 0) // 3, 2)
            kind = 4 * kind + (mass <= 983040) + (mass < 2**18) + (mass < 2**16)
            if not self.reader.rare(NODE_COUNTERS + 49 * kind + 7 * octave(near & 255, 6) + octave(near >> 8 & 255, 6)):
                return 0
        elif quiet:
            rough = 0
            if self.data.prediction is not None:
                a, b, _, _ = self.shape_of_prediction(y, x)
                rough = 1 + octave((abs(a) + abs(b)) * self.gain >> 26, 4)
            counter = 6 * (3 * (6 * level + min(light + 1 >> 1, 5)) + octave(near >> 16, 2)) + rough
            if not self.reader.rare(QUIET_COUNTERS + counter):
                return 0
        with self.reader.symbol(self.own_features(y, x, light) + self.predicted_features(y, x)):
            return self.reader.small(CORRECTION_HEADS, not (quiet or self.data.fast))

    def correct(self, y, x, k):
        level, near, n = self.level, self.data.near, 1 + (abs(k) > 1)
        self.made[y, x] = k
        value = self.values[y, x] + k * (int(self.data.q * 1024.0 / (NORM[level] * sqrt(self.masses[y, x]))) + 1)
        self.values[y, x] = (value + 2**31) % 2**32 - 2**31
        for i, j in itertools.product(range(5), repeat=2):
            near[level][y - 2 + i, x - 2 + j] += n * NEAR_WEIGHTS[i][j]
        if level >= 1:
            for (i, a), (j, b) in itertools.product(enumerate((1, 2, 2, 1)), repeat=2):
                near[level - 1][2 * y - 1 + i, 2 * x - 1 + j] += n * a * b << 8
        if level >= 2 and not self.data.fast:
            for i, j in itertools.product(range(8), repeat=2):
                near[level - 2][4 * y - 2 + i, 4 * x - 2 + j] += n << 16

    def own_features(self, y, x, light):
        node, around = self.node_features(y, x, light), self.around_features(y, x, light)
        return [node[i] for i in (1, 7, 8)] + [around[i] for i in (0, 1, 4, 5)] if self.data.fast else node + around

    def node_features(self, y, x, light):
        level, near = self.level, self.near[y, x]
        west, north, northwest, northeast = (
            lim(self.made[node], 1) for node in ((y, x - 1), (y - 1, x), (y - 1, x - 1), (y - 1, x + 1))
        )
        return pick(
            NODE,
            2 * min(level, 7) + self.predicted,
            6 * level + min(self.data.grids.coarsest - level, 5),
            light,
            7 * octave(near & 255, 6) + octave(near >> 8 & 255, 6),
            octave(near >> 16 & 255, 6),
            4 * (y & 1) + 2 * (x & 1) + self.c,
            self.busy,
            27 * west + 9 * north + 3 * northwest + northeast,
            19 * min(level, 7) + light,
        )

    def around_features(self, y, x, light):
        level, gain, corrections = self.level, self.gain, self.data.corrections
        ks = [self.made[y + dy, x + dx] for dy, dx in ((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, 2))]
        ks += [corrections.get((self.c, level + 1), {}).get(parent, 0) for parent in parents(y, x)[:3]]
        ks.append(corrections.get((0, level), {}).get((y, x), 0) if self.c else 0)

        def v(dy, dx):
            return self.values[y + dy, x + dx]

        bends = 6, 6, 6, 8
        if level > 0 and light <= (level > 1):
            bends = (
                soct((v(0, -1) + v(0, 1) - 2 * v(0, 0)) * gain >> 24, 6),
                soct((v(-1, 0) + v(1, 0) - 2 * v(0, 0)) * gain >> 24, 6),
                soct((v(-1, 1) + v(1, -1) - v(-1, -1) - v(1, 1)) * gain >> 24, 6),
                octave((abs(v(0, 1) - v(0, -1)) + abs(v(1, 0) - v(-1, 0))) * gain >> 26, 7),
            )
        return pick(AROUND, *map(size, ks), *bends)

    def shape_of_prediction(self, y, x):
        """A, B, east - west and south - north."""
        plane, far = self.data.prediction[self.c], 1 << self.level
        y, x = clip(y * far + (far >> 1), 0, plane.shape[0] - 1), clip(x * far + (far >> 1), 0, plane.shape[1] - 1)
        centre, west, east = at(plane, y, x), at(plane, y, x - far), at(plane, y, x + far)
        north, south = at(plane, y - far, x), at(plane, y + far, x)
        return west + east - 2 * centre, north + south - 2 * centre, east - west, south - north

    def predicted_features(self, y, x):
        if self.data.prediction is None:
            return []
        (a, b, across, down), gain = self.shape_of_prediction(y, x), self.gain
        return pick(
            PREDICTED,
            soct(a * gain + 2**24 >> 25, 6),
            soct(b * gain + 2**24 >> 25, 6),
            8 * octave(abs(across) * gain >> 25, 7) + octave(abs(down) * gain >> 25, 7),
            8 * min(self.level, 7) + octave((abs(a) + abs(b)) * gain >> 25, 7),
        )
