"""Patches: sparse corrections that bring a lossy frame within an error bound."""

import struct

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.masks import MaskCoder
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError

EXACT = 0  # in place of a number of steps: the sample is stored as it is


def write(patched: np.ndarray, step: float, domain: Domain, steps: np.ndarray, exact: np.ndarray) -> bytes:
    """`patched` marks the samples, `steps` holds an int8 for each, and `exact` the samples whose steps are EXACT."""
    parts = MaskCoder().encode(patched.reshape(len(patched), -1), None), bytewise.pack(steps.tobytes(), "context")
    stored = exact.astype(exact.dtype.newbyteorder("<")).tobytes()
    head = struct.pack("<f", -step if domain == Domain.INVERSE else step)
    return head + b"".join(varint(len(part)) + part for part in parts) + bytewise.pack(stored, "zstd")


def apply(data: bytes, decoded: np.ndarray, logarithmic: bool = False) -> None:
    """Read the patches, and change a decoded frame in place. `logarithmic` says that its codes are."""
    if not data:
        return
    fields = Fields(bytes(data))
    (step,) = struct.unpack("<f", fields.take(4))
    shape = len(decoded), decoded[0].size
    patched = MaskCoder().decode(fields.take(fields.varint()), shape, None).reshape(decoded.shape)
    steps = _unpack(fields.take(fields.varint()), "context", np.dtype(np.int8), int(np.count_nonzero(patched)))
    domain = Domain.LOG if logarithmic else Domain.INVERSE if step < 0 else Domain.LINEAR
    moved = stepped(decoded[patched], steps, abs(step), domain)
    exact = steps == EXACT
    moved[exact] = _unpack(fields.rest(), "zstd", decoded.dtype.newbyteorder("<"), int(np.count_nonzero(exact)))
    decoded[patched] = moved


def _unpack(data: bytes, backend: str, dtype: np.dtype, count: int) -> np.ndarray:
    plain = bytewise.unpack(data, backend, count * dtype.itemsize)
    if len(plain) != count * dtype.itemsize:
        raise FormatError("a frame's patches do not match their mask")
    return np.frombuffer(plain, dtype)


def stepped(samples: np.ndarray, steps: np.ndarray, step: float, domain: Domain) -> np.ndarray:
    """The samples, each moved by its number of steps in the domain."""
    with np.errstate(all="ignore"):
        wide, change = samples.astype(np.float64), steps.astype(np.float64) * step
        if domain == Domain.LOG:
            wide = np.nan_to_num(wide * domain.to_values(change))
        else:
            wide = np.nan_to_num(1 / (1 / wide + change) if domain == Domain.INVERSE else wide + change)
        if samples.dtype.kind == "u":
            wide = np.clip(np.rint(wide), 0, np.iinfo(samples.dtype).max)
        return wide.astype(samples.dtype)
