"""Lets a plain decoder make its decisions up, and writes the stream that gives them."""

from plain_symbols import ContextReader


class Recorder(ContextReader):
    """Takes each bit from `invent`, which a subclass defines."""

    def __init__(self, model):
        super().__init__(b"", model)
        self.length = 4

    def bit(self, p):
        split, b = self.range * (65536 - p) >> 16, int(self.invent())
        self.low, self.range = self.low + b * split, self.range - split if b else split
        while self.range < 2**24:
            self.low, self.range, self.length = self.low << 8, self.range << 8, self.length + 1
        return b

    def stream(self):
        return self.low.to_bytes(self.length)
