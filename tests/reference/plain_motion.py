"""Skipped tiles, motion compensation and weighted prediction: docs/spec/motion.md."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np
from plain_notation import at, clip, octave, soct
from plain_symbols import HAS_WEIGHTS, LISTS, WEIGHTS, Parts, pick

PARTS = Parts(LISTS.rows)
SKIP_HEADS, SKIP = PARTS.heads(2), PARTS.group(81, 9, 2)
SPLIT_HEAD, CANDIDATE_HEADS, CHANGED_HEAD, USE_HEADS, DELTA_HEADS = map(PARTS.heads, (1, 5, 1, 2, 22))
BLOCK = PARTS.group(16, 25, 4, 16, 16, 16, 10, 16)
CANDIDATE = PARTS.group(20, 8, 8, 8, 5)
COMPONENT = PARTS.group(16, 9, 9, 9, 9, 16, 9)


def read_skipped(reader, height, width, two):
    """For each pixel: 0 if it is not skipped, else the reference that it is copied from."""
    t, skipped = Counter(), np.zeros((height, width), int)
    for r, c in np.ndindex((height + 15) // 16, (width + 15) // 16):
        close = 27 * t[r, c - 1] + 9 * t[r - 1, c] + 3 * t[r - 1, c - 1] + t[r - 1, c + 1]
        with reader.symbol(pick(SKIP, close, 3 * t[r, c - 2] + t[r - 2, c], two)):
            t[r, c] = 1 + (two and reader.flag(SKIP_HEADS + 1)) if reader.flag(SKIP_HEADS) else 0
        skipped[16 * r : 16 * r + 16, 16 * c : 16 * c + 16] = t[r, c]
    return skipped


class Cell(NamedTuple):
    vector: tuple
    use: int
    size: int = 0
    coding: int = 0  # the property C

    def used(self):
        return self.use, [v for i, v in enumerate(self.vector) if self.use >> (i >> 1) & 1]


class Field:
    """A motion field, as cells (r, c). Until it is read, it predicts as for a frame that has no field."""

    def __init__(self, references, distance):
        self.references, self.distance, self.two = references, distance, len(references) - 1
        self.rows, self.columns = ((side + 7) // 8 for side in references[0].shape[1:])
        self.cells, self.zero = {}, Cell((0, 0, 0, 0), 1 + 2 * self.two)

    def read(self, reader, earlier, q):
        """`earlier` is the closest reference's field, if it has one."""
        self.reader, self.earlier, self.q = reader, earlier, q
        plane, (y, x) = self.references[0][0], np.ogrid[: 8 * self.rows : 8, : 8 * self.columns : 8]
        self.across = abs(at(plane, y + 4, x + 10) - at(plane, y + 4, x - 2))
        self.down = abs(at(plane, y + 10, x + 4) - at(plane, y - 2, x + 4))
        for r, c in itertools.product(range(0, self.rows, 8), range(0, self.columns, 8)):
            self.block(r, c, 3)

    def candidates(self, r, c, last_r, last_c):
        found = [self.cells[cell] for cell in ((last_r, c - 1), (r - 1, last_c), (r - 1, c - 1)) if min(cell) >= 0]
        found.append(self.zero)
        if self.earlier:
            cell = self.earlier.cells[r + last_r >> 1, c + last_c >> 1]
            w = int(cell.use == 2)
            d = self.earlier.distance[w]
            scaled = ((2 * cell.vector[2 * w + (i & 1)] * self.distance[i >> 1] + d) // (2 * d) for i in range(4))
            found.append(Cell(tuple(clip(v, -16384, 16384) for v in scaled), self.zero.use))
        return [cell for i, cell in enumerate(found) if all(cell.used() != other.used() for other in found[:i])]

    def features(self, r, c, s, n, edges):
        left, above = (
            (clip(cell.size - s + 2, 0, 3), cell.coding, cell.use) if cell else (4, 0, 0)
            for cell in (self.cells.get((r, c - 1)), self.cells.get((r - 1, c)))
        )
        return pick(
            BLOCK,
            4 * s + 2 * (r >> s & 1) + (c >> s & 1),
            5 * left[0] + above[0],
            2 * self.two + (n > 0),
            4 * left[1] + above[1],
            octave(sum(edges), 15),
            octave(sum(edges) >> s, 15),
            n + 4 * self.two * (n > 0),
            4 * left[2] + above[2],
        )

    def block(self, r, c, s):
        reader, stop_r, stop_c = self.reader, min(r + 2**s, self.rows), min(c + 2**s, self.columns)
        edges = [32 * int(each[r:stop_r, c:stop_c].sum()) // self.q for each in (self.across, self.down)]
        with reader.symbol(self.features(r, c, s, 0, edges)):
            split = s > 0 and reader.flag(SPLIT_HEAD)
        if split:
            for quarter in itertools.product(range(r, stop_r, 2 ** (s - 1)), range(c, stop_c, 2 ** (s - 1))):
                self.block(*quarter, s - 1)
        else:
            candidates = self.candidates(r, c, stop_r - 1, stop_c - 1)
            cell = self.motion(s, candidates, self.features(r, c, s, len(candidates), edges), edges)
            self.cells |= dict.fromkeys(itertools.product(range(r, stop_r), range(c, stop_c)), cell)

    def motion(self, s, candidates, rows, edges):
        reader, n, base = self.reader, len(candidates), 0
        with reader.symbol(rows):
            while base + 1 < n and reader.flag(CANDIDATE_HEADS + base):
                base += 1
        v, use, o = list(candidates[base].vector), candidates[base].use, candidates[min(base == 0, n - 1)].vector
        sizes = abs(v[0] - o[0]) + abs(v[1] - o[1]), abs(v[2] - o[2]), abs(v[0]) + abs(v[1])
        with reader.symbol(rows + pick(CANDIDATE, 4 * base + use, *(octave(size, 7) for size in sizes), 4)):
            changed = reader.flag(CHANGED_HEAD)
            if changed and self.two:
                use = 1 + reader.flag(USE_HEADS + 1) if reader.flag(USE_HEADS) else 3
        last = before = 0
        for i in range(4):
            if changed and use >> (i >> 1) & 1:
                own, signed = edges[i & 1], (soct(each, 4) for each in (last, before, v[i], o[i] - v[i]))
                rows = pick(COMPONENT, 4 * i + use, *signed, octave(own >> s, 15), (8 * own + 4) // (sum(edges) + 1))
                with reader.symbol([BLOCK[0][4 * s], *rows]):
                    last, before = reader.wide(DELTA_HEADS), last
                v[i] = clip(v[i] + last, -16384, 16384)
        return Cell(tuple(v), use, s, 3 if changed else 1 + (base > 0))

    def predict(self):
        y, x = np.indices(self.references[0].shape[1:])
        cells = [[self.cells.get((r, c), self.zero) for c in range(self.columns)] for r in range(self.rows)]
        vector = np.array([[cell.vector for cell in row] for row in cells])[y // 8, x // 8]
        use = np.array([[cell.use for cell in row] for row in cells])[y // 8, x // 8]

        def moved(plane, dx, dy):
            weights = itertools.product(enumerate((4 - (dy & 3), dy & 3)), enumerate((4 - (dx & 3), dx & 3)))
            return sum(a * b * at(plane, y + (dy >> 2) + i, x + (dx >> 2) + j) for (i, a), (j, b) in weights) + 8 >> 4

        first = np.stack([moved(plane, vector[..., 0], vector[..., 1]) for plane in self.references[0]])
        if not self.two:
            return first
        second = np.stack([moved(plane, vector[..., 2], vector[..., 3]) for plane in self.references[1]])
        apart = self.distance[1] - self.distance[0]
        share = (apart // 2 - 16 * self.distance[0]) // apart
        return np.choose(use - 1, [first, second, (16 - share) * first + share * second + 8 >> 4])


def weight_prediction(reader, plane, q, max_code):
    if not reader.one(HAS_WEIGHTS):
        return
    numbers = reader.list(WEIGHTS, min((max_code >> 19) + 2, 9))
    m = [clip(number, -(2**24), 2**24) for number in numbers] + [0] * 9
    sums = (m[0] + sum((i - j + 1) * m[j] for j in range(1, i + 1)) for i in range(9))
    knot = [clip(each * (q // 32 + 1), -max_code, max_code) for each in sums]
    change = np.zeros(plane.shape, np.float32)
    for i in range(8):
        change += np.float32((knot[i + 1] - knot[i]) / 2**19) * np.clip(plane - (i << 19), 0, 2**19).astype(np.float32)
    plane[:] = np.clip(plane + knot[0] + change.astype(np.int64), 0, max_code)
