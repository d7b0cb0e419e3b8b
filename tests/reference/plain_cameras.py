"""A warped frame's lens, poses and parts, and their projection: docs/spec/geometry.md, "Cameras" and "Projection"."""

import itertools
import math
from collections import namedtuple

from plain_notation import bits, clip

PART_FLAGS, FLAGS, LENS, FIRST_POSE, POSE, SECOND_POSE, NEW_PART, KNOWN_PART = range(8)
NOTHING, LOG2E = -(2**25), 24204406
POWERS = [round(p) for p in itertools.accumulate(range(256), lambda p, _: p * 1.0027112750502025, initial=2.0**24)]
LOGS = list(itertools.accumulate(((2 * LOG2E + 256 + k) // (513 + 2 * k) for k in range(256)), initial=0))

Lens = namedtuple("Lens", "depth backdrop focal stretch centre_x centre_y offset octave precision")
Projected = namedtuple("Projected", "X Y rank gain")


def added(first, second):
    return [a + b for a, b in zip(first, second, strict=True)]


def numbers(reader, topic, expected):
    return added(expected, reader.list(topic, len(expected)))


def read_lens(reader, context_state):
    if "lens" not in context_state or reader.one(FLAGS):
        context_state["lens"] = numbers(reader, LENS, context_state.get("lens", [0] * 9))
    return Lens(*context_state["lens"])


def scaled(pose, a, b):
    return [(2 * n * a + b) // (2 * b) for n in pose]


def read_poses(reader, references, closest, distance, chosen):
    """A pose and a list of parts, by the number of their reference."""
    unused = reader.one(FLAGS) if len(references) == 2 else 0
    s = int(len(references) == 2 and closest is references[0])
    (known, others), span, poses = ({} if chosen else closest.poses).get(s, (None, [])), closest.distance[s], {}
    for i in range(len(references)):
        if i == 1 and 0 in poses and known:
            topic, expected = SECOND_POSE, added(poses[0], scaled(known, distance[1] - distance[0], span))
        elif i == 1 and 0 in poses and not chosen:
            topic, expected = SECOND_POSE, added(poses[0], scaled(poses[0], distance[1] - distance[0], distance[0]))
        elif known:
            topic, expected = POSE, scaled(known, distance[i], span)
        else:
            topic, expected = FIRST_POSE, [0] * 6
        if unused != i + 1:
            poses[i] = numbers(reader, topic, expected)
    parts = {i: [] for i in poses}
    for i in poses if reader.one(FLAGS) else ():
        waiting = [part[:6] + scaled(part[6:], distance[i], span) for part in others]
        for _ in range(number_from(reader, -len(waiting), 8 - len(waiting)) + len(waiting)):
            place = number_from(reader, -1, len(waiting) - 1) if waiting else -1
            topic, expected = (NEW_PART, [0] * 12) if place == -1 else (KNOWN_PART, waiting.pop(place))
            parts[i].append(numbers(reader, topic, expected))
        if parts[i]:
            others, span = parts[i], distance[i]
    return {i: (poses[i], parts[i]) for i in poses}


def number_from(reader, low, high):
    assert low <= (number := reader.one(PART_FLAGS)) <= high
    return number


def pose_of_part(part, pose, lens, camera, height, width):
    left, top, front, columns, rows, slices, *t = part
    x = 8 * (2 * left + columns) - width - lens.centre_x
    y = 8 * (2 * top + rows) - height - lens.centre_y
    z = 2 * lens.focal
    n = max(camera.nearness((2 * front + slices) * (camera.max_code // 256 + 1) >> 1), 2**18)
    a, b, c = ((each * lens.focal << lens.precision) // (16 * max(columns, rows)) for each in t[:3])

    def move(s, w):
        return ((s << lens.precision) - 4 * w << 24) // (4 * z * n)

    d, e = move(t[3] * z + 4 * t[5] * x, b * z - c * y), move(t[4] * z + 4 * t[5] * y, c * x - a * z)
    return [clip(v, -(2**24), 2**24) for v in added(pose, [a, b, c, d, e, move(4 * t[5] * z, a * y - b * x)])]


def product(left, right):
    return [[sum(row[k] * right[k][j] for k in range(3)) for j in range(len(right[0]))] for row in left]


def matrix(lens, pose, height, width):
    fx, fy = lens.focal, lens.focal + lens.stretch
    cx, cy = width - 1 + lens.centre_x, height - 1 + lens.centre_y
    one = 4 * fx << lens.precision
    a, b, c = (2 * one * p for p in pose[:3])
    w = one * one - sum(p * p for p in pose[:3])
    R = [
        [w * w + a * a - b * b - c * c, 2 * (a * b - w * c), 2 * (a * c + w * b)],
        [2 * (a * b + w * c), w * w - a * a + b * b - c * c, 2 * (b * c - w * a)],
        [2 * (a * c - w * b), 2 * (b * c + w * a), w * w - a * a - b * b + c * c],
    ]
    K = [[2 * fx, 0, cx], [0, 2 * fy, cy], [0, 0, 2]]
    J = [[2 * fy, 0, -cx * fy], [0, 2 * fx, -cy * fx], [0, 0, 2 * fx * fy]]
    divisor = 4 * fx * fy * (w * w + a * a + b * b + c * c)
    m = [[((v << 30) + divisor // 2) // divisor for v in row] for row in product(product(K, R), J)]
    for i, (v,) in enumerate(product(K, [[p] for p in pose[3:]])):
        m[i].append((v << (16, 16, 24)[i]) // (2 * fx << lens.precision))
    return [[clip(v, -(2**n), 2**n) for v, n in zip(row, (36, 36, 50, 32), strict=True)] for row in m]


def look_up(table, v):
    i = v >> 16 & 255
    return table[i] + ((table[i + 1] - table[i]) * (v & 65535) >> 16)


class Camera:
    """What a lens makes of a packet's codes."""

    def __init__(self, lens, parameters):
        self.depth, self.octave, self.log, self.max_code = lens.depth, lens.octave, parameters.log, parameters.max_code
        self.least = self.max_code >> 7 if lens.backdrop == 1 else 0
        self.most = self.max_code - (self.max_code >> 7) if lens.backdrop == 2 else self.max_code
        self.lowest = -(2**23) if self.least > 0 else -self.max_code if self.depth else 0
        self.highest = 0 if self.depth else self.max_code
        self.shift = 1 - math.frexp(parameters.unit)[1]
        zero = clip(round(parameters.origin / parameters.unit), -(2**30), 2**30)
        self.zero = clip(zero + (lens.offset << 12), -(2**30), 2**30)

    def rank_of(self, code):
        return code - 2**23 if code < self.least else -code if self.depth else code

    def code_of(self, rank):
        return clip(rank + 2**23 if rank < -6 * 2**20 else -rank if self.depth else rank, 0, self.max_code)

    def nearness(self, code):
        if not self.least <= code <= self.most:
            return 0
        if self.log:
            v = (code * LOG2E >> self.shift) - (self.octave << 24)
            v = clip(-v if self.depth else v, -24 << 24, (6 << 24) - 1)
            return look_up(POWERS, v) << 6 >> 6 - (v >> 24)
        if self.depth:
            return min((1 << 24 + self.octave) // max(code + self.zero, 1), 2**30)
        return clip(code + self.zero << 24 >> self.octave, -(2**30), 2**30)

    def project(self, m, y, x, code):
        """None for a hidden pixel."""
        n = self.nearness(code)
        z = m[2][0] * x + m[2][1] * y + m[2][2] + (m[2][3] * n >> 18)
        if not 2**26 <= z < 2**34:
            return None
        gain = 2**54 // z
        X, Y = ((row[0] * x + row[1] * y + row[2] + (row[3] * n >> 10) >> 20) * gain + 2**25 >> 26 for row in m[:2])
        X, Y = clip(X, -(2**24), 2**24), clip(Y, -(2**24), 2**24)
        if self.least <= code <= self.most:
            if self.log:
                change = ((bits(z) - 31 << 24) + look_up(LOGS, z >> bits(z) - 25) << self.shift) // LOG2E
                code = code + change if self.depth else code - change
            else:
                code = ((code + self.zero) * (z >> 6 if self.depth else gain) + 2**23 >> 24) - self.zero
            code = clip(code, self.least, self.most)
        return Projected(X, Y, self.rank_of(code), gain)
