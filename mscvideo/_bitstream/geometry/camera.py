"""A camera's lens and its motion, as the whole numbers that a frame states, and the projection that they define."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.values.domain import Domain
from mscvideo._bitstream.values.scale import Scale
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_length, i32, i64

SUBPIXEL = 8  # the fractional bits of a projected position
NEARNESS_BITS, MATRIX_BITS, SHIFT_BITS = 24, 30, 16  # and those of nearness, of the homography and of the translation
OFFSET_BITS = 12  # a lens states its offset in units of this many bits of a code
BACKDROP_BITS = 7  # a backdrop takes the last 1 / 2^this of the range of codes
MAX_FOCAL, MAX_OCTAVE, MAX_PRECISION, MAX_NUMBER = 1 << 16, 31, 7, 1 << 24
_MAX_NEARNESS, _MAX_OFFSET, _LOG2_E = 1 << 30, 1 << 30, 24204406  # the last has 24 fractional bits
_SUNK = 1 << 23  # a low backdrop's ranks lie this far below its codes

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
    return min(max(value, -limit), limit)


def _matrix(lens: Lens, pose: Pose, height: int, width: int) -> np.ndarray:
    """K R K^-1 beside K t. Python's integers keep it exact up to one division for each entry."""
    fx, fy, cx, cy = lens.focal, lens.focal + lens.stretch, width - 1 + lens.centre_x, height - 1 + lens.centre_y
    one = 4 * fx << lens.precision
    x, y, z = (2 * one * number for number in pose[:3])
    w = one * one - sum(number * number for number in pose[:3])
    rotation = [
        [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
    ]
    to_pixels = np.array([[2 * fx, 0, cx], [0, 2 * fy, cy], [0, 0, 2]], object)  # 2 K
    to_rays = np.array([[2 * fy, 0, -cx * fy], [0, 2 * fx, -cy * fx], [0, 0, 2 * fx * fy]], object)  # 2 fx fy K^-1
    divisor = 4 * fx * fy * (w * w + x * x + y * y + z * z)
    homography = ((to_pixels @ np.array(rotation, object) @ to_rays << MATRIX_BITS) + divisor // 2) // divisor
    shifts = to_pixels @ np.array(pose[3:], object) * [1 << SHIFT_BITS, 1 << SHIFT_BITS, 1 << NEARNESS_BITS]
    shifts //= 2 * fx << lens.precision
    limits = (1 << 36, 1 << 36, 1 << 50, 1 << 32)
    rows = np.column_stack([homography, shifts])
    return np.array([[_limit(*pair) for pair in zip(row, limits, strict=True)] for row in rows], np.int64)


@step
def _interpolate(table: np.ndarray, fraction: int) -> int:
    """`fraction` has 24 bits."""
    index = fraction >> 16
    return table[index] + ((table[index + 1] - table[index]) * (fraction & 0xFFFF) >> 16)


@step
def _is_backdrop(camera: Projection, code: int) -> bool:
    return code < camera.low or code > camera.high


@step
def rank_of(camera: Projection, code: int) -> int:
    """Turns codes so that a higher one is nearer."""
    return i32(code - _SUNK) if code < camera.low else i32(-code) if camera.depth else code


@step
def code_of(camera: Projection, rank: int) -> int:
    code = i32(rank + _SUNK) if rank < i32(-3 * _SUNK // 4) else i32(-rank) if camera.depth else rank
    return min(max(code, i32(0)), i32(camera.max_code))


def rank_range(camera: Projection) -> tuple[int, int]:
    return -_SUNK if camera.low else -camera.max_code * camera.depth, camera.max_code * (not camera.depth)


@step
def nearness_of(camera: Projection, code: int) -> int:
    if _is_backdrop(camera, code):
        return 0
    if camera.log_shift:
        octaves = (code * _LOG2_E >> camera.log_shift) - (camera.octave << 24)
        octaves = min(max(-octaves if camera.depth else octaves, -24 << 24), (6 << 24) - 1)
        return _interpolate(view(_POWERS), octaves & 0xFFFFFF) << 6 >> 6 - (octaves >> 24)
    value = code + camera.offset
    if camera.depth:
        return min((1 << NEARNESS_BITS + camera.octave) // max(value, 1), _MAX_NEARNESS)
    return min(max(value << NEARNESS_BITS >> camera.octave, -_MAX_NEARNESS), _MAX_NEARNESS)


@step
def project(camera: Projection, x: int, y: int, rank: int) -> tuple[int, int, int, int]:
    """A reference pixel's position and rank in the frame, and its magnification with 24 fractional bits.

    The magnification is 0 for a point behind the camera, or one that would grow or shrink by more than 16 times.
    """
    code = i64(code_of(camera, rank))
    m, nearness = camera.matrix, nearness_of(camera, code)
    z = m[2, 0] * x + m[2, 1] * y + m[2, 2] + (m[2, 3] * nearness >> 18)
    if z < 1 << 26 or z >= 1 << 34:
        return 0, 0, 0, 0
    gain = (1 << 54) // z
    across = m[0, 0] * x + m[0, 1] * y + m[0, 2] + (m[0, 3] * nearness >> 10) >> 20
    down = m[1, 0] * x + m[1, 1] * y + m[1, 2] + (m[1, 3] * nearness >> 10) >> 20
    if not _is_backdrop(camera, code):
        if camera.log_shift:
            whole = bit_length(z) - 1
            octaves = (whole - MATRIX_BITS << 24) + _interpolate(view(_LOGS), z >> whole - 24 & 0xFFFFFF)
            change = (octaves << camera.log_shift) // _LOG2_E
            code += change if camera.depth else -change
        else:
            code = ((code + camera.offset) * (z >> 6 if camera.depth else gain) + (1 << 23) >> 24) - camera.offset
        code = min(max(code, camera.low), camera.high)
    return across * gain + (1 << 25) >> 26, down * gain + (1 << 25) >> 26, i64(rank_of(camera, code)), gain
