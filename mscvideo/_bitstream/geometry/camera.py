"""A camera's lens and its motion, as the whole numbers that a frame states, and the projection that they define."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.long_vectors import from_long, look_up, quotient, to_long
from mscvideo._jit.scalars import i32
from mscvideo._jit.vectors import Vector, bit_lengths, maximum, minimum, where

SUBPIXEL = 8  # the fractional bits of a projected position
NEARNESS_BITS, MATRIX_BITS, SHIFT_BITS = 24, 30, 16  # and those of nearness, of the homography and of the translation
OFFSET_BITS = 12  # a lens states its offset in units of this many bits of a code
BACKDROP_BITS = 7  # a backdrop takes the last 1 / 2^this of the range of codes
MAX_FOCAL, MAX_OCTAVE, MAX_PRECISION, MAX_NUMBER = 1 << 16, 31, 7, 1 << 24
_MAX_NEARNESS, _MAX_OFFSET, _LOG2_E = 1 << 30, 1 << 30, 24204406  # the last has 24 fractional bits
_SHIFT_BITS_BY_ROW, _MATRIX_LIMITS = (SHIFT_BITS, SHIFT_BITS, NEARNESS_BITS), (1 << 36, 1 << 36, 1 << 50, 1 << 32)
_SUNK = 1 << 23  # a low backdrop's ranks lie this far below its codes,
_SUNK_RANKS = -3 * _SUNK // 4  # and so below this
_MAX_POSITION = 1 << 24  # far outside any frame

# 2^(i / 256) with 24 fractional bits, and the inverse. A running product keeps them the same on every machine.
_POWERS = np.rint(np.cumprod([2.0**24] + [1.0027112750502025] * 256)).astype(np.int64)
_LOGS = np.concatenate([[0], np.cumsum([(_LOG2_E * 2 + 256 + i) // (513 + 2 * i) for i in range(256)])])


class Backdrop(IntEnum):
    """Which end of the range of codes, if any, stands for a surface that is infinitely far away."""

    NONE = 0
    LOW = 1
    HIGH = 2


class Lens(NamedTuple):
    """How a pixel and its code become a point in space. Nearness is inverse depth, in an arbitrary unit."""

    depth: int = 0  # 1 if a higher code is further away, and 0 if it is nearer
    backdrop: int = Backdrop.NONE
    focal: int = 0  # in pixels; 0 means that there is no lens yet
    stretch: int = 0  # the vertical focal length less the horizontal one
    centre_x: int = 0  # the principal point from the frame's centre, in half pixels
    centre_y: int = 0
    offset: int = 0  # added to each value, for a clip whose zero has been moved
    octave: int = 0  # sets the unit of nearness
    precision: int = 0  # a step of a pose moves a pixel by about 1 / 2^this

    @property
    def usable(self) -> bool:
        return (
            self.depth in (0, 1)
            and self.backdrop in tuple(Backdrop)
            and 0 < self.focal <= MAX_FOCAL
            and 0 < self.focal + self.stretch <= MAX_FOCAL
            and max(abs(self.centre_x), abs(self.centre_y), abs(self.offset)) <= MAX_NUMBER
            and 0 <= self.octave <= MAX_OCTAVE
            and 0 <= self.precision <= MAX_PRECISION
        )


# From a reference's camera to the frame's: three modified Rodrigues parameters, and then a translation.
Pose = tuple[int, ...]
STILL: Pose = (0,) * 6


class Projection(NamedTuple):
    """Takes (x, y, 1, nearness) in a reference to homogeneous coordinates in the frame."""

    matrix: np.ndarray  # int64 (3, 4)
    depth: int
    log_shift: int  # for logarithmic codes, one is 1 / 2^this of a natural unit; otherwise 0
    offset: int  # in codes
    octave: int
    low: int  # codes beyond these two are the backdrop
    high: int
    max_code: int


def zero_offset(scale: Scale) -> int:
    """How many codes lie between the value 0 and code 0."""
    return 0 if scale.domain == Domain.LOG else _limit(round(scale.origin / scale.unit), _MAX_OFFSET)


def projection(lens: Lens, pose: Pose, scale: Scale, height: int, width: int) -> Projection:
    max_code, margin = scale.max_code, scale.max_code >> BACKDROP_BITS
    return Projection(
        _matrix(lens, pose, height, width),
        lens.depth,
        min(round(1 / scale.unit).bit_length() - 1, 24) if scale.domain == Domain.LOG else 0,
        _limit(zero_offset(scale) + (lens.offset << OFFSET_BITS), _MAX_OFFSET),
        lens.octave,
        margin if lens.backdrop == Backdrop.LOW else 0,
        max_code - margin if lens.backdrop == Backdrop.HIGH else max_code,
        max_code,
    )


def _limit(value: int, limit: int) -> int:
    return limit if value > limit else -limit if value < -limit else value


def _matrix(lens: Lens, pose: Pose, height: int, width: int) -> np.ndarray:
    """K R K^-1 beside K t. Python's integers keep it exact up to one division for each entry."""
    fx, fy, cx, cy = lens.focal, lens.focal + lens.stretch, width - 1 + lens.centre_x, height - 1 + lens.centre_y
    one = 4 * fx << lens.precision
    x, y, z = pose[:3]
    w, x, y, z = one * one - x * x - y * y - z * z, 2 * one * x, 2 * one * y, 2 * one * z
    ww, xx, yy, zz = w * w, x * x, y * y, z * z
    rotation = (
        (ww + xx - yy - zz, 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), ww - xx + yy - zz, 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), ww - xx - yy + zz),
    )
    divisor, unit = 4 * fx * fy * (ww + xx + yy + zz), 2 * fx << lens.precision
    turned = [(2 * fy * a, 2 * fx * b, 2 * fx * fy * c - cx * fy * a - cy * fx * b) for a, b, c in rotation]
    half, (p, q, r), entries = divisor // 2, turned[2], []
    for (a, b, c), shift, scale, centre, bits in zip(
        turned, pose[3:], (2 * fx, 2 * fy, 2), (cx, cy, 0), _SHIFT_BITS_BY_ROW, strict=True
    ):
        for numerator in scale * a + centre * p, scale * b + centre * q, scale * c + centre * r:
            entries.append(((numerator << MATRIX_BITS) + half) // divisor)
        entries.append((scale * shift + centre * pose[5] << bits) // unit)
    return np.array([*map(_limit, entries, _MATRIX_LIMITS * 3)], np.int64).reshape(3, 4)


@step
def _clip(values: Vector, low: int, high: int) -> Vector:
    return minimum(maximum(values, low), high)


@routine
def _interpolate(table: np.ndarray, fractions: Vector) -> Vector:
    """The fractions have 24 bits."""
    below, above = look_up(table, fractions >> 16), look_up(table[1:], fractions >> 16)
    return below + ((above - below) * (fractions & 0xFFFF) >> 16)


@step
def _is_backdrop(camera: Projection, codes: Vector) -> Vector:
    return (codes < camera.low) | (codes > camera.high)


@step
def rank_of(camera: Projection, code: int) -> int:
    """Turns codes so that a higher one is nearer."""
    return i32(code - _SUNK) if code < i32(camera.low) else i32(-code) if camera.depth else code


@step
def code_of(camera: Projection, rank: int) -> int:
    code = i32(rank + _SUNK) if rank < i32(_SUNK_RANKS) else i32(-rank) if camera.depth else rank
    return min(max(code, i32(0)), i32(camera.max_code))


def rank_range(camera: Projection) -> tuple[int, int]:
    return -_SUNK if camera.low else -camera.max_code * camera.depth, camera.max_code * (not camera.depth)


@step
def nearness_of(camera: Projection, codes: Vector) -> Vector:
    if camera.log_shift:
        octaves = (codes * _LOG2_E >> camera.log_shift) - (camera.octave << 24)
        octaves = _clip(0 - octaves if camera.depth else octaves, -24 << 24, (6 << 24) - 1)
        nearness = _interpolate(view(_POWERS), octaves & 0xFFFFFF) << 6 >> 6 - (octaves >> 24)
    elif camera.depth:
        values = maximum(codes + camera.offset, 1 << max(camera.octave - 6, 0))  # a lower one is as near as can be
        nearness = quotient(1 << NEARNESS_BITS + camera.octave, values)
    else:
        nearness = _clip(codes + camera.offset << NEARNESS_BITS >> camera.octave, -_MAX_NEARNESS, _MAX_NEARNESS)
    return where(_is_backdrop(camera, codes), 0, nearness)


@step
def _moved_codes(camera: Projection, codes: Vector, z: Vector, gain: Vector) -> Vector:
    if camera.log_shift:
        whole = bit_lengths(z) - 1
        octaves = (whole - MATRIX_BITS << 24) + _interpolate(view(_LOGS), z >> whole - 24 & 0xFFFFFF)
        change = quotient(octaves << camera.log_shift, _LOG2_E)
        moved = codes + change if camera.depth else codes - change
    else:
        moved = ((codes + camera.offset) * (z >> 6 if camera.depth else gain) + (1 << 23) >> 24) - camera.offset
    return where(_is_backdrop(camera, codes), codes, _clip(moved, camera.low, camera.high))


@step
def _position(row: np.ndarray, x: Vector, y: Vector, nearness: Vector, gain: Vector) -> Vector:
    homogeneous = row[0] * x + row[1] * y + row[2] + (row[3] * nearness >> 10) >> 20
    return from_long(_clip(homogeneous * gain + (1 << 25) >> 26, -_MAX_POSITION, _MAX_POSITION))


@step
def project(camera: Projection, x: Vector, y: Vector, ranks: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """The positions and ranks in the frame of a row of reference pixels, and their magnifications.

    A magnification has 24 fractional bits. It is 0 for a point behind the camera, or one that would grow or shrink by
    more than 16 times.
    """
    codes = where(ranks < _SUNK_RANKS, ranks + _SUNK, 0 - ranks if camera.depth else ranks)
    m, x, y, codes = camera.matrix, to_long(x), to_long(y), to_long(_clip(codes, 0, camera.max_code))
    nearness = nearness_of(camera, codes)
    z = m[2, 0] * x + m[2, 1] * y + m[2, 2] + (m[2, 3] * nearness >> 18)
    seen = (z >= 1 << 26) & (z < 1 << 34)
    z = where(seen, z, 1 << MATRIX_BITS)
    gain = quotient(1 << 54, z)
    moved = from_long(_moved_codes(camera, codes, z, gain))
    ranks = where(moved < camera.low, moved - _SUNK, 0 - moved if camera.depth else moved)
    across, down = _position(m[0], x, y, nearness, gain), _position(m[1], x, y, nearness, gain)
    return across, down, ranks, where(seen, from_long(gain), 0)
