"""Value maps, which say what sample each integer code stands for, and their syntax."""

import struct
from dataclasses import dataclass

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.predictive.lookups import look_up
from mscvideo._bitstream.values.domain import Domain
from mscvideo._container.fields import Fields, signed_varint, varint
from mscvideo._errors import FormatError
from mscvideo._jit.kernel import short_kernel
from mscvideo._jit.scalars import u64

MAX_ENTRIES = 1 << 16  # of a table
KEEP, LIST, EXTEND, RANGE, LATTICE, ORDINAL = range(6)  # a record's tag: how its map is stored
_ZSTD = 5  # from version 2, added to LIST or EXTEND if the keys are packed with that backend
_LONG_LIST = 256  # keys
_DOMAIN_FLAGS, _HALVES = (0, 1, 4), 2  # a lattice's flags


def from_keys(keys: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A sample's *key* is an unsigned integer that sorts as the sample does, with -0.0 just before 0.0."""
    keys = keys.astype(f"u{dtype.itemsize}", copy=False)
    if dtype.kind == "u":
        return keys
    signed = keys.view(f"i{dtype.itemsize}")
    return (signed ^ (~signed >> (8 * dtype.itemsize - 1) | np.iinfo(signed.dtype).min)).view(dtype)


@dataclass(frozen=True, eq=False)
class Table:
    """A code is an index into a sorted list of keys."""

    keys: np.ndarray
    progression: tuple[int, int, int] | None = None  # first, step and last, if that is how the keys are stored

    @classmethod
    def regular(cls, first: int, step: int, last: int, dtype: np.dtype) -> "Table":
        keys = np.append(np.arange(first, last, step), last).astype(f"u{dtype.itemsize}")
        return cls(keys, (first, step, last))


@dataclass(frozen=True)
class Lattice:
    """A uniform quantiser: a code is a number of steps."""

    step: float
    domain: Domain
    halves: bool  # half a step is added, so that no code stands for 0


@dataclass(frozen=True)
class Ordinal:
    """A code is the top 32 bits of a float's key, less 2**31."""


Map = Table | Lattice | Ordinal


def is_logarithmic(map_: Map) -> bool:
    return isinstance(map_, Lattice) and map_.domain == Domain.LOG


def code_range(map_: Map) -> tuple[int, int]:
    """The lowest and the highest code."""
    return (0, len(map_.keys) - 1) if isinstance(map_, Table) else (-(1 << 31), (1 << 31) - 1)


def samples_of(map_: Map, codes: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """What the codes stand for. With an ordinal map, a float64's low 32 bits are left for the caller to set."""
    if isinstance(map_, Table):
        return from_keys(look_up(map_.keys, codes), dtype)
    if isinstance(map_, Ordinal):
        return from_keys((codes.astype(np.int64) + (1 << 31)) << 8 * (dtype.itemsize - 4), dtype)
    with np.errstate(all="ignore"):
        return map_.domain.to_values((codes + 0.5 * map_.halves) * map_.step).astype(dtype)


def _write_keys(tag: int, keys: np.ndarray, spare_bytes: int) -> tuple[int, bytes]:
    """The first key, then the second differences, packed."""
    gaps = np.diff(keys.astype(np.uint64), prepend=np.uint64(keys[0]))
    changes = b"".join(map(signed_varint, np.diff(gaps).view(np.int64).tolist()))  # modulo 2**64, to fit a varint
    packed = bytewise.pack(changes, "context")
    if (
        spare_bytes
        and len(keys) >= _LONG_LIST
        and len(quick := bytewise.pack(changes, "zstd")) <= len(packed) + spare_bytes
    ):
        tag, packed = tag + _ZSTD, quick
    return tag, varint(int(keys[0])) + varint(len(packed)) + packed


def write(map_: Map, before: Map | None, spare_bytes: int) -> tuple[int, bytes]:
    """A record's tag, and the bytes that start its samples stream. `before` is the parent's map.

    A long list of keys may take `spare_bytes` more, in a form that is far quicker to read.
    """
    if map_ == before:
        return KEEP, b""
    if isinstance(map_, Ordinal):
        return ORDINAL, b""
    if isinstance(map_, Lattice):
        return LATTICE, struct.pack("<Bd", _DOMAIN_FLAGS[map_.domain] | _HALVES * map_.halves, map_.step)
    if map_.progression:
        return RANGE, b"".join(map(varint, map_.progression))
    if isinstance(before, Table):
        added = np.setdiff1d(map_.keys, before.keys, assume_unique=True)
        if len(added) + len(before.keys) == len(map_.keys):
            return _write_keys(EXTEND, added, spare_bytes) if len(added) else (KEEP, b"")
    return _write_keys(LIST, map_.keys, spare_bytes)


def read(tag: int, fields: Fields, before: Map | None, dtype: np.dtype, version: int) -> Map:
    """Undo `write`."""
    wide, backend = dtype.itemsize > 2, "context"
    if tag - _ZSTD in (LIST, EXTEND) and version >= 2:
        tag, backend = tag - _ZSTD, "zstd"
    if tag == KEEP and before is not None:
        return before
    if tag == LIST:
        return Table(_read_keys(fields, dtype, backend))
    if tag == EXTEND and isinstance(before, Table):
        keys = np.union1d(before.keys, _read_keys(fields, dtype, backend))
        if len(keys) <= MAX_ENTRIES:
            return Table(keys)
    if tag == RANGE and not wide:
        first, step, last = (fields.varint(256**dtype.itemsize - 1) for _ in range(3))
        if step:
            return Table.regular(first, step, last, dtype)
    if tag == LATTICE and wide:
        flags, size = struct.unpack("<Bd", fields.take(9))
        known = _DOMAIN_FLAGS if version >= 2 else _DOMAIN_FLAGS[: Domain.LOG]
        if flags & ~_HALVES in known and 0 < size < np.inf:
            return Lattice(size, Domain(known.index(flags & ~_HALVES)), bool(flags & _HALVES))
    if tag == ORDINAL and wide:
        return Ordinal()
    raise FormatError("a frame's value map is damaged, or of an unknown kind")


def _read_keys(fields: Fields, dtype: np.dtype, backend: str) -> np.ndarray:
    first = fields.varint()
    data = bytewise.unpack(fields.take(fields.varint()), backend, MAX_ENTRIES * (dtype.itemsize + 2))
    keys = np.empty(min(len(data) + 1, MAX_ENTRIES), np.uint64)
    keys[0] = first
    count = _add_up_keys(np.frombuffer(bytearray(data), np.uint8), keys)
    if not count or int(keys[count - 1]) >> 8 * dtype.itemsize:
        raise FormatError("a frame's table of values is damaged")
    return keys[:count].astype(f"u{dtype.itemsize}")


@short_kernel
def _add_up_keys(data: np.ndarray, keys: np.ndarray) -> int:
    """From signed varints of the second differences, whose sums wrap at 2^64. Returns the keys' number, or 0 if bad."""
    count, shift, one = 1, 0, u64(1)
    gap = folded = u64(0)
    for byte in data:
        if count == len(keys) or (shift == 63 and byte > 1):
            return 0
        folded, shift = folded | u64(byte & 127) << u64(shift), shift + 7
        if byte < 128:
            gap += ~(folded >> one) if folded & one else folded >> one
            keys[count] = keys[count - 1] + gap
            if keys[count] <= keys[count - 1]:
                return 0
            count, shift, folded = count + 1, 0, u64(0)
    return 0 if shift else count
