"""Symbols under each entropy backend, and the context models: docs/spec/symbols.md."""

import itertools

import numpy as np
from plain_notation import clip, octave

from mscvideo._bitstream.entropy import bytewise

HAS_MOTION, HAS_WEIGHTS, WEIGHTS, HAS_EDGE_FILTER, EDGE_TAPS, HAS_TRANSFORM, DEBLOCKING_MODE, DEBLOCKING_TAPS = range(8)


class Parts:
    """Assigns a model's rows to its parts, in order."""

    def __init__(self, rows=0):
        self.rows = rows

    def heads(self, n):
        self.rows += n
        return self.rows - n

    def counters(self, n):
        return 16 * self.heads((n + 15) // 16)

    def group(self, *sizes):
        return [range(self.heads(size), self.rows) for size in sizes]


def pick(group, *values):
    """The rows that a feature group's values pick."""
    assert min(values) >= 0
    return [rows[value] for rows, value in zip(group, values, strict=True)]


LISTS = Parts()
LIST_HEADS, LIST = LISTS.heads(22), LISTS.group(8, 18, 20, 144)

ODDS = itertools.accumulate(range(704), lambda o, _: o * 1.0157477085866857, initial=1.0)
SQUASH = [round(65536 * o / (1 + o)) for o in ODDS]


def squash(k):
    return SQUASH[k] if k >= 0 else 65536 - SQUASH[-k]


def mul(a, f):
    return (a.astype(np.int32) * f + 2**14 >> 15).astype(np.int16)


class Reader:
    """What the backends share. The decisions of a symbol are read inside `with reader.symbol(rows)`."""

    def __init__(self, data):
        self.bytes = itertools.chain(data, itertools.repeat(0))

    def symbol(self, rows):
        self.rows = rows
        return self

    def __enter__(self):
        pass

    def __exit__(self, *_):
        pass

    def list(self, topic, n):
        numbers, last = [], 0
        for i in range(n):
            with self.symbol(pick(LIST, topic, i, octave(abs(last), 9) + 10 * (last < 0), 18 * topic + i)):
                last = self.wide(LIST_HEADS)
            numbers.append(last)
        return numbers

    def one(self, topic):
        return self.list(topic, 1)[0]


class ByteReader(Reader):
    is_byte_stream = True

    def varint(self):
        value = 0
        for i in range(6):
            byte = next(self.bytes)
            value |= (byte & 127) << 7 * i
            if byte < 128:
                break
        return value

    def flag(self, _):
        return int(self.varint() != 0)

    def wide(self, *_):
        value = self.varint() & 0xFFFFFFFF
        return -(value + 1 >> 1) if value & 1 else value >> 1

    small, rare = wide, flag


class ContextReader(Reader):
    is_byte_stream = False

    def __init__(self, data, model):
        super().__init__(data)
        self.model, self.counters = model, model.reshape(-1, 2)
        self.low, self.range = int.from_bytes(bytes(itertools.islice(self.bytes, 4)), "big"), 2**32

    def bit(self, p):
        split = self.range * (65536 - p) >> 16
        b = int(self.low >= split)
        self.low, self.range = (self.low - split, self.range - split) if b else (self.low, split)
        while self.range < 2**24:
            self.low, self.range = (self.low << 8 | next(self.bytes)) & 0xFFFFFFFF, self.range << 8
        return b

    def raw(self, n):
        return sum(self.bit(32768) << i for i in reversed(range(n)))

    def __enter__(self):
        self.hidden = np.maximum(self.model[self.rows].sum(0, np.int16), 0).astype(np.int32)
        self.gradient = np.zeros(32, np.int16)

    def __exit__(self, *_):
        self.model[self.rows] += mul(self.gradient * (self.hidden > 0), 330)

    def flag(self, h):
        head = self.model[h]
        p = squash(clip(int((self.hidden * head).sum(dtype=np.int32)) >> 17, -704, 704))
        b = self.bit(p)
        error = 65536 * b - p
        if abs(error) > 200:
            self.gradient += mul(head, error >> 2)
            head += mul(self.hidden, error * 200 >> 14)
        return b

    def rare(self, counter):
        ones, seen = self.counters[counter].tolist()
        b = self.bit(max((ones + 6 << 12) // (seen + 4), 1))
        ones, seen = ones + 16 * b, seen + 1
        if seen == 32767 or ones > 1000:
            ones, seen = ones >> 1, seen + 1 >> 1
        self.counters[counter] = ones, seen
        return b

    def small(self, h, can_be_zero):
        if can_be_zero and not self.flag(h):
            return 0
        negative, size = self.flag(h + 1), 1
        while size <= 10 and self.flag(h + 2 * size + negative):
            size += 1
        if size > 10:
            n = 0
            while n < 30 and self.flag(h + 22 + min(n, 11)):
                n += 1
            size = 10 + (1 << n) + self.raw(n)
        return -size if negative else size

    def wide(self, h):
        if not self.flag(h):
            return 0
        negative, n, size = self.flag(h + 1), 0, 1
        while n < 30 and self.flag(h + 2 + min(n, 15)):
            n += 1
        if n:
            size = 2 + self.flag(h + 17 + min(n, 4))
            size = size << n - 1 | self.raw(n - 1)
        return -size if negative else size


def open_stream(data, backend, model):
    return ContextReader(data, model) if backend == "context" else ByteReader(bytewise.unpack(data, backend, 2**24))
