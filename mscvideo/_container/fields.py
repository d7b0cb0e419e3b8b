"""Variable-length integers, and a bounds-checked reader of byte fields."""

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
        return self.take(1)[0]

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
