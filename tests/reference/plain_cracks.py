"""Boundaries, and the segments that they enclose: docs/spec/contours.md, "The crack map"."""

import itertools

import numpy as np

EAST, SOUTH, WEST, NORTH = range(4)
STEPS = (0, 1), (1, 0), (0, -1), (-1, 0)


class Cracks(dict):
    """The byte of each corner (y, x)."""

    def __init__(self, uncoded):
        self.uncoded = uncoded
        self.height, self.width = uncoded.shape
        coded = np.pad(~uncoded, 1)
        around = coded[:-1, 1:], coded[1:, 1:], coded[1:, :-1], coded[:-1, :-1]
        corners = sum(
            (a ^ b) << d | ~(a & b) << 4 + d for d, (a, b) in enumerate(itertools.pairwise(around * 2)) if d < 4
        )
        super().__init__(((y, x), v) for y, row in enumerate(corners.tolist()) for x, v in enumerate(row))

    def __missing__(self, _):
        return 0xF0

    def boundary(self, y, x, d):
        return self[y, x] >> d & 1

    def settled(self, y, x, d):
        return self[y, x] >> 4 + d & 1

    def settle(self, y, x, d, boundary):
        self[y, x] |= (16 + boundary) << d
        self[y + STEPS[d][0], x + STEPS[d][1]] |= (16 + boundary) << (d ^ 2)

    def wall_in(self, unseen):
        for y, x in np.ndindex(unseen.shape):
            for d, other in (EAST, (y - 1, x)), (SOUTH, (y, x - 1)):
                if not self.settled(y, x, d) and unseen[y, x] != unseen[other]:
                    self.settle(y, x, d, 1)

    def touched(self):
        """Which corners have a boundary bit."""
        return np.array([[self[y, x] & 15 for x in range(self.width + 1)] for y in range(self.height + 1)]) > 0

    def runs(self, y):
        cuts = [x for x in range(self.width + 1) if self.boundary(y, x, SOUTH)]
        return [(y, begin, stop) for begin, stop in itertools.pairwise(cuts) if not self.uncoded[y, begin]]

    def segments(self):
        """The segments in raster order, each as a list of its runs (y, begin, stop)."""
        rows = [self.runs(y) for y in range(self.height)]
        links = {run: run for row in rows for run in row}

        def root(run):
            while links[run] != run:
                run = links[run]
            return run

        for upper, lower in itertools.pairwise(rows):
            for a, b in itertools.product(upper, lower):
                x = max(a[1], b[1])
                if x < min(a[2], b[2]) and not self.boundary(b[0], x, EAST):
                    first, second = sorted((root(a), root(b)))
                    links[second] = first
        segments = {}
        for run in links:
            segments.setdefault(root(run), []).append(run)
        return list(segments.values())
