"""Reference decoders for `lpaq2` and `context` (docs/spec/paper.md, "Packed bytes") read what the kernels write."""

from bisect import bisect_left
from collections import defaultdict

import numpy as np
import pytest

from mscvideo._bitstream.entropy.bytewise import pack
from mscvideo._bitstream.entropy.lpaq2_states import COUNTS, NEXT
from mscvideo._container.fields import Fields

POWERS = [2**32]
while len(POWERS) < 3072:
    POWERS.append(POWERS[-1] * 4278222805 >> 32)


def logistic(x):
    return min(2**48 // (2**32 + POWERS[x]), 65535) if x >= 0 else 65536 - logistic(-x)


def logit(p):
    return bisect_left(range(-3071, 3072), 16 * (p >> 4) + 8, key=logistic) - 3071


def mix(weights, inputs):
    return min(max(sum(w * s for w, s in zip(weights, inputs, strict=True)) >> 16, -3071), 3071)


def train(weights, inputs, error):
    weights[:] = [w + (s * error + 2**19 >> 20) for w, s in zip(weights, inputs, strict=True)]


def hashed(v):
    v = v * 0x2C1B3C6D % 2**32
    return (v ^ v >> 15) * 0x297A2D39 % 2**32 >> 1


class Bits:
    def __init__(self, data):
        self.low, self.high, self.code, self.rest = 0, 2**32 - 1, int.from_bytes(data[:4]), iter(data[4:])

    def read(self, p):
        middle = self.low + ((self.high - self.low) * p >> 16)
        bit = int(self.code <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = (self.low << 8) % 2**32, (self.high << 8 | 255) % 2**32
            self.code = (self.code << 8 | next(self.rest, 0)) % 2**32
        return bit


def context(bits, total):
    size, out = 2 ** min(total.bit_length() + 6, 18), b""
    table, weights = defaultdict(lambda: [32768, 0]), [[26000] * 4 for _ in range(5)]
    for at in range(total):
        partial = 1
        while partial < 256:
            keys = [int.from_bytes(out[max(at - k, 0) :]) << 8 | partial for k in range(4)]
            counters = [table[k, hashed(key) * size >> 31] for k, key in enumerate(keys)]
            inputs, chosen = [logit(p) for p, _ in counters], weights[sum(count > 2 for _, count in counters)]
            p = logistic(mix(chosen, inputs))
            bit = bits.read(p)
            train(chosen, inputs, (65536 * bit - p) * 24)
            for counter in counters:
                counter[0] += (65535 * bit - counter[0]) * 2 // (2 * counter[1] + 3)
                counter[1] = min(counter[1] + 1, 255)
            partial = 2 * partial + bit
        out += bytes([partial - 256])
    return out


def find_row(slots, key, size):
    rows = [slots[key % (8 * size) ^ probe] for probe in range(3)]
    if all(row[0] != key >> 23 for row in rows):
        min(rows, key=lambda row: row[1])[:] = [key >> 23] + [0] * 15
    return next(row for row in rows if row[0] == key >> 23)


def lpaq2(bits, total):
    size, out = 2 ** min(max(total.bit_length(), 6), 17), b""
    slots, stages, recent = defaultdict(lambda: [0] * 16), defaultdict(lambda: [0] * 25), defaultdict(int)
    maps = [[[(3 * b + 1) * 2**22 // (3 * (a + b) + 2), 3] for a, b in COUNTS.tolist()] for _ in range(6)]
    maps.append([[2**21, 0] for _ in range(256)])
    weights = [[15000] * 7 + [0] for _ in range(7)]
    word = match = length = 0
    for at in range(total):
        h, back = [0], out[::-1] + bytes(12)
        for byte in back[:12]:
            h.append(hashed(h[-1] + 1 + byte))
        if not length:
            match = recent[h[12] % size]
            while length < min(match, 63) and out[match - 1 - length] == back[length]:
                length += 1
        recent[h[12] % size], partial = at, 1
        for place in range(8):
            if place % 4 == 0:
                node, contexts = 1, (*h[1:5], h[6], hashed(word + 512))
                rows = [find_row(slots, hashed(key + partial), size) for key in contexts]
            guess = out[match] + 256 >> 7 - place if length else 0
            states = [row[node] for row in rows] + [2 * length + guess % 2 if guess // 2 == partial else 0]
            entries = [table[state] for table, state in zip(maps, states, strict=True)]
            inputs = [state and logit(entry[0] >> 6) for entry, state in zip(entries, states, strict=True)] + [256]
            chosen = weights[6 - states[:6].count(0)]
            x = mix(chosen, inputs)
            p, (j, f) = logistic(x), divmod(x + 3071, 256)
            both = stages[partial], stages[256 + (hashed(back[0] << 8 | partial) >> 19)]
            refined = [p + (knots[j] * (256 - f) + knots[j + 1] * f >> 16) for knots in both]
            bit = bits.read(min(max(2 * p + sum(refined) >> 2, 1), 65535))
            train(chosen, inputs, (65536 * bit - p) * (12 + 40960 // (1024 + at)))
            for knots, result in zip(both, refined, strict=True):
                knots[j] += (65536 * bit - result) * (256 - f) >> 7
                knots[j + 1] += (65536 * bit - result) * f >> 7
            for entry in entries:
                entry[0] += ((2**22 - 1) * bit - entry[0]) * (131072 // (2 * entry[1] + 3)) >> 16
                entry[1] = min(entry[1] + 1, 1023)
            for row, state in zip(rows, states[:6], strict=True):
                row[node] = int(NEXT[state, bit])
            partial, node = 2 * partial + bit, 2 * node + bit
        byte = partial - 256
        match, length = (match + 1, min(length + 1, 63)) if length and byte == out[match] else (match, 0)
        word = hashed(word + (byte | 32)) if ord("a") <= byte | 32 <= ord("z") else 0
        out += bytes([byte])
    return out


@pytest.mark.parametrize("decoder", [context, lpaq2])
def test_the_documented_decoder_reads_the_stream(decoder):
    noise = np.random.default_rng(0).bytes(250)
    data = b"Two words, two Words. " * 6 + noise + bytes(300) + noise
    fields = Fields(pack(data, decoder.__name__))
    assert fields.varint() == len(data)
    assert decoder(Bits(fields.rest()), len(data)) == data
