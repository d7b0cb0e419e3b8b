"""One reference as a view of two layers: docs/spec/geometry.md, "The warp"."""

import itertools
from collections import Counter, namedtuple

import numpy as np
from plain_cameras import NOTHING, matrix, pose_of_part
from plain_notation import clip

UNKNOWN = 17
Shape = namedtuple("Shape", "sx sy ux uy vx vy overlap")


class Ranks(dict):
    """The rank of each pixel (y, x)."""

    def __missing__(self, _):
        return NOTHING


class Layers:
    def __init__(self):
        self.base, self.rim, self.cover = Ranks(), Ranks(), Counter()

    def __getitem__(self, pixel):
        return self.base[pixel], self.rim[pixel], self.cover[pixel]


def twist_of(A, B, C, D):
    return max(abs(A.X - B.X - C.X + D.X), abs(A.Y - B.Y - C.Y + D.Y))


def shape_of(A, B, C, D):
    sx, sy = A.X + B.X + C.X + D.X + 2 >> 2, A.Y + B.Y + C.Y + D.Y + 2 >> 2
    ux, uy = B.X - A.X + D.X - C.X >> 1, B.Y - A.Y + D.Y - C.Y >> 1
    vx, vy = C.X - A.X + D.X - B.X >> 1, C.Y - A.Y + D.Y - B.Y >> 1
    return Shape(sx, sy, ux, uy, vx, vy, 16 + (twist_of(A, B, C, D) >> 1))


def lesser(p, q):
    return min(abs(p), abs(q)) if p * q > 0 else 0


def mix(p, q, t):
    return p + ((q - p) * t + 128 >> 8)


def blend(u, v, a, b, c, d):
    return (a * (256 - u) + b * u) * (256 - v) + (c * (256 - u) + d * u) * v + 2**15 >> 16


def view_of(reference, camera, lens, pose, parts, jump):
    layers, shape = Layers(), reference.hole_mask.shape
    pieces = [{} for _ in range(len(parts) + 1)]  # the codes of each part, and then of the rest
    for y, x in np.argwhere(~reference.hole_mask).tolist():
        code = reference.codes.item(0, y, x)
        place = x // 8, y // 8, code // (camera.max_code // 256 + 1)
        holds = [all(part[k] <= place[k] < part[k] + part[3 + k] for k in range(3)) for part in parts]
        pieces[[*holds, True].index(True)][y, x] = code
    rest = Warp(pieces[-1], shape, camera, matrix(lens, pose, *shape), jump, layers)
    if any(pose):
        rest.draw_all()
    else:
        layers.base = rest.S
    for part, codes in zip(parts, pieces, strict=False):
        m = matrix(lens, pose_of_part(part, pose, lens, camera, *shape), *shape)
        Warp(codes, shape, camera, m, jump, layers).draw_all()
    return layers


class Warp:
    def __init__(self, codes, shape, camera, m, jump, layers):
        self.codes, (self.height, self.width), self.camera, self.m = codes, shape, camera, m
        self.jump, self.layers = jump, layers
        self.S = Ranks({pixel: camera.rank_of(code) for pixel, code in codes.items()})

    def draw_all(self):
        self.projected = {pixel: self.camera.project(self.m, *pixel, code) for pixel, code in self.codes.items()}
        for y, x in itertools.product(range(0, self.height, 16), range(0, self.width, 16)):
            self.draw(y, x, 16)

    def draw(self, y, x, size):
        if y >= self.height - 1 or x >= self.width - 1:
            return
        corners = self.corners(y, x, size)
        if self.is_planar(y, x, size):
            if not any(corners):
                return
            if all(corners) and twist_of(*corners) <= 128:
                return self.draw_plane(corners, size)
        if size == 4:
            return self.draw_tile(y, x)
        for quarter in itertools.product((y, y + size // 2), (x, x + size // 2)):
            self.draw(*quarter, size // 2)

    def corners(self, y, x, size):
        return [self.projected.get(pixel) for pixel in itertools.product((y, y + size), (x, x + size))]

    def is_planar(self, y, x, size):
        if y + size >= self.height or x + size >= self.width:
            return False
        S, a = self.S, self.S[y, x]
        b, c, d = S[y, x + size] - a, S[y + size, x] - a, S[y + size, x + size] - a
        slope = max(abs(b), abs(c), abs(d - b), abs(d - c)) // size
        return slope < 2**18 and all(
            abs(S[y + i, x + j] - a - (size * (b + c - d) + 2 * j * (b + d - c) + 2 * i * (c + d - b)) // (4 * size))
            <= max(self.jump, slope) >> 4
            for i, j in itertools.product(range(size + 1), repeat=2)
        )

    def reached(self, shape, size):
        """Each pixel, with its row and column in the rectangle, its dx and dy, and the shape's area."""
        sx, sy, ux, uy, vx, vy, overlap = shape
        wide, high, area = abs(ux) + abs(vx), abs(uy) + abs(vy), ux * vy - uy * vx
        if max(wide, high) > 2048 * size or area < 4096 * size * size:
            return

        def within(centre, distance, side):
            return range(max(-((distance - centre) // 256), 0), min((centre + distance) // 256 + 1, side))

        for row, y in enumerate(within(sy, (high >> 1) + overlap, self.height)):
            for column, x in enumerate(within(sx, (wide >> 1) + overlap, self.width)):
                yield (y, x), (row, column), 256 * x - sx, 256 * y - sy, area

    def draw_plane(self, corners, size):
        shape, (a, b, c, d), base = shape_of(*corners), (corner.rank for corner in corners), self.layers.base
        for pixel, _, dx, dy, area in self.reached(shape, size):
            inverse = 2**40 // area
            ex, ey = shape.vy * inverse >> 16, -shape.vx * inverse >> 16
            fx, fy = -shape.uy * inverse >> 16, shape.ux * inverse >> 16
            rx = (b - a + d - c) * ex + (c - a + d - b) * fx >> 13
            ry = (b - a + d - c) * ey + (c - a + d - b) * fy >> 13
            if max(abs(dx * ex + dy * ey >> 8), abs(dx * fx + dy * fy >> 8)) < 2**15 + (shape.overlap << 8) // size:
                base[pixel] = max(base[pixel], 4 * (a + b + c + d) + 8 + (dx * rx + dy * ry >> 8) >> 4)

    def spread(self, y, x):
        S = self.S
        across = min(lesser(S[i, x] - S[i, x - 1], S[i, x + 2] - S[i, x + 1]) for i in (y, y + 1))
        down = min(lesser(S[y, j] - S[y - 1, j], S[y + 2, j] - S[y + 1, j]) for j in (x, x + 1))
        return min(self.jump + 2 * (across + down), 2**20)

    def draw_tile(self, top, left):
        cells = itertools.product(range(top, min(top + 4, self.height - 1)), range(left, min(left + 4, self.width - 1)))
        splats = [splat for y, x in cells for splat in self.splats(self.corners(y, x, 1), self.spread(y, x))]
        for _, pixel, rank, part in sorted(splats, key=lambda splat: splat[0]):
            self.add(pixel, rank, part)

    def splats(self, corners, spread):
        """What a cell of size 1 draws, each after its round, row and column."""
        left, number = [k for k in range(4) if corners[k]], 0
        while left:
            F = corners[left[0]]
            present = [k for k in left if abs(corners[k].rank - F.rank) <= spread]
            is_whole = len(present) == 4 and twist_of(*corners) <= 512
            shape = shape_of(*corners) if is_whole else self.level_shape(F, left[0])
            ranks = [corners[k].rank if k in present else F.rank for k in range(4)]
            parts = [16 * (k in present) for k in range(4)]
            for pixel, place, dx, dy, area in self.reached(shape, 1):
                inverse = 2**30 // area
                u = dx * (shape.vy * inverse >> 10) + dy * (-shape.vx * inverse >> 10) >> 12
                v = dx * (-shape.uy * inverse >> 10) + dy * (shape.ux * inverse >> 10) >> 12
                if max(abs(u), abs(v)) <= 128 + shape.overlap:
                    u, v = clip(u + 128, 0, 256), clip(v + 128, 0, 256)
                    rank = mix(mix(*ranks[:2], u), mix(*ranks[2:], u), v)
                    yield (number, *place), pixel, rank, blend(u, v, *parts)
            left, number = [k for k in left if k not in present], number + 1

    def level_shape(self, F, k):
        m = self.m
        ux, vx = (clip((m[0][j] - (m[2][j] * F.X >> 8) >> 14) * F.gain >> 32, -4096, 4096) for j in (0, 1))
        uy, vy = (clip((m[1][j] - (m[2][j] * F.Y >> 8) >> 14) * F.gain >> 32, -4096, 4096) for j in (0, 1))
        sx = F.X + ((-ux if k & 1 else ux) + (-vx if k & 2 else vx) >> 1)
        sy = F.Y + ((-uy if k & 1 else uy) + (-vy if k & 2 else vy) >> 1)
        return Shape(sx, sy, ux, uy, vx, vy, 16)

    def add(self, pixel, rank, part):
        layers = self.layers
        base, rim, cover = layers[pixel]
        if part == 16:
            layers.base[pixel] = max(base, rank)
        elif part > 0 and abs(rank - rim) <= self.jump:
            if part > cover:
                layers.rim[pixel], layers.cover[pixel] = rank, part
        elif part > 0:
            layers.base[pixel] = max(base, min(rank, rim))
            if rank > rim:
                layers.rim[pixel], layers.cover[pixel] = rank, part
