"""The bytes of a Zarr chunk that is not one plain clip: a background value, and clips laid over parts of it.

docs/zarr.md has the layout.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np

from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError

MAGIC = b"MSCZ"
_VERSION = 1


class Layer(NamedTuple):
    axes: list[np.ndarray]  # for each axis of the chunk, which of its positions the layer covers
    clip: bytes
    hidden: np.ndarray | None = None  # of the layer's own shape: samples at which the earlier ones show through

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(axis.sum()) for axis in self.axes)

    @property
    def region(self) -> tuple[np.ndarray, ...]:
        """Its index into the chunk."""
        return np.ix_(*self.axes)


class Layers(NamedTuple):
    shape: tuple[int, ...]
    background: np.ndarray  # one sample, in the chunk's dtype
    layers: list[Layer]

    def pack(self) -> bytes:
        dtype = self.background.dtype.newbyteorder("<")
        parts = [MAGIC, bytes([_VERSION]), _counted(dtype.name.encode()), self.background.astype(dtype).tobytes()]
        parts += map(varint, [len(self.shape), *self.shape, len(self.layers)])
        for axes, clip, hidden in self.layers:
            flags = np.concatenate([*axes, *([] if hidden is None else [hidden.ravel()])])
            parts += [
                bytes([hidden is not None]),
                _counted(zlib.compress(np.packbits(flags).tobytes())),
                _counted(clip),
            ]
        data = b"".join(parts)
        return data + _checksum(data)

    @classmethod
    def parse(cls, data: bytes) -> "Layers":
        if data[-4:] != _checksum(data[:-4]):
            raise FormatError("the chunk is damaged or cut off")
        fields = Fields(data[len(MAGIC) : -4])
        if (version := fields.byte()) != _VERSION:
            raise FormatError(f"version {version} of a chunk's layers is unknown to this release")
        try:
            dtype = np.dtype(fields.take(fields.varint()).decode())
            if dtype.kind not in "uif":
                raise ValueError
            background = np.frombuffer(fields.take(dtype.itemsize), dtype.newbyteorder("<")).astype(dtype).reshape(())
            shape = tuple(fields.varint() for _ in range(fields.varint(64)))
            return cls(shape, background, [_parse_layer(fields, shape) for _ in range(fields.varint())])
        except (TypeError, ValueError, OverflowError, zlib.error):
            raise FormatError("the chunk's layers are malformed") from None


def _parse_layer(fields: Fields, shape: tuple[int, ...]) -> Layer:
    has_hidden, packed = fields.byte(), fields.take(fields.varint())
    most = (sum(shape) + math.prod(shape)) // 8 + 1
    flags = np.unpackbits(np.frombuffer(zlib.decompressobj().decompress(packed, most), np.uint8)).view(bool)
    if len(flags) < sum(shape):
        raise ValueError
    *axes, rest = np.split(flags, np.cumsum(shape))
    layer = Layer(axes, fields.take(fields.varint()))
    return layer._replace(hidden=rest[: math.prod(layer.shape)].reshape(layer.shape)) if has_hidden else layer


def _counted(data: bytes) -> bytes:
    return varint(len(data)) + data


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")
