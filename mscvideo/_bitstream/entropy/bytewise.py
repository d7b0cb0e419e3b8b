"""Compresses a string of bytes with one of the entropy backends.

The result is the string's length and the coded bytes; or 0 and the string itself, unless that is longer.
"""

import numpy as np

from mscvideo._bitstream.entropy import low_order, lpaq2, zstd
from mscvideo._bitstream.entropy.carryless_coder import finish, is_at_end, new_coder
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError

_MODELS = {"context": low_order.code, "lpaq2": lpaq2.code}


def pack(data: bytes, backend: str) -> bytes:
    """The result is at most one byte longer than `data`."""
    if not data:
        return b""
    if backend == "zstd":
        coded = zstd.compress(data)
    else:
        packed = np.zeros(len(data), np.uint8)
        coder = new_coder(packed, decoding=False)
        _MODELS[backend](np.frombuffer(data, np.uint8).copy(), packed, coder)
        coded = finish(coder, packed)
    return min(b"\0" + data, varint(len(data)) + coded, key=len)


def unpack(data: bytes, backend: str, limit: int) -> bytes:
    """Undo `pack`. A result of more than `limit` bytes is refused before it is allocated."""
    if not data:
        return b""
    fields = Fields(bytes(data))
    length, coded = fields.varint(), fields.rest()
    if (length or len(coded)) > limit:
        raise FormatError("a packed stream is longer than its frame allows")
    if length == 0:
        return coded
    if backend == "zstd":
        return zstd.decompress(coded, length)
    plain, packed = np.zeros(length, np.uint8), np.frombuffer(coded, np.uint8).copy()
    coder = new_coder(packed, decoding=True)
    _MODELS[backend](plain, packed, coder)
    if not is_at_end(coder, packed):
        raise FormatError(f"a stream packed with {backend} is damaged")
    return plain.tobytes()
