"""Fits a rigid motion between two frames by robust Gauss-Newton steps, from coarse to fine. It can fit the lens too."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._encoder.geometry.pyramid import LEAST, MEAN, MOST, Level, X, Y
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, step

_POSE, _UNKNOWNS = 6, 8  # rotation and translation; then the log of the focal length, and the offset
EDGE_PIXELS = 0.25  # a point on a slope may miss by about this, in pixels of its level
OUTSIDE_MATCH = 0.4  # of a point that leaves the frame, which tells nothing; a perfect match is 1
DAMPING, DAMPING_PER_POINT = 1e-4, 1e-2  # a share of each diagonal entry, and a constant
SETTLED_PIXELS = 0.05  # a step that moves the points by less, in pixels of their level, is the last
MAX_STEPS, MAX_LENS_STEPS = 8, 10
MAX_SLACK = 4.0  # the tolerances start this many times wider, so that a bad start is not rejected as outliers
MAX_LENS_STEP, SETTLED_LENS = 0.25, 0.002
LENS_PRIOR = 0.1  # for each point, so that a lens does not drift where the motion tells nothing about it
MIN_DISTANCE = 0.06  # of a point from the new camera, as a share of that from the old one


class Optics(NamedTuple):
    """A lens in real numbers. Nearness is `(code + offset) / unit`, or `exp` of that, raised to `power`."""

    power: float  # 1 for disparity, and -1 for depth
    logarithmic: bool
    offset: float
    unit: float
    low: float  # codes beyond these two are the backdrop
    high: float
    focal: float
    aspect: float  # the vertical focal length over that
    centre_x: float
    centre_y: float


class Pair(NamedTuple):
    """Two frames at one resolution."""

    first: Level
    second: Level
    noise: float  # how far codes on a flat surface may differ


def rigid(turn: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The 4x4 motion that turns by about the length of `turn` around it, and then shifts."""
    x, y, z = turn / 2
    cross, motion = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.eye(4)
    motion[:3, :3] += 2 / (1 + x * x + y * y + z * z) * (cross + cross @ cross)
    motion[:3, 3] = shift
    return motion


def matches(pair: Pair, motion: np.ndarray, optics: Optics) -> np.ndarray:
    """For each of the first frame's points, from 0 to 1. It is NaN where the point leaves the second frame."""
    return _measure(pair, motion, optics, 1.0, False)[0]


def misfit(pair: Pair, motion: np.ndarray, optics: Optics) -> float:
    """From 0 for a perfect match to 1."""
    found = matches(pair, motion, optics)
    return 1 - float(np.where(found == found, found, OUTSIDE_MATCH).sum()) / max(len(found), 1)


def align(pairs: Sequence[Pair], motion: np.ndarray, optics: Optics) -> np.ndarray:
    """Improve a 4x4 motion from the first frame's camera to the second's. `pairs` are by falling resolution."""
    for pair in reversed(pairs):
        slack = MAX_SLACK if pair is pairs[-1] else 2.0
        for _ in range(MAX_STEPS):
            system = _measure(pair, motion, optics, slack, True)[1]
            change = np.linalg.solve(system[:_POSE, :_POSE], -system[_UNKNOWNS, :_POSE])
            motion = rigid(change[:3], change[3:]) @ motion
            pixels = np.abs(change).max() * optics.focal / pair.first.spacing
            if pixels < SETTLED_PIXELS * (1 if pair is pairs[0] else 4):
                break
            slack = min(max(pixels / EDGE_PIXELS, 1.0), slack)
    return motion


def calibrate(pairs: Sequence[Pair], motions: list[np.ndarray], optics: Optics) -> Optics:
    """Fit the lens that several pairs of frames share, and their `motions` in place."""
    for number in range(MAX_LENS_STEPS):
        # Each pair's best change of motion is linear in the lens's change, and so drops out of the equations.
        reduced, responses = np.zeros((2, 3)), []
        for pair, motion in zip(pairs, motions, strict=True):
            system = _measure(pair, motion, optics, max(MAX_SLACK / (number + 1), 1.0), True)[1]
            responses.append(np.linalg.solve(system[:_POSE, :_POSE], -system[:_POSE, _POSE:]))
            reduced += system[_POSE:_UNKNOWNS, _POSE:] + system[_POSE:_UNKNOWNS, :_POSE] @ responses[-1]
            reduced[:, :2] += LENS_PRIOR * (len(pair.first.points) + 1) * np.eye(2)
        change = np.linalg.solve(reduced[:, :2], -reduced[:, 2])
        change *= MAX_LENS_STEP / max(np.abs(change).max(), MAX_LENS_STEP)
        optics = optics._replace(
            focal=optics.focal * math.exp(change[0]), offset=optics.offset + change[1] * optics.unit
        )
        for index, response in enumerate(responses):
            own = response @ [*change, 1]
            motions[index] = rigid(own[:3], own[3:]) @ motions[index]
        if np.abs(change).max() < SETTLED_LENS:
            break
    return optics


def _measure(
    pair: Pair, motion: np.ndarray, optics: Optics, slack: float, with_slopes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The points' matches, and the damped normal equations with their right side as a last row and column."""
    (_, spacing, points), system = pair.first, np.zeros((_UNKNOWNS + 1, _UNKNOWNS + 1))
    floor, edge, found = pair.noise * slack * spacing**0.5, EDGE_PIXELS * slack * spacing, np.empty(len(points))
    _accumulate(points, pair.second.plane, spacing, motion, optics, floor, edge, with_slopes, found, system)
    return found, system


@step
def _nearness(optics: Optics, code: float) -> float:
    if code < optics.low or code > optics.high:
        return 0.0
    value = (code + optics.offset) / optics.unit
    if optics.logarithmic:
        return np.exp(optics.power * value)
    return value if optics.power > 0 else 1 / max(value, MIN_DISTANCE)


@step
def _new_code(optics: Optics, code: float, z: float) -> tuple[float, float]:
    """Of a point whose distance grows `z` times; and its derivative by z."""
    if code < optics.low or code > optics.high:
        return code, 0.0
    if optics.logarithmic:
        return code - optics.power * optics.unit * np.log(z), -optics.power * optics.unit / z
    value = code + optics.offset
    return (value / z - optics.offset, -value / z / z) if optics.power > 0 else (value * z - optics.offset, value)


@step
def _sample(plane: np.ndarray, x: float, y: float) -> tuple[float, float, float]:
    """The value and its slopes, or NaN outside."""
    if not (0 <= x < plane.shape[1] - 1 and 0 <= y < plane.shape[0] - 1):
        return np.nan, 0.0, 0.0
    column, row = int(x), int(y)
    x, y = x - column, y - row
    a, b, c, d = plane[row, column], plane[row, column + 1], plane[row + 1, column], plane[row + 1, column + 1]
    upper, lower = a + (b - a) * x, c + (d - c) * x
    return upper + (lower - upper) * y, (b - a) * (1 - y) + (d - c) * y, lower - upper


@kernel
def _accumulate(
    points: np.ndarray,
    plane: np.ndarray,
    spacing: int,
    m: np.ndarray,
    optics: Optics,
    floor: float,
    edge: float,
    with_slopes: bool,
    found: np.ndarray,
    system: np.ndarray,
) -> None:
    points, plane, m, found, system = view((points, plane, m, found, system))
    fx, fy = optics.focal, optics.focal * optics.aspect
    for index in range(len(points)):
        point = points[index]
        # An edge moves with its nearer side.
        least, most = _nearness(optics, point[LEAST]), _nearness(optics, point[MOST])
        nearness, code = max(least, most), point[MOST] if most > least else point[LEAST]
        u, v = (point[X] - optics.centre_x) / fx, (point[Y] - optics.centre_y) / fy
        x = m[0, 0] * u + m[0, 1] * v + m[0, 2] + m[0, 3] * nearness
        y = m[1, 0] * u + m[1, 1] * v + m[1, 2] + m[1, 3] * nearness
        z = m[2, 0] * u + m[2, 1] * v + m[2, 2] + m[2, 3] * nearness
        column, row = fx * x / z + optics.centre_x, fy * y / z + optics.centre_y
        seen, gx, gy = _sample(plane, (column + 0.5) / spacing - 0.5, (row + 0.5) / spacing - 0.5)
        if z < MIN_DISTANCE or seen != seen:
            found[index] = np.nan
            continue
        expected, by_z = _new_code(optics, np.float64(point[MEAN]), z)
        gx, gy, miss = gx / spacing, gy / spacing, seen - expected
        variance = floor * floor + edge * edge * (gx * gx + gy * gy)
        found[index] = match = variance / (variance + miss * miss)
        if with_slopes:
            ax, ay = gx * fx / z, gy * fy / z
            az = -(ax * x + ay * y) / z - by_z
            along = ax * m[0, 3] + ay * m[1, 3] + az * m[2, 3]
            by_focal = ax * x + ay * y - ax * (m[0, 0] * u + m[0, 1] * v) - ay * (m[1, 0] * u + m[1, 1] * v)
            by_focal -= az * (m[2, 0] * u + m[2, 1] * v)
            by_offset = 0.0
            if not optics.logarithmic and optics.low <= code <= optics.high:
                by_offset = along - (1 / z - 1) * optics.unit
                if optics.power < 0:
                    by_offset = -along * nearness * nearness - (z - 1) * optics.unit
            turn = y * az - z * ay, z * ax - x * az, x * ay - y * ax
            slopes = turn + (ax * nearness, ay * nearness, az * nearness, by_focal, by_offset, miss)
            for i in range(_UNKNOWNS):
                weighted = match * match / variance * slopes[i]
                for j in range(i, _UNKNOWNS + 1):
                    system[i, j] += weighted * slopes[j]
    for i in range(_UNKNOWNS):
        system[i, i] += DAMPING * system[i, i] * (i < _POSE) + DAMPING_PER_POINT * (len(points) + 1)
        for j in range(i + 1, _UNKNOWNS + 1):
            system[j, i] = system[i, j]
