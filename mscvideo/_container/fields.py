"""Variable-length integers, and a bounds-checked reader of byte fields."""

import numpy as np

from mscvideo._errors import FormatError


def varint(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that more follow."""
    out = bytearray()
    while value > 127:
        out.append(value & 127 | 128)
        value >>= 7
    return bytes([*out, value])


def signed_varint(value: int) -> bytes:
    return varint(2 * value if value >= 0 else -2 * value - 1)


def varints(data: bytes) -> np.ndarray:
    """All the numbers in a run of them, as uint64. For a long run, this is far quicker than `Fields`."""
    octets = np.frombuffer(data, np.uint8)
    if len(data) and data[-1] > 127:
        raise FormatError("a field runs past the end of its packet")
    ends = np.flatnonzero(octets < 128)
    values, places, at = octets[ends].astype(np.uint64), np.arange(len(ends)), ends
    for length in range(1, 11):  # each number grows from its last byte; before the first lies the run's last
        longer = np.flatnonzero(octets[at - 1] > 127)
        if not len(longer):
            return values
        places, at = places[longer], at[longer] - 1
        if length >= 9 and (values[places] >> 57).any():
            break
        values[places] = values[places] << 7 | octets[at] & 127
    raise FormatError("a number in the stream is out of range")


class Fields:
    """Reads fields from bytes, in order."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0

    def take(self, count: int) -> bytes:
        if count > len(self.data) - self.position:
            raise FormatError("a field runs past the end of its packet")
        self.position += count
        return self.data[self.position - count : self.position]

    def rest(self) -> bytes:
        return self.take(len(self.data) - self.position)

    def byte(self) -> int:
        if self.position >= len(self.data):
            raise FormatError("a field runs past the end of its packet")
        self.position += 1
        return self.data[self.position - 1]

    def varint(self, limit: int = 2**64 - 1) -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = self.byte()
            value |= (byte & 127) << shift
            if byte < 128 and value <= limit:
                return value
            if byte < 128:
                break
        raise FormatError("a number in the stream is out of range")

    def signed_varint(self) -> int:
        value = self.varint()
        return -(value + 1) // 2 if value & 1 else value // 2
