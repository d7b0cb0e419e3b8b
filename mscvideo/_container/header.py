"""The twelve bytes that open a file, and the format's limits."""

import binascii
import functools
import struct
from typing import NamedTuple

import numpy as np

from mscvideo._container.damage import DamageError
from mscvideo._container.records import Layout
from mscvideo._errors import FormatError

MAGIC = b"MSCV"
VERSIONS = (1, 2)  # those that this release reads; it writes the last
SIZE = 12
MAX_SIDE = 16384
MAX_GROUP_SAMPLES = 2**31
DTYPES = tuple(np.dtype(name) for name in ("uint8", "uint16", "float16", "float32", "float64"))

_FIELDS = struct.Struct("<4sBBHH")
_DTYPE, _FLOW, _LOSSLESS, _ZERO_IS_HOLE, _METADATA, _RESERVED = 0x07, 0x08, 0x10, 0x20, 0x40, 0x80


class Header(NamedTuple):
    layout: Layout
    lossless: bool
    zero_is_hole: bool
    has_metadata: bool
    version: int = VERSIONS[-1]

    def pack(self) -> bytes:
        height, width, channels, dtype = self.layout
        flags = DTYPES.index(dtype) | _FLOW * (channels == 2) | _LOSSLESS * self.lossless
        flags |= _ZERO_IS_HOLE * self.zero_is_hole | _METADATA * self.has_metadata
        fields = _FIELDS.pack(MAGIC, self.version, flags, width, height)
        return fields + _checksum(fields)

    @classmethod
    @functools.lru_cache(16)  # a data set's files mostly share one
    def parse(cls, data: bytes) -> "Header":
        if not data or not MAGIC.startswith(data[:4]):
            raise FormatError("not a .mscv stream: " + ("it does not begin with MSCV" if data else "it is empty"))
        if len(data) < SIZE:
            raise FormatError("cut off in the header: all frames are missing")
        _, version, flags, width, height = _FIELDS.unpack_from(data)
        if version not in VERSIONS:
            doubt = "" if intact(data) else ", or the header is damaged and all frames are hit"
            error = DamageError if doubt else FormatError
            known = " and ".join(map(str, VERSIONS))
            raise error(f"format version {version} is unknown to this release, which reads {known}{doubt}")
        if not intact(data):
            raise DamageError("the header is damaged: all frames are hit")
        if flags & _RESERVED or flags & _DTYPE >= len(DTYPES):
            raise FormatError(f"sample type {flags:#04x} is unknown to this release")
        if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE):
            raise FormatError(f"the header claims frames of {width}x{height}; a side is 1 to {MAX_SIDE} pixels")
        layout = Layout(height, width, 2 if flags & _FLOW else 1, DTYPES[flags & _DTYPE])
        return cls(layout, bool(flags & _LOSSLESS), bool(flags & _ZERO_IS_HOLE), bool(flags & _METADATA), version)


def version_of(data: bytes) -> int:
    return data[len(MAGIC)]


def intact(data: bytes) -> bool:
    return len(data) == SIZE and data[-2:] == _checksum(data[:-2])


def repaired(data: bytes) -> bytes:
    """The intact header that is one flipped bit away, if there is one; else `data`."""
    value = int.from_bytes(data)
    guesses = ((value ^ 1 << bit).to_bytes(SIZE) for bit in range(8 * SIZE))
    return next((guess for guess in guesses if guess.startswith(MAGIC) and intact(guess)), data)


def most_frames(layout: Layout) -> int:
    """The longest group that the format allows."""
    return MAX_GROUP_SAMPLES // (layout.height * layout.width * layout.channels)


def _checksum(data: bytes) -> bytes:
    return binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "little")
