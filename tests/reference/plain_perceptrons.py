"""The dense and deep sample models: docs/spec/perceptrons.md."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from plain_predictive_models import GUESS, LANES, NEAR, SIDE, SURFACE, FullModel, bits, clip, i32, logistic

import mscvideo

PRIORS = dict(np.load(Path(mscvideo.__file__).parent / "_bitstream" / "priors" / "perceptrons.npz"))
WIDE = [(dx, dy) for dx in range(-6, 7) for dy in range(-8, 1) if -24 <= dx + 4 * dy < 0 and (dx, dy) not in NEAR]
WIDE = sorted(WIDE, key=lambda v: (v[0] * v[0] + v[1] * v[1], v[1], v[0]))[:56]


def squash(v):
    a = np.minimum(abs(v), 4096)
    return np.sign(v) * np.min([8 * a, 128 + 4 * a, 320 + a, 512 + (a >> 3)], 0)


class Perceptron:
    def __init__(self, priors, widths, batch, rate):
        parts = np.split(i32(priors) << 12, np.cumsum([a * b for a, b in pairwise(widths)])[:-1])
        self.fine = [part.reshape(rows, -1) for part, rows in zip(parts, widths, strict=False)]
        self.usual = [0 * fine for fine in self.fine]
        self.batch, self.rate, self.examples, self.batches = batch, rate, [], 0

    def evaluate(self, inputs):
        """For each lane, x[0] to x[3]."""
        x = [inputs]
        for k, fine in enumerate(self.fine):
            x.append((x[k] @ (fine >> 12) + 2048 >> 12).clip(0 if k < 2 else -4095, 4095))
        return list(zip(*x, strict=True))

    def add(self, values, errors):
        self.examples.append((*values[:3], i32([errors.get(i, 0) for i in range(32)])))
        if len(self.examples) < self.batch:
            return
        *x, errors = map(np.array, zip(*self.examples, strict=True))
        g = {3: errors}
        if self.batches % 8 == 0:
            self.transposed = [fine.T >> 12 for fine in self.fine]
        for k in 2, 1:
            g[k] = clip(g[k + 1] @ self.transposed[k] + 2048 >> 12, 4095) * ((x[k] > 0) & (x[k] < 4095))
        for k, (fine, usual) in enumerate(zip(self.fine, self.usual, strict=True)):
            gradient = x[k].T @ g[k + 1]
            usual[:] = np.maximum(usual + (abs(gradient) - usual >> 8), abs(gradient) >> 1)
            change = (2 * gradient >> bits(usual + 8192 >> 10)) + 1 >> 1
            fine[:] = clip(fine + change * self.rate(self.batches), 32767 << 12)
        self.examples, self.batches = [], self.batches + 1


class NeuralModel(FullModel):
    reach, exact_errors = 2, 10

    def __init__(self, height, width, extended):
        super().__init__(height, width, extended)
        self.wide_error = self.plane()

    def network_rate(self):
        return 14 if self.extended else 20

    def model(self):
        self.taps, self.scale, self.new_errors = np.zeros((16, 16), np.int32), 0, 0
        results = super().model()
        self.wide_error[self.step] = self.new_errors
        return results

    def from_prediction(self, cells):
        results, errors, tolerance = super().from_prediction(cells)
        self.new_errors = clip(errors, np.minimum(16 * tolerance, 32767))
        return results, errors, tolerance

    def inputs(self, centre, mirror=0, shift=0, lead=0, again=0, guess=False):
        def signed(v):
            return squash(v * (mirror | 1) >> shift)

        def seen(v):
            gap = 16 * clip(v - centre, 2**26)
            return squash(8 - abs(gap)) if guess else signed(gap - 8)

        (w, n, _, nw), level = self.near[:4] - self.past[5:9], self.mean_log_error
        inputs = [
            *seen(self.near),
            *(seen(self.colocated + change) for change in (0, w, n, w + n - nw)),
            *signed(self.taps << self.scale),
            *signed(self.around(self.wide_error, [*NEAR[:6], (0, 0), (0, 1)])),
            *clip(32 * (self.around(self.log_errors, [*NEAR[:4], (2, -1), (0, 0), (1, 0), (0, 1)]) - level), 1023),
            *(256 * (self.hole_bits >> i & 1) for i in range(6)),
            *(32 * np.minimum(level, 32) - 256, 256),
            *(squash(lead >> shift), 128 * np.minimum(shift, 6), 128 + 256 * mirror, 256 * again),
        ]
        if self.extended:
            inputs += [256 * (place % m == 0) for place in (self.column, LANES) for m in (2, 4, 8, 16)]
            inputs += [*seen(self.around(self.codes, WIDE)) >> 1]
        return i32(np.broadcast_arrays(*inputs)).T


class DeepModel(NeuralModel):
    def __init__(self, height, width):
        super().__init__(height, width, True)
        self.perceptrons = [
            Perceptron(priors, (128, 64, 32, 32), 32, lambda batches: 10 + 7500 // (batches + 500))
            for priors in PRIORS["deep"]
        ]

    def for_guess(self, guess):
        self.question = guess, 0, 0, 0, 0, True
        return super().for_guess(guess)

    def for_surface(self, base, other, middle):
        d = abs(clip(other - base, 2**24))
        self.question = middle, -i32(other < base), np.maximum(bits(d) - 2, 0), 8 * d
        return super().for_surface(base, other, middle)

    def for_threshold(self, offset, flip):
        lead = (flip | 1) * ((self.expected & 15) - 8 - 16 * clip(offset, 2**24))
        self.question = self.origin + offset, flip, self.low_bits, lead, self.missed
        return super().for_threshold(offset, flip)

    def decide(self, cells, stage, contexts, double=False):
        decisions, stages, reader = np.zeros(16, bool), stage + 0 * LANES & 15, self.reader
        if not cells.any():
            return decisions
        first = int(stages[cells][0])
        which = {GUESS: 0, GUESS + 1: 0, SURFACE: 1, SURFACE + 1: 1, SIDE: 2}.get(first, 3)
        again = [first - SURFACE] * (which == 1)
        values, examples = self.perceptrons[which].evaluate(self.inputs(*self.question, *again)), []
        contexts = np.array([context | stage << 27 | 0 * LANES for context in contexts])
        for lane in np.flatnonzero(cells):
            logit = int(values[lane][3][stages[lane]])
            (bit,) = self.network.decide(reader, contexts[:, lane], self.rate, logit=logit)
            decisions[lane] = bit
            if error := 65536 * bit - self.network.probability + (reader.high - reader.low & 1023) >> 10 << 4:
                examples.append((values[lane], {stages[lane]: error}))
        self.network.learn()
        for example in examples:
            self.perceptrons[which].add(*example)
        return decisions


class DenseModel(NeuralModel):
    def __init__(self, height, width):
        super().__init__(height, width, False)
        (priors,) = PRIORS["dense"]
        self.perceptron = Perceptron(priors, (64, 32, 32, 32), 64, lambda batches: 20 + 100000 // (batches + 1000))

    def exponential_search(self, cells, _):
        inputs = self.inputs(self.origin, 0, self.low_bits, (self.expected & 15) - 8, self.missed)
        values = self.perceptron.evaluate(inputs)
        sides, counts = np.zeros((2, 16), int)
        for lane in np.flatnonzero(cells):
            errors = {}
            sides[lane], counts[lane] = self.side_and_count(values[lane][3].tolist(), errors)
            self.perceptron.add(values[lane], errors)
        return -i32(sides), i32(counts) << self.low_bits

    def side_and_count(self, logits, errors):
        def decide(output):
            p = logistic(max(min(logits[output], 3071), -3071))
            bit = self.reader.bit(p)
            errors[output] = 65536 * bit - p + 32 >> 6
            return bit

        side, count, span, steps = decide(0), 0, 1, 0
        while span <= 2**30 and decide(2 + 2 * min(steps, 14) + side):
            count, steps = count + span, steps + 1
            span *= 2 if steps >= 4 else 1
        while span > 1:
            span >>= 1
            count += span * decide(1)
        return side, count
