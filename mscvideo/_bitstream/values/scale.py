"""The value scale: how the fixed-point codes that operators work on become samples."""

import math
import struct
from dataclasses import dataclass

import numpy as np

from mscvideo._bitstream.values.domain import LN2, LOG2_E, Domain, exp_row, short_exp2
from mscvideo._container.fields import Fields
from mscvideo._errors import FormatError
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.fork import cached_property
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import shift_right

CODE_BITS = 22
MIN_SPAN_EXPONENT = -100  # a smaller span gets no finer codes


@dataclass(frozen=True)
class Scale:
    """Codes run from 0 to `max_code` over the valid samples' range, evenly spaced in the domain."""

    dtype: np.dtype
    low: float
    high: float
    domain: Domain = Domain.LINEAR
    gap: float | None = None  # a hole value between low and high, which no valid sample may become

    def pack(self) -> bytes:
        numbers = [self.low, self.high] + ([] if self.gap is None else [self.gap])
        return np.array(numbers, self.dtype.newbyteorder("<")).tobytes()

    @classmethod
    def unpack(cls, fields: Fields, dtype: np.dtype, domain: Domain, has_gap: bool) -> "Scale":
        numbers = struct.unpack(f"<{2 + has_gap}{dtype.char}", fields.take((2 + has_gap) * dtype.itemsize))
        scale = cls(dtype, numbers[0], numbers[1], domain, numbers[2] if has_gap else None)
        if not scale.usable:
            raise FormatError("a packet's range of values is impossible")
        return scale

    @property
    def usable(self) -> bool:
        """Whether a packet may state this scale."""
        if not -1e30 < self.low <= self.high < 1e30 or (self.domain != Domain.LINEAR and self.low < 1e-30):
            return False
        return self.gap is None or self.low < self.gap < self.high

    @cached_property
    def origin(self) -> float:
        """Where code 0 lies in the domain."""
        if self.domain == Domain.LOG:  # whole octaves, which need no logarithm
            return (math.frexp(self.low)[1] - 1) * LN2
        return 1 / self.high if self.domain == Domain.INVERSE else self.low

    @property
    def span(self) -> float:
        if self.domain == Domain.LOG:
            return math.frexp(self.high)[1] * LN2 - self.origin
        return (1 / self.low if self.domain == Domain.INVERSE else self.high) - self.origin

    @cached_property
    def unit(self) -> float:
        """The value of one code. It is a power of two, so that whole numbers have whole codes."""
        return math.ldexp(1.0, max(math.frexp(self.span)[1], MIN_SPAN_EXPONENT) - CODE_BITS)

    @cached_property
    def max_code(self) -> int:
        return math.ceil(self.span / self.unit)

    def samples(self, codes: np.ndarray, out: np.ndarray) -> None:
        """Fill a frame from int32 codes (channels, height, width)."""
        samples = out.reshape(*codes.shape[1:], -1)
        if self.dtype.kind == "u" and self.domain == Domain.LINEAR:
            shift = 1 - math.frexp(self.unit)[1]
            for channel in range(len(codes)):  # a lone channel is contiguous, and so gets vectorised code
                _to_integers(codes[channel], int(self.low), int(self.high), shift, samples[..., channel])
        elif self.dtype.kind == "u" and self.domain == Domain.LOG:
            octaves, first = self.unit * LOG2_E, math.frexp(self.low)[1] - 1
            for channel in range(len(codes)):
                _exp_to_integers(codes[channel], int(self.low), int(self.high), octaves, first, samples[..., channel])
        else:
            wide = np.empty(samples.shape, np.float32) if self.dtype == np.float16 else samples
            rounding = 0.5 if self.dtype.kind == "u" else 0.0
            low, high, domain = float(self.low), float(self.high), int(self.domain)
            scratch = aligned.empty((2, codes.shape[2]), np.float64)
            _to_samples(codes, self.origin, self.unit, domain, low, high, rounding, scratch, wide)
            if wide is not samples:
                samples[...] = wide
        # No valid sample may become a hole. The largest half float marks one in wider floats too.
        markers = (-65504.0, 65504.0) if self.dtype.kind == "f" else ()
        for taken in (self.gap, *markers):
            if taken is not None and self.low < taken < self.high:
                value = self.dtype.type(taken)
                out[out == value] = (
                    value + 1 if self.dtype.kind == "u" else np.nextafter(value, self.dtype.type(np.inf))
                )

    def convert(self, codes: np.ndarray, other: "Scale") -> np.ndarray:
        """Another scale's codes, converted to this one."""
        if other == self:
            return codes
        values = (codes * other.unit + (other.origin - self.origin)) / self.unit
        return np.rint(np.clip(values, 0, self.max_code)).astype(np.int32)


@kernel
def _to_integers(codes: np.ndarray, low: int, high: int, shift: int, samples: np.ndarray) -> None:
    half, least, most = np.int32(1 << shift - 1), np.int32(low), np.int32(high)
    for y in range(codes.shape[0]):
        row, out = codes[y], samples[y]
        for x in range(len(row)):
            out[x] = min(max(np.int32(shift_right(row[x] + half, shift) + least), least), most)


@kernel
def _exp_to_integers(codes: np.ndarray, low: int, high: int, octaves: float, first: int, samples: np.ndarray) -> None:
    """One code is worth so many `octaves`, and code 0 is 2^first."""
    unit, least, most = np.float32(octaves), np.int32(low), np.int32(high)
    for y in range(codes.shape[0]):
        row, out = codes[y], samples[y]
        for x in range(len(row)):
            out[x] = min(max(np.int32(short_exp2(np.float32(row[x]) * unit, first) + np.float32(0.5)), least), most)


@kernel
def _to_samples(
    codes: np.ndarray,
    origin: float,
    unit: float,
    domain: int,
    low: float,
    high: float,
    half: float,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    values, powers = view(scratch)[0], view(scratch)[1]
    for channel in range(len(codes)):
        for y in range(codes.shape[1]):
            row, samples = codes[channel, y], out[y]
            for x in range(len(row)):
                value = origin + row[x] * unit
                values[x] = 1 / value if domain == Domain.INVERSE else value
            if domain == Domain.LOG:
                exp_row(values, powers)
            for x in range(len(row)):
                samples[x, channel] = min(max(values[x], low), high) + half
