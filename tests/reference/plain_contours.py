"""Chain codes: docs/spec/contours.md, from "The contour model" on."""

from collections import Counter

from plain_cracks import EAST, NORTH, SOUTH, STEPS, WEST
from plain_notation import at, bits, clip, lim, octave, soct
from plain_symbols import Parts, pick

PARTS = Parts()
MOVE_HEADS, START_HEADS = PARTS.heads(7), PARTS.heads(4)
SPAN_COUNTERS, STRETCH_COUNTERS = PARTS.counters(48), PARTS.counters(9)
HISTORY = PARTS.group(256, 48, 1024, 256, 256, 81, 25, 72, 576)
LINES = PARTS.group(*(50, 17) * 5)
NEARBY = PARTS.group(*[32] * 10)
GUIDE = PARTS.group(49, 49, 49, 49, 91, 91, 13, 13, 13, 64)
START = PARTS.group(9, 256, 12, 8, *[32] * 12)
START_GUIDE = PARTS.group(7, 7, 7, 7)

AT_A_START = (-1, 0), (-2, 0), (-1, -1), (0, -1), (1, -1), (2, -1), (0, -2), (2, 0), (3, 0), (1, 1), (-1, 1), (0, 2)
AT_A_STEP = (1, 0), (0, -1), (0, 1), (1, -1), (1, 1), (2, 0), (0, -2), (0, 2), (-1, -1), (-1, 1)


def turn(n, direction):
    return n * 17 >> direction & 15


def offset(a, b, direction):
    """The (y, x) that lies a ahead and b aside."""
    dy, dx = STEPS[direction]
    return a * dy + b * dx, a * dx - b * dy


def relative(y, x, direction):
    """How far (y, x) points ahead and aside."""
    dy, dx = STEPS[direction]
    return y * dy + x * dx, y * dx - x * dy


def stretch(n):
    return n if n < 16 else 11 + octave(n, 12)


class Contours:
    """Reads one stream into `cracks`."""

    def __init__(self, reader, cracks, guide, q, fast_contours):
        self.reader, self.cracks, self.guide, self.shift, self.fast_contours = (
            reader,
            cracks,
            guide,
            bits(q) - 3,
            fast_contours,
        )
        self.activity, self.short_matches, self.long_matches = Counter(), Counter(), Counter()

    def read(self):
        if self.reader.is_byte_stream:
            return self.read_byte_stream()
        for y in range(self.cracks.height):
            for first in range(0, self.cracks.width, 64):
                spans = range(first, min(first + 64, self.cracks.width), 8)
                w = sum(self.activity[y // 8, begin // 8] for begin in spans)
                if w > 255 or self.reader.rare(STRETCH_COUNTERS + octave(w, 8)):
                    for begin in spans:
                        self.span(y, begin, min(begin + 8, self.cracks.width))

    def read_byte_stream(self):
        corner = 0
        while (v := self.reader.varint()) >= 4:
            corner += v >> 2
            y, x = (each - 4 for each in divmod(corner, self.cracks.width + 9))
            if self.cracks.settled(y, x, EAST) and self.cracks.settled(y, x, SOUTH):
                break
            self.start(y, x, v & 3)

    def add_activity(self, y, x, n):
        r, c = y // 8, (x + 4) // 8
        for cell in (r, c), (r, max(c - 1, 0)), (r + 1, c), (r + 1, max(c - 1, 0)):
            self.activity[cell] += n

    def seen(self, y, x, direction, places):
        corners = (self.cracks[y + dy, x + dx] for dy, dx in (offset(a, b, direction) for a, b in places))
        return [turn(v & 15, direction) + 16 * (v >= 0xF0) for v in corners]

    def span(self, y, begin, stop):
        x = begin
        while x < stop:
            h = octave(self.activity[y // 8, begin // 8], 11)
            kind = 3 if x > begin else 2 if y == 0 or x == 0 else any(self.cracks[y, i] & 15 for i in range(x, stop))
            if not self.reader.rare(SPAN_COUNTERS + 4 * h + kind):
                break
            x = self.find(y, x, stop, h)

    def possible(self, y, x):
        directions = ~self.cracks[y, x] >> 4 & 3
        return directions if directions == 3 or self.cracks[y, x] & 15 else 0

    def find(self, y, begin, stop, h):
        corners = [x for x in range(begin, stop) if self.possible(y, x)]
        for i, x in enumerate(corners):
            left, possible = len(corners) - i, self.possible(y, x)
            rows = pick(START, left, self.cracks[y, x], h, x & 7, *self.seen(y, x, EAST, AT_A_START))
            if self.guide is not None:
                a, b, c, d = (at(self.guide[0], y - dy, x - dx) for dx in (0, 1) for dy in (0, 1))
                rows += pick(START_GUIDE, *(octave(abs(v) >> self.shift, 6) for v in (a - b, a - c, c - d, b - d)))
            with self.reader.symbol(rows):
                found = left == 1 or self.reader.flag(START_HEADS)
                if found and possible == 3 and self.cracks[y, x] & 15:
                    east = self.reader.flag(START_HEADS + 1)
                    possible = east + 2 * (not east or self.reader.flag(START_HEADS + 2))
            if found:
                self.start(y, x, possible)
                return x + 1
        return stop

    def start(self, y, x, directions):
        self.home, self.stack = (y, x), []
        for d in SOUTH, EAST:
            if not self.cracks.settled(y, x, d):
                self.cracks.settle(y, x, d, directions >> d & 1)
                self.stack += [(y, x, d)] * (directions >> d & 1)
        self.cracks[y, x] |= 0xF0
        self.add_activity(y, x, 4)
        while self.stack:
            chain = Chain(self, *self.stack.pop())
            while chain.step():
                pass


class Chain:
    def __init__(self, contours, y, x, direction):
        self.contours, self.direction = contours, direction
        self.corners = [(y + STEPS[direction][0], x + STEPS[direction][1])]
        self.length = self.turns = self.straight = self.before = self.last = self.agreement = 0

    def step(self):
        """Reads the moves at the current corner, and returns whether the chain goes on."""
        contours, cracks, (y, x) = self.contours, self.contours.cracks, self.corners[-1]
        cracks[y, x] |= ((y, x - 1) < contours.home) << 4 + WEST | ((y - 1, x) < contours.home) << 4 + NORTH
        directions = {1: self.direction, 2: self.direction - 1 & 3, 4: self.direction + 1 & 3}
        open_moves = [m for m, d in directions.items() if not cracks.settled(y, x, d)]
        if not open_moves:
            return False
        short = (self.turns & 0xFFFFFF) * 0x2545F491 >> 24 & 16383
        long = (self.turns & 2**56 - 1) * 0x2545F4914F6CDD1D >> 48 & 16383
        if contours.reader.is_byte_stream:
            taken, expected = (1, 2, 4, 0, 3, 5, 6, 7)[contours.reader.varint() & 7], 0
        else:
            rows, expected = self.features(contours.short_matches[short], contours.long_matches[long])
            with contours.reader.symbol(rows):
                taken = self.moves(sum(m for m, d in directions.items() if cracks.boundary(y, x, d)), open_moves)

        for m in open_moves:
            cracks.settle(y, x, directions[m], taken & m > 0)
        new = [m for m in open_moves if taken & m]
        contours.stack += [(y, x, directions[m]) for m in new[1:]]
        move, junction = bits(new[0]) if new else 0, taken.bit_count() > 1
        if junction or move > 1 and move == self.turns & 3:
            contours.add_activity(y, x, 1)
        if move:
            contours.short_matches[short] = contours.long_matches[long] = 4 if junction else move
            self.advance(move, directions[new[0]], expected)
        return move > 0

    def moves(self, taken, open_moves):
        head = 1
        for m in 1, 2, 4:
            if m in open_moves and (
                taken == 0 and m == open_moves[-1] or self.contours.reader.flag(MOVE_HEADS + head - 1)
            ):
                taken |= m
            head = 2 * head + (taken & m > 0)
        return taken

    def advance(self, move, direction, expected):
        if move == 1:
            self.straight += 1
        else:
            self.straight, self.before, self.last = 0, max(self.straight, self.last), self.straight
        self.agreement = (self.agreement << 2 | (expected > 0) + (expected == move)) & 63
        self.turns, self.length = (self.turns << 2 | move) & 2**62 - 1, self.length + 1
        (y, x), self.direction = self.corners[-1], direction
        self.corners.append((y + STEPS[direction][0], x + STEPS[direction][1]))

    def features(self, short, long):
        """The step's rows, and `expected`."""
        contours, direction, turns, (y, x) = self.contours, self.direction, self.turns, self.corners[-1]
        v = contours.cracks[y, x]
        ahead, aside = relative(contours.home[0] - y, contours.home[1] - x, direction)
        history = pick(
            HISTORY,
            turn(v & 15, direction) + 16 * turn(v >> 4, direction),
            12 * direction + octave(self.length, 11),
            turns & 1023,
            turns >> 8 & 255,
            turns >> 16 & 255,
            9 * lim(ahead, 4) + lim(aside, 4),
            5 * short + long,
            3 * stretch(self.straight) + max((turns >> 2 * min(self.straight, 30) & 3) - 1, 0),
            24 * (lim(self.straight - self.before, 11) if self.before else 23) + stretch(self.before),
        )
        nearby = pick(NEARBY, *contours.seen(y, x, direction, AT_A_STEP))
        if contours.fast_contours:
            rows = [history[i] for i in (0, 2, 3, 5, 8)] + nearby[:1]
        else:
            rows = history + pick(LINES, *(value for n in (2, 4, 8, 16, 48) for value in self.line(n))) + nearby
        guided, expected = ([], 0) if contours.guide is None else self.guided()
        return rows + guided, expected

    def line(self, n):
        if self.length < 2 * n - 1:
            return 0, 0
        y, x = self.corners[-1]
        sy, sx = map(sum, zip(*self.corners[-n:], strict=True))
        ty, tx = map(sum, zip(*self.corners[-2 * n : -n], strict=True))
        a, b = relative(sy - ty, sx - tx, self.direction)
        c, d = relative(n * y - sy, n * x - sx, self.direction)
        side, scale = 1 if b >= 0 else -1, 2**24 // (abs(a) + abs(b) + 1)
        miss = ((2 * c + n) * abs(b) - (2 * d * side + n) * a) * scale * 5 // n >> 24
        return 25 * (side > 0) + max(lim(miss, 12), 1), 1 + (abs(b) * scale * 14 >> 24) if a >= 0 else 16

    def guided(self):
        (y, x), shift = self.corners[-1], self.contours.shift

        def pixel(plane, a, b):
            dy, dx = offset(a, b, self.direction)
            return at(plane, y + (dy >> 1), x + (dx >> 1))

        plane = max(self.contours.guide, key=lambda plane: abs(pixel(plane, -1, 5) - pixel(plane, -1, -5)))

        def g(a, b):
            return pixel(plane, a, b)

        left, right, next_left, next_right = g(-1, -1), g(-1, 1), g(1, -1), g(1, 1)
        low, high = g(-1, -5), g(-1, 5)
        if abs(right - left) > abs(high - low):
            low, high = left, right
        sign = 1 if high >= low else -1

        def s(v):
            return clip((v - low) * sign * ((6 << 32) // (abs(high - low) + (1 << shift))) + 2**31 >> 32, 0, 6)

        edges = (next_right - next_left) * sign, (next_left - left) * sign, (right - next_right) * sign
        rows = pick(
            GUIDE,
            *(7 * s(g(-1, b)) + s(g(1, b)) for b in (-1, 1, -3, 3)),
            13 * s(g(3, -1)) + octave(abs(high - low) >> shift, 12),
            13 * s(g(3, 1)) + octave(abs(right - left) >> shift, 12),
            *(soct(e + (1 << shift >> 1) >> shift, 6) for e in edges),
            self.agreement,
        )
        return rows, 0 if max(edges) >> shift <= 0 else 1 + edges.index(max(edges))
