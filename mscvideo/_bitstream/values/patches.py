"""Sparse corrections that bring a lossy frame within an error bound."""

import struct

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.values.masks import MaskCoder
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError
from mscvideo._invalid import is_invalid

_EXACT = 0  # in place of a number of steps: the sample is stored as it is


def distance(first: np.ndarray, second: np.ndarray, inverse: bool) -> np.ndarray:
    """The error that a bound applies to. It is NaN or infinite where there is no measuring it."""
    with np.errstate(all="ignore"):
        if not inverse:
            gap = np.subtract(first, second, dtype=np.float64)
            return np.abs(gap, out=gap)
        return np.where(first == second, 0.0, np.abs(1 / first.astype(np.float64) - 1 / second.astype(np.float64)))


def encode(
    frame: np.ndarray,
    decoded: np.ndarray,
    hole_mask: np.ndarray,
    bound: float,
    inverse: bool,
    invalid: float | None = None,
) -> bytes:
    """Patch `decoded` in place, where a valid sample is off by more than `bound`, or has become special."""
    off = ~(distance(frame, decoded, inverse) <= bound) | is_invalid(decoded, invalid)
    off[hole_mask] = False
    if not off.any():
        return b""
    wanted, had = frame[off], decoded[off]
    whole = frame.dtype.kind == "u" and not inverse
    with np.errstate(all="ignore"):
        step = float(np.float32(2 * np.floor(bound) + 1 if whole else 1.99 * bound))
        gap = 1 / wanted.astype(np.float64) - 1 / had.astype(np.float64) if inverse else wanted - had.astype(np.float64)
        steps = np.rint(gap / step)
    steps = np.where(np.abs(steps) <= 127, steps, _EXACT).astype(np.int8)
    moved = _moved(had, steps, step, inverse)
    steps[~(distance(wanted, moved, inverse) <= bound) | is_invalid(moved, invalid)] = _EXACT
    decoded[off] = np.where(steps == _EXACT, wanted, moved)

    parts = MaskCoder().encode(off.reshape(len(off), -1), None), bytewise.pack(steps.tobytes(), "context")
    exact = wanted[steps == _EXACT].astype(frame.dtype.newbyteorder("<")).tobytes()
    head = struct.pack("<f", -step if inverse else step)
    return head + b"".join(varint(len(part)) + part for part in parts) + bytewise.pack(exact, "zstd")


def apply(data: bytes, decoded: np.ndarray) -> None:
    """Make the changes that `encode` made."""
    if not data:
        return
    fields = Fields(bytes(data))
    (step,) = struct.unpack("<f", fields.take(4))
    shape = len(decoded), decoded[0].size
    off = MaskCoder().decode(fields.take(fields.varint()), shape, None).reshape(decoded.shape)
    steps = _unpack(fields.take(fields.varint()), "context", np.dtype(np.int8), int(np.count_nonzero(off)))
    moved = _moved(decoded[off], steps, abs(step), step < 0)
    exact = steps == _EXACT
    moved[exact] = _unpack(fields.rest(), "zstd", decoded.dtype.newbyteorder("<"), int(np.count_nonzero(exact)))
    decoded[off] = moved


def _unpack(data: bytes, backend: str, dtype: np.dtype, count: int) -> np.ndarray:
    plain = bytewise.unpack(data, backend, count * dtype.itemsize)
    if len(plain) != count * dtype.itemsize:
        raise FormatError("a frame's patches do not match their mask")
    return np.frombuffer(plain, dtype)


def _moved(samples: np.ndarray, steps: np.ndarray, step: float, inverse: bool) -> np.ndarray:
    with np.errstate(all="ignore"):
        wide, change = samples.astype(np.float64), steps.astype(np.float64) * step
        wide = np.nan_to_num(1 / (1 / wide + change) if inverse else wide + change)
        if samples.dtype.kind == "u":
            wide = np.clip(np.rint(wide), 0, np.iinfo(samples.dtype).max)
        return wide.astype(samples.dtype)
