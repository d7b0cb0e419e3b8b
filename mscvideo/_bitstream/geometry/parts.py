"""The parts of a reference that move by themselves. Each is a box in space, with a rigid motion of its own."""

from collections.abc import Sequence
from typing import NamedTuple

from mscvideo._bitstream.geometry.camera import MAX_NUMBER, NEARNESS_BITS, Lens, Pose, Projection, nearness_of
from mscvideo._bitstream.geometry.layers import Grid
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import short_kernel
from mscvideo._jit.long_vectors import to_long
from mscvideo._jit.vectors import largest

MAX_PARTS = 8  # of one reference
SQUARE = 8  # a box is made of squares with this side, in pixels,
SLICES = 256  # and of this many slices of the range of codes
_FAR_STEPS = 4  # a step along the line of sight is this many across it
_MIN_NEARNESS = 1 << NEARNESS_BITS - 6


class Box(NamedTuple):
    left: int
    top: int
    front: int  # its first slice
    width: int
    height: int
    slices: int

    def fits(self, height: int, width: int) -> bool:
        limits = box_limits(height, width)
        return all(0 <= start < start + size <= end for start, size, end in zip(self, self[3:], limits, strict=False))


class Part(NamedTuple):
    box: Box
    motion: Pose  # a turn about the box's centre, and a shift. A step of either moves it by about a quarter pixel


class Cameras(NamedTuple):
    """All the motion of a warped frame."""

    lens: Lens
    poses: Sequence[Pose | None]  # for each reference; None if it is not used
    parts: Sequence[Sequence[Part]]  # likewise


def box_limits(height: int, width: int) -> tuple[int, int, int]:
    """A frame's squares across and down, and its slices."""
    return -(-width // SQUARE), -(-height // SQUARE), SLICES


def slice_size(max_code: int) -> int:
    return max_code // SLICES + 1


def pose_of_part(part: Part, pose: Pose, lens: Lens, camera: Projection, grid: Grid) -> Pose:
    """The reference's `pose`, with the part's own motion added."""
    (left, top, front, width, height, slices), (*turn, across, down, along) = part
    x, y, z = SQUARE * (2 * left + width) - grid.width, SQUARE * (2 * top + height) - grid.height, 2 * lens.focal
    x, y = x - lens.centre_x, y - lens.centre_y
    a, b, c = ((steps * lens.focal << lens.precision) // (2 * SQUARE * max(width, height)) for steps in turn)
    along *= _FAR_STEPS
    shifts = (across * z + along * x, down * z + along * y, along * z)
    swings = (b * z - c * y, c * x - a * z, a * y - b * x)  # how far the turn alone would carry the centre
    divisor = 4 * z * max(_nearness(camera, (2 * front + slices) * slice_size(camera.max_code) >> 1), _MIN_NEARNESS)
    moves = (
        ((one << lens.precision) - 4 * other << NEARNESS_BITS) // divisor
        for one, other in zip(shifts, swings, strict=True)
    )
    return tuple(min(max(old + new, -MAX_NUMBER), MAX_NUMBER) for old, new in zip(pose, (a, b, c, *moves), strict=True))


@short_kernel
def _nearness(camera: Projection, code: int) -> int:
    return largest(nearness_of(view(camera), to_long(code)))


def bounds_of(box: Box, grid: Grid, max_code: int) -> tuple[int, ...]:
    """Its first column, row and code, and then the first ones beyond."""
    right, bottom = min(SQUARE * (box.left + box.width), grid.width), min(SQUARE * (box.top + box.height), grid.height)
    size = slice_size(max_code)
    return SQUARE * box.left, SQUARE * box.top, size * box.front, right, bottom, size * (box.front + box.slices)
