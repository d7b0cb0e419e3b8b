"""The map between samples and the fixed-point codes that operators work on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mscvideo._container.fields import Fields
from mscvideo._errors import FormatError
from mscvideo._jit.kernel import kernel

CODE_BITS = 22


@dataclass(frozen=True)
class Scale:
    """Codes run from 0 to `top` over the valid samples' range, evenly in the value or in its inverse."""

    dtype: np.dtype
    low: float
    high: float
    inverse: bool = False
    gap: float | None = None  # a hole value between low and high, which no valid sample may become

    @classmethod
    def around(
        cls, frames: Sequence[np.ndarray], specials: Sequence[np.ndarray], inverse: bool, invalid: float | None
    ) -> "Scale":
        valid = [
            frame[~hole_mask] if hole_mask.any() else frame for frame, hole_mask in zip(frames, specials, strict=True)
        ]
        low = min((float(values.min()) for values in valid if values.size), default=1.0)
        high = max((float(values.max()) for values in valid if values.size), default=1.0)
        return cls(
            frames[0].dtype, low, high, inverse, invalid if invalid is not None and low < invalid < high else None
        )

    def pack(self) -> bytes:
        numbers = [self.low, self.high] + ([] if self.gap is None else [self.gap])
        return np.array(numbers, self.dtype.newbyteorder("<")).tobytes()

    @classmethod
    def unpack(cls, fields: Fields, dtype: np.dtype, inverse: bool, has_gap: bool) -> "Scale":
        numbers = np.frombuffer(fields.take((2 + has_gap) * dtype.itemsize), dtype.newbyteorder("<")).tolist()
        scale = cls(dtype, numbers[0], numbers[1], inverse, numbers[2] if has_gap else None)
        if not scale.usable:
            raise FormatError("a packet's range of values is impossible")
        return scale

    @property
    def usable(self) -> bool:
        if not -1e30 < self.low <= self.high < 1e30 or (self.inverse and self.low < 1e-30):
            return False
        return self.gap is None or self.low < self.gap < self.high

    @property
    def origin(self) -> float:
        return 1 / self.high if self.inverse else self.low

    @property
    def span(self) -> float:
        return (1 / self.low if self.inverse else self.high) - self.origin

    @cached_property
    def unit(self) -> float:
        """What one code is worth: a power of two, so that whole numbers have whole codes."""
        return math.ldexp(1.0, max(math.frexp(self.span)[1], -100) - CODE_BITS)

    @property
    def top(self) -> int:
        return math.ceil(self.span / self.unit)

    def planes(self, frame: np.ndarray, hole_mask: np.ndarray) -> np.ndarray:
        """Unrounded codes, as float32 (channels, height, width). Special pixels become 0."""
        samples = frame.reshape(*hole_mask.shape, -1)
        planes = np.empty((samples.shape[2], *hole_mask.shape), np.float32)
        _to_codes(_computable(samples), hole_mask, self.origin, 1 / self.unit, self.inverse, planes)
        return planes

    def samples(self, codes: np.ndarray, out: np.ndarray) -> None:
        """Fill a frame from int32 codes (channels, height, width)."""
        samples = out.reshape(*codes.shape[1:], -1)
        if self.dtype.kind == "u" and not self.inverse:
            _to_integers(codes[0], int(self.low), int(self.high), 1 - math.frexp(self.unit)[1], samples, 0)
            if len(codes) > 1:
                _to_integers(codes[1], int(self.low), int(self.high), 1 - math.frexp(self.unit)[1], samples, 1)
        else:
            wide = np.empty(samples.shape, np.float32) if self.dtype == np.float16 else samples
            rounding = 0.5 if self.dtype.kind == "u" else 0.0
            _to_samples(codes, self.origin, self.unit, self.inverse, float(self.low), float(self.high), rounding, wide)
            if wide is not samples:
                samples[...] = wide
        # A half float's largest value is a far marker in wider floats too.
        markers = (-65504.0, 65504.0) if self.dtype.kind == "f" else ()
        for taken in (self.gap, *markers):
            if taken is not None and self.low < taken < self.high:
                value = self.dtype.type(taken)
                out[out == value] = (
                    value + 1 if self.dtype.kind == "u" else np.nextafter(value, self.dtype.type(np.inf))
                )

    def convert(self, codes: np.ndarray, other: "Scale") -> np.ndarray:
        """Another scale's codes, in this one."""
        if other == self:
            return codes
        values = (codes * other.unit + (other.origin - self.origin)) / self.unit
        return np.rint(np.clip(values, 0, self.top)).astype(np.int32)

    def error(
        self, frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, inverse: bool
    ) -> tuple[float, float]:
        """The summed squared error and the worst error over valid samples, of their inverses if asked."""
        shape = (hole_mask.shape[0], -1)
        mask = hole_mask if frame.size == hole_mask.size else np.repeat(hole_mask, 2, axis=1)
        sums = np.zeros((2, mask.shape[1]))
        _add_errors(_computable(frame).reshape(shape), _computable(decoded).reshape(shape), mask, inverse, sums)
        return math.fsum(sums[0].tolist()), float(sums[1].max())


def _computable(samples: np.ndarray) -> np.ndarray:
    return samples.astype(np.float32) if samples.dtype == np.float16 else samples


@kernel
def _to_codes(
    samples: np.ndarray, hole_mask: np.ndarray, origin: float, gain: float, inverse: bool, planes: np.ndarray
) -> None:
    height, width, channels = samples.shape
    for channel in range(channels):
        for y in range(height):
            row, holes, out = samples[y], hole_mask[y], planes[channel, y]
            for x in range(width):
                value = np.float64(row[x, channel])
                out[x] = 0.0 if holes[x] else ((1 / value if inverse else value) - origin) * gain


@kernel
def _to_integers(codes: np.ndarray, low: int, high: int, shift: int, samples: np.ndarray, channel: int) -> None:
    half, least, most = np.int32(1 << shift - 1), np.int32(low), np.int32(high)
    for y in range(codes.shape[0]):
        row, out = codes[y], samples[y]
        for x in range(len(row)):
            out[x, channel] = min(max(np.int32((np.int32(row[x] + half) >> np.int32(shift)) + least), least), most)


@kernel
def _to_samples(
    codes: np.ndarray, origin: float, unit: float, inverse: bool, low: float, high: float, half: float, out: np.ndarray
) -> None:
    for channel in range(len(codes)):
        for y in range(codes.shape[1]):
            row, samples = codes[channel, y], out[y]
            for x in range(len(row)):
                value = origin + row[x] * unit
                samples[x, channel] = min(max(1 / value if inverse else value, low), high) + half


@kernel
def _add_errors(frame: np.ndarray, decoded: np.ndarray, hole_mask: np.ndarray, inverse: bool, sums: np.ndarray) -> None:
    squares, worst = sums[0], sums[1]
    for y in range(frame.shape[0]):
        row, other, holes = frame[y], decoded[y], hole_mask[y]
        for x in range(len(row)):
            a, b = np.float64(row[x]), np.float64(other[x])
            error = 0.0 if holes[x] else abs(1 / a - 1 / b if inverse else a - b)
            squares[x] += error * error
            worst[x] = max(worst[x], error)
