"""The sample models and the mask coder: docs/spec/predictive.md. They share no code with the kernels."""

from collections import defaultdict

import numpy as np

LANES = np.arange(16, dtype=np.int32)
NEAR = [(-1, 0), (0, -1), (1, -1), (-1, -1), (-2, 0), (0, -2), (1, -2), (2, -1)]
NEAR += [(-2, -1), (-1, -2), (2, -2), (-2, -2), (-3, 0), (0, -3), (3, -1), (-3, -1)]
OUTER = [(1, -3), (-1, -3), (-4, 0), (0, -4), (3, -2), (-3, -2), (2, -3), (-2, -3)]
PAST = [(0, 0), (1, 0), (0, 1), (-1, 1), (1, 1), *NEAR[:8]]
HEADS = np.array([[1, -1, 1, -1] * 4, [1, 1, -1, -1] * 4, [1, -1, -1, 1] * 4])
GUESS, SURFACE, BISECT, SIDE, FIRST_STEP, FIRST_DOUBLING, LAST_STEP = 0, 2, 4, 5, 6, 8, 13
POWERS = [1 << 32]
while len(POWERS) < 3072:
    POWERS.append(POWERS[-1] * 4278222805 >> 32)


def logistic(x):
    return 65536 - logistic(-x) if x < 0 else min(2**48 // (2**32 + POWERS[x]), 65535)


def i32(values):
    return np.asarray(values).astype(np.int32)


def clip(values, limit):
    return np.minimum(np.maximum(values, -limit), limit)


def bits(values):
    return i32(np.frexp(np.abs(np.asarray(values, float)))[1])


def ones(values):
    return i32(np.bitwise_count(values))


def pattern(tests):
    return i32((1 << np.arange(len(tests))) @ tests)


def over(items, value, flip=0):
    return pattern(items > value) ^ (flip & (1 << len(items)) - 1)


def off(items, value, tolerance=0):
    return pattern(abs(items - value) > tolerance)


def log(values):
    return 4 * bits(values) + (values >> bits(values) - 3 & 3)


def exp_of(log_error):
    return (4 + (log_error & 3) << (log_error >> 2)) - 3


def log_bucket(values):
    return 2 * (log(abs(clip(values, 1023)) + 16) - 20) + (values < 0)


class Reader:
    """An arithmetic-coded string, and the raw bits."""

    def __init__(self, data, raw=b"", lanes=None):
        self.lanes = lanes
        self.data, self.raw_bytes = data + bytes(4), raw
        self.low, self.high, self.code = 0, 2**32 - 1, int.from_bytes(self.data[:4])
        self.shifted = self.position = 0

    def shift(self, least_range=0):
        while self.low >> 24 == self.high >> 24 or self.high - self.low < least_range:
            self.high = (min(self.high, self.low | 0xFFFFFF) << 8 | 255) % 2**32
            self.low, self.code = (self.low << 8) % 2**32, (self.code << 8 | self.data[self.shifted + 4]) % 2**32
            self.shifted += 1

    def bit(self, probability):
        middle = self.low + ((self.high - self.low) * probability >> 16)
        bit = int(self.code <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        self.shift()
        return bit

    def raw_bits(self, count):
        start, self.position = self.position, self.position + int(count)
        return int.from_bytes(self.raw_bytes[start // 8 : start // 8 + 6], "little") >> start % 8 & 2 ** int(count) - 1

    def close(self):
        assert (self.shifted + 5, -(-self.position // 8)) == (len(self.data), len(self.raw_bytes))
        assert self.lanes is None or (self.lanes.states, self.lanes.words) == ([32768] * 16, [])


class Lanes:
    """The interleaved coders."""

    def __init__(self, data):
        words = np.frombuffer(data, "<u2").tolist()
        self.words, self.states = words[:-32], [words[-32 + r] + 65536 * words[-16 + r] for r in range(16)]

    def slot(self, lane):
        return self.states[lane] % 32768

    def round(self, spans):
        """`spans` has a start and a size for each lane that takes part."""
        for lane, (start, size) in spans.items():
            self.states[lane] = self.states[lane] // 32768 * size + self.slot(lane) - start
        for lane in reversed(range(16)):
            if self.states[lane] < 32768:
                self.states[lane] = 65536 * self.states[lane] + self.words.pop()


class Counter:
    probability, count = 1 << 21, 0

    def decode(self, reader):
        bit = reader.bit(self.probability >> 6 | 1)
        self.probability += ((2**22 - 1) * bit - self.probability) * (65536 // (self.count + 2)) >> 16
        self.count = min(self.count + 1, 255)
        return bit


class Network:
    def __init__(self, row_bits):
        self.row_bits, self.rows, self.updates = row_bits, defaultdict(lambda: np.zeros(16, int)), []

    @staticmethod
    def add(total, more):
        np.maximum(np.minimum(total + more, 32767), -32768, out=total)

    def decide(self, reader, contexts, rate, double=False, logit=0):
        rows = [self.rows[i, int(v) * 0x61C88647 % 2**32 >> 32 - self.row_bits] for i, v in enumerate(contexts)]
        hidden, change, decisions = np.repeat([0, -128, 256, 704], 4), 0, []
        for row in rows:
            self.add(hidden, row)
        hidden[4:] = np.maximum(hidden[4:], 0)
        for _ in range(1 + double):
            signs = HEADS[1 + decisions[0] if decisions else 0]
            probability = self.probability = logistic(max(min((int(signs @ hidden) >> 4) + logit, 3071), -3071))
            decisions.append(reader.bit(probability))
            change += signs * ((65536 * decisions[-1] - probability) * rate + (reader.high - reader.low & 65535) >> 16)
        change[4:] = clip(change[4:], hidden[4:])
        self.updates += [(row, change) for row in rows]
        return decisions

    def learn(self):
        for row, change in self.updates:
            self.add(row, change)
        self.updates = []


class Masks:
    def __init__(self, fast=False):
        self.fast, self.counters, self.network, self.spent = fast, defaultdict(Counter), Network(11), 0

    def decode(self, data, shape, reference):
        reader, (height, width) = Reader(data), shape
        mask, old = np.zeros((2, height + 4, width + 24), int)
        old[3:-1, 8:-16] = 0 if reference is None else reference
        for y in range(3, height + 3):
            left, rate = 0, 40 + 122880 // (self.spent + reader.shifted + 512)
            for start in range(8, width + 8, 8):
                left = self.run(reader, mask, old, y, range(start, min(start + 8, width + 8)), left, rate)
        reader.close()
        self.spent += reader.shifted
        return mask[3:-1, 8:-16] != 0

    def run(self, reader, mask, old, y, pixels, left, rate):
        x, f = pixels[0], left & 1

        def up(k, a, b, plane=mask):
            return int("".join(map(str, plane[y - k, x + a : x + b + 1].tolist())), 2)

        def matches(k, a, b, plane=mask):
            return bool((plane[y - k, x + a : x + b + 1] == f).all())

        uniform = len(pixels) == 8 and left & 3 == 3 * f and matches(1, -1, 8)
        context = f, matches(2, -2, 9), matches(1, -8, 15), *(matches(k, 0, 7, old) for k in (1, 0, -1))
        if uniform and not self.counters[context].decode(reader):
            mask[y, pixels] = f
            return -f
        for i, x in enumerate(pixels, 1):
            n, rows = up(1, -1, 1) << 1 | left & 1, [up(k, -1, 1, old) for k in (1, 0, -1)]
            if self.fast:
                pixel = self.counters[rows[1], up(2, 0, 0), up(1, -2, 2), left & 3, uniform].decode(reader)
            else:
                contexts = [
                    i * uniform << 7 | up(1, -2, 2) << 2 | left & 3,
                    up(3, -1, 1) << 9 | up(2, -2, 2) << 4 | n,
                    up(1, -3, 3) << 5 | left & 31,
                    rows[0] << 10 | rows[1] << 7 | rows[2] << 4 | n,
                    up(0, -2, 2, old) << 4 | n,
                ]
                (pixel,) = self.network.decide(reader, contexts, rate)
                self.network.learn()
            mask[y, x], left, uniform = pixel, left << 1 | pixel, uniform and pixel == f
        return left


class Wavefront:
    """One channel. A plane's last row stands for all that lies outside the steps."""

    def __init__(self, height, width):
        self.period, (y, x) = max(width + 4, 64), np.mgrid[:height, :width]
        self.pixels = y // 16 * self.period + 4 * (y % 16) + x, y % 16
        self.steps = int(self.pixels[0][-1, -1]) + 1
        self.codes, self.runs, self.counters = self.plane(), [0, 0], defaultdict(Counter)

    def plane(self):
        return np.zeros((self.steps + 1, 16), np.int32)

    def around(self, plane, offsets):
        dx, dy = np.array(offsets).T[:, :, None]
        steps = self.step + dx + 4 * dy + (LANES + dy) // 16 * (self.period - 64)
        return plane[np.where((steps >= 0) & (steps < self.steps), steps, -1), (LANES + dy) % 16]

    def decode(self, reader, hole_mask, lowest, highest):
        self.reader, self.reference, self.codes, self.holes = reader, self.codes, self.plane(), self.plane() + 1
        self.holes[self.pixels] = hole_mask
        for step in range(self.steps):
            self.step, self.valid, self.colocated = step, self.holes[step] == 0, self.reference[step]
            (w, n, ne), old = (self.around(plane, NEAR[:3]) for plane in (self.codes, self.reference))
            has_w, has_n, has_ne = self.around(self.holes, NEAR[:3]) == 0
            self.anchor, self.old_anchor = (np.where(has_w, a, np.where(has_n, b, c)) for a, b, c in ((w, n, ne), old))
            self.unchanged, kind = (old == (w, n, ne)).all(0), int(self.runs[1] > self.runs[0])
            settled, results = not self.valid.any(), (self.colocated, self.anchor)[kind]
            if not settled and self.runs[kind] >= 128:
                likely = bool(((w == n) & (n == ne) if kind else self.unchanged)[self.valid].all())
                settled = self.counters[self.runs[kind].bit_length(), likely, kind].decode(reader)
            if not settled:
                results = self.model()
            for kind, same in enumerate((self.colocated, self.anchor)):
                lasts = (results == same)[self.valid].all()
                self.runs[kind] = min(self.runs[kind] + int(self.valid.sum()), 16384) if lasts else 0
            filling = np.where(has_n, n, np.where(has_ne, ne, np.where(has_w, w, n)))
            self.codes[step] = np.where(self.valid, results.clip(lowest, highest), filling)
        return self.codes[self.pixels]

    def raw_low_bits(self, cells, low_bits):
        return i32([self.reader.raw_bits(count) for count in low_bits * cells])


class Distribution:
    def __init__(self):
        self.uses = 0
        self.sums = LANES + (32752 * np.cumsum([0, 1, 2, 2, 3, 5, 12, 40, 120, 40, 12, 5, 3, 2, 1, 8]) >> 8)

    def decode(self, reader):
        reader.shift(32768)
        unit = reader.high - reader.low >> 15
        symbol = int((self.sums <= min((reader.code - reader.low) // unit, 32766)).sum()) - 1
        start, stop = self.sums[symbol : symbol + 2].tolist()
        reader.low, reader.high = reader.low + unit * start, reader.low + unit * stop - 1
        reader.shift(32768)
        return symbol

    def learn(self, symbol, dither):
        k = (self.uses + 4).bit_length()
        self.sums += np.minimum(LANES + 32752 * (symbol < LANES) - self.sums + dither % 2**k, 32767) >> k
        self.uses = min(self.uses + 1, 128)


class FastModel(Wavefront):
    def __init__(self, height, width, as_bytes):
        super().__init__(height, width)
        self.as_bytes, self.count = as_bytes, 0
        self.distributions, self.lengths = defaultdict(Distribution), defaultdict(Counter)

    def decode(self, *arguments):
        self.residual_sizes = self.plane()
        return super().decode(*arguments)

    def model(self):
        (w, n, ne, nw), sizes = (self.around(plane, NEAR[:4]) for plane in (self.codes, self.residual_sizes))
        across, ahead, down = n - nw, ne - n, w - nw
        steep = abs(ahead - across) < abs(across) >> 1
        expected = np.where(steep, n + down, (n + down).clip(np.minimum(w, n), np.maximum(w, n)))
        gradients = 25 * clip(across, 2) + 5 * clip(np.where(steep, ahead - across, ahead), 2) + clip(down, 2) + 62
        above, gap = sizes[1] + sizes[2], self.colocated - expected
        mode = np.where(self.unchanged, np.where((gap > -2) & (gap < 2), 2 + gap, 5), 4 * steep)
        expected, low_bits = (
            np.where(mode == 5, self.colocated, expected),
            np.maximum(sizes.sum(0) - 9 >> 2, 0) * (mode != 5),
        )
        local_context = 9 * gradients + 3 * (i32(above > 0) + (above > 2)) + np.minimum(sizes[0], 2)
        contexts = 1125 * mode + local_context
        residuals = i32(
            [self.svarint() if valid else 0 for valid in self.valid]
            if self.as_bytes
            else self.residuals(contexts, low_bits)
        )
        self.residual_sizes[self.step] = np.minimum(bits(residuals), 28) * self.valid
        return expected + residuals

    def svarint(self):
        value = 0
        for shift in range(0, 35, 7):
            byte = self.reader.raw_bits(8)
            value |= (byte & 127) << shift
            if byte < 128:
                break
        return value >> 1 ^ -(value & 1)

    def symbols(self, contexts, lanes):
        reader = self.reader
        symbols = {lane: self.distributions[contexts[lane]].decode(reader) for lane in lanes}
        self.count += 1
        for lane, symbol in symbols.items() if self.count < 32768 or self.count % 4 == 0 else ():
            self.distributions[contexts[lane]].learn(symbol, reader.high - reader.low >> lane)
        return symbols

    def residuals(self, contexts, low_bits):
        reader, coarse = self.reader, np.zeros(16, int)
        for lane, symbol in self.symbols(contexts, np.flatnonzero(self.valid).tolist()).items():
            coarse[lane], n = symbol - 7, 0
            if symbol == 14:
                while n < 31 and self.lengths[n].decode(reader):
                    n += 1
                value = reader.raw_bits(n + 1)
                coarse[lane] = (6 + (1 << n | value >> 1)) ^ -(value & 1)
        return (coarse << low_bits) + self.raw_low_bits(self.valid, low_bits) - (1 << low_bits >> 1)


class InterleavedModel(FastModel):
    def symbols(self, contexts, lanes):
        coders, sums = self.reader.lanes, {lane: self.distributions[contexts[lane]].sums.tolist() for lane in lanes}
        symbols = {r: sum(d <= min(coders.slot(r), 32766) for d in sums[r]) - 1 for r in lanes}
        coders.round({r: (sums[r][s], sums[r][s + 1] - sums[r][s]) for r, s in symbols.items()})
        self.count += 1
        for lane, symbol in symbols.items():
            self.distributions[contexts[lane]].learn(symbol, self.count * 0x9E3779B1 >> 8 + lane)
        return symbols

    def raw_low_bits(self, cells, low_bits):
        coders, values = self.reader.lanes, [0] * 16
        for done in 0, 15:
            spare = {r: 15 - min(n - done, 15) for r, n in enumerate((low_bits * cells).tolist()) if n > done}
            for lane, unused in spare.items():
                values[lane] |= coders.slot(lane) >> unused << done
            coders.round({r: (coders.slot(r) >> unused << unused, 1 << unused) for r, unused in spare.items()})
        return i32(values)


class FullModel(Wavefront):
    reach, exact_errors = 1, 8  # the dense and deep models change these

    def __init__(self, height, width, extended, row_bits=12):
        super().__init__(height, width)
        self.extended, self.network = extended, Network(14 if extended else row_bits)
        self.log_errors, self.error, self.weights = self.plane(), self.plane(), np.zeros(16, np.int32)
        self.spent = self.still_hit_rate = self.trained_pixels = 0

    def decode(self, reader, *arguments):
        codes = super().decode(reader, *arguments)
        self.spent += reader.shifted
        return codes

    def decide(self, cells, stage, contexts, double=False):
        contexts = np.array([context | stage << 27 | 0 * LANES for context in contexts[: 16 if self.extended else 6]])
        decisions = np.zeros((1 + double, 16), bool)
        for lane in np.flatnonzero(cells):
            decisions[:, lane] = self.network.decide(self.reader, contexts[:, lane], self.rate, double)
        self.network.learn()
        return decisions if double else decisions[0]

    def network_rate(self):
        last = 11 if self.extended else 18
        return last + 20480 * last // (self.spent + self.reader.shifted + 4096)

    def model(self):
        self.rate = self.network_rate()
        near = self.near = self.around(self.codes, NEAR)
        self.outer, self.past = self.around(self.codes, OUTER), self.around(self.reference, PAST)
        log_errors = self.around(self.log_errors, [*NEAR[:2], *NEAR[:6], (2, -1), (0, 0)])
        log_error = self.mean_log_error = i32(log_errors.sum(0) * 205 >> 11)
        holes = self.around(self.holes, [*NEAR[:4], (1, 0), (0, 1), (-2, 0), (0, -2)])
        self.hole_bits = pattern(holes[:7]) | holes[7] << 6
        self.block, self.column = self.step >> 4, (self.step - 4 * LANES) % self.period

        flat = self.valid & (off(near, self.anchor) == 0)
        still = self.valid & ~flat & (near[:8] == self.past[5:]).all(0)
        guessed, results = flat | still & (self.still_hit_rate > 3700), np.where(flat, self.anchor, self.colocated)
        self.missed = self.decide(guessed, GUESS + i32(still), self.for_guess(results))
        cells, log_errors, errors = self.valid & ~guessed | self.missed, log_error >> flat, 0
        if cells.any():
            found, errors, tolerance = self.from_prediction(cells)
            results = np.where(cells, found, results)
            log_errors = np.where(cells, log(abs(clip(errors, 16 * tolerance)) + 4) - 12, log_errors)
        self.still_hit_rate += (
            4096 * int((still & (results == self.colocated)).sum()) - self.still_hit_rate * int(still.sum()) >> 6
        )
        self.log_errors[self.step], self.error[self.step] = log_errors, clip(errors, 127)
        return results

    def from_prediction(self, cells):
        near, log_error = self.near, self.mean_log_error
        scale = np.maximum(log_error - 24, 0) >> 2
        gaps = abs(clip(near[[0, 1, 2, 1, 0, 2]] - near[[4, 3, 1, 5, 3, 6]], 2**19))
        tolerance = np.minimum(2 + 3 * np.maximum(gaps[:3].min(0), gaps[3:].min(0)) + (exp_of(log_error) >> 2), 2**21)
        base, candidates = self.anchor, 255
        for stage in SURFACE, SURFACE + 1:
            others = off(near[:8], base, self.reach * tolerance) & candidates
            other = near[bits(others & -others) - 1, LANES]
            middle = i32(base.astype(int) + other >> 1)
            moves = self.decide(cells & (others != 0), stage, self.for_surface(base, other, middle))
            candidates = over(near[:8], middle, -i32(moves == (other < base))) * (others != 0) & candidates
            base = np.where(moves, other, base)
        self.far, self.low_bits = (
            off(near[:8], base, self.reach * tolerance),
            np.maximum(log_error - self.exact_errors, 0) >> 2,
        )

        g, (dx, dy) = (near - base) * (clip(near - base, 2 * tolerance) == near - base), i32(NEAR).T[:, :, None]
        across, down = (g[2] - g[3] + g[0] - g[4]) * 85 >> 4, 8 * (g[0] - g[3] + g[1] - g[5])
        plane = 16 * (g[0] + g[1]) + across + down >> 1
        taps = clip((16 * g - plane) * (LANES > 1)[:, None] - dx * across - dy * down >> scale, 2047)
        self.taps, self.scale = taps, scale
        self.expected = plane + ((self.weights >> 6) @ taps >> 14 << scale)
        self.origin = base + (self.expected >> 4)
        self.drift = base - np.where(base == self.anchor, self.old_anchor, self.colocated)

        flip, passed = self.exponential_search(cells, -i32(base > self.origin))
        results = self.origin + 1 + (passed + self.raw_low_bits(cells, self.low_bits) ^ flip)
        errors = (16 * clip(results - base, 2**24) - self.expected) * cells
        if self.extended or self.trained_pixels < 65536 or self.step % 4 == 0:
            self.trained_pixels += int(cells.sum())
            rate_boost = 3 - min(self.trained_pixels >> 10, 7).bit_length()
            shift = bits((abs(taps).sum(0) >> 1) ** 2 + 65536) - 7 - rate_boost
            gain = clip(clip(errors, exp_of(log_error) + 4) >> scale, 2047) << 19 >> shift
            self.weights = i32(clip(self.weights + ((taps @ gain).astype(int) + 512 >> 10), 2**21))
        return results, errors, tolerance

    def exponential_search(self, cells, flip):
        variant, passed, span, stage = 16 * self.missed, 0 * LANES, 1 << self.low_bits, FIRST_STEP
        decisions = self.decide(cells, SIDE + variant, self.for_threshold(passed, flip), not self.extended)
        if not self.extended:
            decisions, cells = decisions
            passed, stage = span * cells, FIRST_STEP + 1
        flip = np.where(decisions, flip, ~flip)
        while cells.any():
            decisions = self.decide(cells, stage + variant, self.for_threshold((flip | 1) * (passed + span), flip))
            passed, span = passed + span * decisions, span << (decisions & (stage >= FIRST_DOUBLING))
            stage = np.where(decisions & (stage != BISECT) & (span < 2**30), np.minimum(stage + 1, LAST_STEP), BISECT)
            span = span >> (stage == BISECT)
            cells = cells & (span >= 1 << self.low_bits)
        return flip, passed

    def for_guess(self, guess):
        p, n = off(self.past, self.colocated), off(self.near, guess)
        return [
            *(self.mean_log_error << 7 | self.hole_bits, guess & 4095, ones(p) << 5 | ones(n), n),
            *((p >> 1 & 255) << 3 | clip(self.colocated - guess, 3) & 7, self.block, self.column),
            *(off(self.outer, guess), over(self.outer, guess), p),
        ]

    def for_surface(self, base, other, middle):
        n, o, p = (over(items, middle, -i32(other < base)) for items in (self.near, self.outer, self.past[:7]))
        gap = log_bucket(8 * clip(other - base, 128))
        return [
            *((n & 15) << 7 | self.hole_bits, n & 4095, (n & 7) << 4 | gap >> 2, n >> 12 << 8 | ones(n) << 3 | n & 7),
            *(p << 2 | n & 3, (n & 63) << 4 | np.minimum(self.mean_log_error >> 1, 7) << 1 | gap & 1),
            *(n, o << 16 | n, self.block << 2 | n >> 1 & 3, (base & 4095) << 1 | gap & 1),
        ]

    def for_threshold(self, offset, flip):
        t, s, low_bits, far, holes = self.origin + offset, flip | 1, self.low_bits, self.far, self.hole_bits
        n, ahead, behind = (over(self.near, t + k * (s << low_bits), flip) for k in (0, 1, -1))
        o, p = over(self.outer, t, flip), over(self.past[:7], t - self.drift, flip)
        apart, errors = ahead | behind ^ 65535, self.around(self.error, NEAR[:2])
        distance = log_bucket(4 * s * (((self.expected & 15) - 8 >> low_bits) - 16 * clip(offset >> low_bits, 64)))
        was = clip((self.colocated - t - 1 ^ flip) >> low_bits, 3) & 7
        error_signs, rough = clip((errors ^ flip) >> 3, 2) & 7, log_bucket(2 * errors) & 61 ^ flip & 1
        return [
            (far & 15) << 12 | distance << 6 | self.mean_log_error >> 1,
            n & 4095,
            (apart & 255) << 2 | n & 3,
            ones(n) >> 1 << 10 | ones(ahead) >> 1 << 6 | ones(behind) >> 1 << 2 | n & 3,
            p << 5 | was << 2 | n & 3,
            distance << 10 | error_signs[0] << 7 | error_signs[1] << 4 | holes & 15,
            n,
            (far & 63) << 12 | (apart & 63) << 6 | n & 63,
            (distance & 61) << 9 | holes >> 4 << 6 | (apart & 3) << 4 | n & 15,
            (distance & 61) << 6 | was << 3 | clip((self.drift >> low_bits) * s, 2) & 7,
            rough[0] << 8 | rough[1] << 2 | n & 3,
            ones(n) << 7 | ones(o) << 2 | n & 3,
            (o & 63) << 10 | n & 0x2EF,
            *(place << 1 | flip & 1 for place in (t & 4095, self.column, self.block)),
        ]
