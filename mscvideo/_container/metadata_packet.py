"""The body of the metadata packet: keyed entries. A reader skips the keys that it does not know."""

import json
import struct
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError
from mscvideo._metadata import KINDS, RANGES, Metadata, known


class _Type(NamedTuple):
    pack: Callable[[Any], bytes]
    parse: Callable[[bytes], Any]


def _one_of(names: tuple[str, ...]) -> _Type:
    return _Type(lambda name: varint(names.index(name)), lambda data: dict(enumerate(names)).get(Fields(data).varint()))


def _matrices(size: int) -> _Type:
    """A byte that says whether there is a matrix for each frame, then the matrices as doubles."""
    return _Type(
        lambda matrices: bytes([matrices.ndim == 3]) + matrices.astype("<f8").tobytes(),
        lambda data: np.frombuffer(data[1:], "<f8").reshape((-1, size, size) if data[0] else (size, size)),
    )


def _fraction(data: bytes) -> Fraction:
    fields = Fields(data)
    return Fraction(fields.varint(), fields.varint())


_REAL = _Type(struct.Struct("<d").pack, lambda data: struct.unpack("<d", data)[0])

# An entry's position is its key, so new entries go at the end.
_ENTRIES = {
    "kind": _one_of(KINDS),
    "unit": _REAL,
    "near": _REAL,
    "far": _REAL,
    "baseline": _REAL,
    "intrinsics": _matrices(3),
    "poses": _matrices(4),
    "frame_rate": _Type(lambda rate: varint(rate.numerator) + varint(rate.denominator), _fraction),
    "bits": _Type(varint, lambda data: Fields(data).varint()),
    "color_range": _one_of(RANGES),
    "invalid": _REAL,
    "extra": _Type(lambda extra: json.dumps(extra, separators=(",", ":"), sort_keys=True).encode(), json.loads),
}


def pack(metadata: Metadata) -> bytes:
    given = known(metadata)
    values = {
        key: kind.pack(getattr(metadata, name)) for key, (name, kind) in enumerate(_ENTRIES.items()) if name in given
    }
    return b"".join(varint(key) + varint(len(value)) + value for key, value in values.items())


def parse(body: bytes) -> Metadata:
    fields, values = Fields(body), {}
    while fields.position < len(body):
        key = fields.varint()
        values[key] = fields.take(fields.varint())
    try:
        return Metadata(
            **{name: kind.parse(values[key]) for key, (name, kind) in enumerate(_ENTRIES.items()) if key in values}
        )
    except (ValueError, IndexError, ZeroDivisionError, RecursionError, struct.error) as error:
        raise FormatError(f"an entry is malformed: {error}") from None
