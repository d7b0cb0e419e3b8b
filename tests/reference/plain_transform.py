"""The transform residual: docs/spec/transform.md."""

import functools
import itertools
from collections import Counter

import numpy as np
import plain_mask
from plain_notation import at, clip, lim, octave, soct
from plain_symbols import HAS_TRANSFORM, Parts, pick

PARTS = Parts(plain_mask.PARTS.rows)
PARTITION_HEADS, COEFFICIENT_HEADS, LAST_HEAD = map(PARTS.heads, (3, 34, 1))
PARTITION = PARTS.group(16, 16, 14, 14, 17, 10, 10)
COEFFICIENT = PARTS.group(16, 64, 64, 7, 7, 7, 7, 7, 8, 15, 8, 8, 14, 17, 8)


@functools.cache
def basis(n):
    f, i = np.mgrid[:n, :n]
    cosines = np.where(f, 1024 * np.sqrt(2 / n) * np.cos(np.pi * f * (i + 0.5) / n), 1024 / np.sqrt(n))
    return np.rint(cosines).astype(np.int64)


class Blocks:
    """The transform blocks of one plane. A cell is identified by its first pixel."""

    def __init__(self, reader, plane, q, max_code):
        self.reader, self.plane, self.t, self.max_code = reader, plane, 13 * q >> 4, max_code
        self.across, self.down, self.busy = {}, {}, Counter()

    def read(self):
        plane = self.plane
        for tile in itertools.product(*(range(0, side, 32) for side in plane.shape)):
            for y, x in self.cells(*tile, 3, 3):
                twice = 2 * at(plane, y + 2, x + 2)
                self.across[y, x] = abs(at(plane, y + 2, x) + at(plane, y + 2, x + 4) - twice)
                self.down[y, x] = abs(at(plane, y, x + 2) + at(plane, y + 4, x + 2) - twice)
            self.block(*tile, 3, 3, 0)

    def cells(self, y, x, d, e):
        return list(itertools.product(range(y, y + (4 << d), 4), range(x, x + (4 << e), 4)))

    def block(self, y, x, d, e, sibling):
        """Reads a block, and returns its partition."""
        flag, t, cells = self.reader.flag, self.t, self.cells(y, x, d, e)
        across, down = sum(map(self.across.get, cells)), sum(map(self.down.get, cells))
        rough, slant = octave(8 * (across + down) // t, 13), (8 * across + t) * 16 // (8 * (across + down) + 2 * t)
        above = octave(sum(self.busy[y - 4, x + 4 * i] for i in range(1 << e)), 9)
        left = octave(sum(self.busy[y + 4 * i, x - 4] for i in range(1 << d)), 9)
        with self.reader.symbol(
            pick(PARTITION, 4 * d + e, sibling, rough, clip(rough - d - e + 3, 0, 13), slant, above, left)
        ):
            if not flag(PARTITION_HEADS):
                return 0
            partition = (
                1
                if d + e == 0 or not flag(PARTITION_HEADS + 1)
                else 3
                if d and (not e or flag(PARTITION_HEADS + 2))
                else 2
            )
        if partition == 1:
            self.coefficients(y, x, d, e, rough, slant)
        elif partition == 2:
            first = self.block(y, x, d, e - 1, 4)
            self.block(y, x + (2 << e), d, e - 1, 5 + min(first, 2))
        else:
            first = self.block(y, x, d - 1, e, 8)
            self.block(y + (2 << d), x, d - 1, e, 9 + min(first, 2))
        return partition

    def coefficients(self, y, x, d, e, rough, slant):
        height, width = 4 << d, 4 << e
        codes = at(self.plane, *np.ogrid[y : y + height, x : x + width])
        spectrum = (basis(height) @ codes @ basis(width).T >> 18) // self.t
        ks, found, zeros = np.zeros((height, width), np.int64), 0, 0
        for v, u in sorted(np.ndindex(height, width), key=sum):
            own = spectrum.item(v, u) if v + u else 0
            before = (v, u - 1), (v - 1, u), (v - 1, u - 1), (v, u - 2), (v - 2, u)
            five = [ks.item(place) if min(place) >= 0 else 0 for place in before]
            rows = pick(
                COEFFICIENT,
                4 * d + e,
                8 * min(v, 7) + min(u, 7),
                8 * (2 * v >> d) + (2 * u >> e),
                *(lim(k, 3) for k in five),
                min(sum(map(abs, five)), 7),
                soct(own, 7),
                octave(found, 7),
                octave(zeros, 7),
                rough,
                slant if u > v else 16 - slant if u < v else 8,
                octave(abs(own), 7),
            )
            with self.reader.symbol(rows):
                ks[v, u] = k = clip(self.reader.small(COEFFICIENT_HEADS, True), -(2**20), 2**20)
                last = k != 0 and self.reader.flag(LAST_HEAD)
            found, zeros = (found + 1, 0) if k else (found, zeros + 1)
            if last:
                break
        for cell in self.cells(y, x, d, e):
            self.busy[cell] = 1 + min(4 * found >> d + e, 30)
        codes = np.clip(codes + (self.t * (basis(height).T @ ks @ basis(width)) >> 20), 0, self.max_code)
        inside = self.plane[y : y + height, x : x + width]
        inside[:] = codes[: inside.shape[0], : inside.shape[1]]


def add_residual(reader, planes, q, max_code):
    if reader.one(HAS_TRANSFORM):
        for plane in planes:
            Blocks(reader, plane, q, max_code).read()
