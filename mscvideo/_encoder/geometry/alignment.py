"""Fits a rigid motion between two frames by robust Gauss-Newton steps, from coarse to fine. It can fit the lens too."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._encoder.geometry.pyramid import LEAST, MEAN, MOST, Level, X, Y
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.vectors import load, store, zeros

_POSE, _UNKNOWNS = 6, 8  # rotation and translation; then the log of the focal length, and the offset
_ROW = _UNKNOWNS + 2
EDGE_PIXELS = 0.25  # a point on a slope may miss by about this, in pixels of its level
OUTSIDE_MATCH = 0.4  # of a point that leaves the frame, which tells nothing; a perfect match is 1
DAMPING, DAMPING_PER_POINT = 1e-4, 1e-2  # a share of each diagonal entry, and a constant
SETTLED_PIXELS = 0.07  # a step that moves the points by less, in pixels of their level, is the last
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


class _Fit(NamedTuple):
    """A pair's points and plane, with room for what is found."""

    points: np.ndarray
    plane: np.ndarray
    spacing: int
    noise: float
    matches: np.ndarray
    slopes: np.ndarray  # for each point, of its miss by the unknowns; then its weight, and that times the miss
    system: np.ndarray  # the damped normal equations, with their right side as a last row and column

    @classmethod
    def of(cls, pair: Pair) -> "_Fit":
        points, spacing, count = pair.first.points, pair.first.spacing, len(pair.first.points)
        slopes, system = np.empty(_ROW * (count + _UNKNOWNS), np.float32), np.empty((_UNKNOWNS + 1, _UNKNOWNS + 1))
        return cls(points, pair.second.plane, spacing, pair.noise, np.empty(count), slopes, system)


def rigid(turn: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The 4x4 motion that turns by about the length of `turn` around it, and then shifts."""
    motion = np.eye(4)
    _add_motion(motion, np.concatenate([turn, shift], dtype=float))
    return motion


def matches(pair: Pair, motion: np.ndarray, optics: Optics) -> np.ndarray:
    """For each of the first frame's points, from 0 to 1. It is NaN where the point leaves the second frame."""
    return _measure(pair, motion, optics, 1.0, False).matches


def misfit(pair: Pair, motion: np.ndarray, optics: Optics) -> float:
    """From 0 for a perfect match to 1."""
    found = matches(pair, motion, optics)
    return 1 - float(np.where(found == found, found, OUTSIDE_MATCH).sum()) / max(len(found), 1)


def align(pairs: Sequence[Pair], motion: np.ndarray, optics: Optics) -> np.ndarray:
    """Improve a 4x4 motion from the first frame's camera to the second's. `pairs` are by falling resolution."""
    motion = motion.copy()
    for pair in reversed(pairs):
        settled = SETTLED_PIXELS * (1 if pair is pairs[0] else 4)
        _descend(_Fit.of(pair), motion, optics, MAX_SLACK if pair is pairs[-1] else 2.0, settled, np.empty(_POSE))
    return motion


def curvature(pair: Pair, motion: np.ndarray, optics: Optics) -> np.ndarray:
    """How the weighted squared misses grow with a further turn and shift, as a 6x6 matrix."""
    return _measure(pair, motion, optics, 1.0, True).system[:_POSE, :_POSE]


def landings(points: np.ndarray, motion: np.ndarray, optics: Optics) -> np.ndarray:
    """For each point: its column, its row and its code in the second frame; and its nearness in the first."""
    out = np.empty((len(points), 4), np.float32)
    _land_all(points, motion, optics, out)
    return out


def calibrate(pairs: Sequence[Pair], motions: list[np.ndarray], optics: Optics) -> Optics:
    """Fit the lens that several pairs of frames share, and their `motions` in place."""
    for number in range(MAX_LENS_STEPS):
        # Each pair's best change of motion is linear in the lens's change, and so drops out of the equations.
        reduced, responses = np.zeros((2, 3)), []
        for pair, motion in zip(pairs, motions, strict=True):
            system = _measure(pair, motion, optics, max(MAX_SLACK / (number + 1), 1.0), True).system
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


def _measure(pair: Pair, motion: np.ndarray, optics: Optics, slack: float, with_slopes: bool) -> _Fit:
    fit = _Fit.of(pair)
    _measure_once(fit, motion, optics, slack, with_slopes)
    return fit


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


@step
def _moved(point: np.ndarray, m: np.ndarray, optics: Optics) -> tuple[float, ...]:
    """A point's ray, and its position after the motion over its old depth. An edge moves with its nearer side."""
    code = point[MOST] if optics.power > 0 or point[LEAST] < optics.low else point[LEAST]
    nearness = _nearness(optics, code)
    u = (point[X] - optics.centre_x) * (1 / optics.focal)
    v = (point[Y] - optics.centre_y) * (1 / (optics.focal * optics.aspect))
    x = m[0, 0] * u + m[0, 1] * v + m[0, 2] + m[0, 3] * nearness
    y = m[1, 0] * u + m[1, 1] * v + m[1, 2] + m[1, 3] * nearness
    z = m[2, 0] * u + m[2, 1] * v + m[2, 2] + m[2, 3] * nearness
    return u, v, x, y, z, nearness, np.float64(code)


@kernel
def _land_all(points: np.ndarray, m: np.ndarray, optics: Optics, out: np.ndarray) -> None:
    points, m, out = view((points, m, out))
    for index in range(len(points)):
        _, _, x, y, z, nearness, _ = _moved(points[index], m, optics)
        z = max(z, MIN_DISTANCE)
        out[index, 0] = optics.focal * x / z + optics.centre_x
        out[index, 1] = optics.focal * optics.aspect * y / z + optics.centre_y
        out[index, 2], out[index, 3] = _new_code(optics, np.float64(points[index, MEAN]), z)[0], nearness


@routine
def _compare(fit: _Fit, m: np.ndarray, optics: Optics, slack: float, with_slopes: bool) -> None:
    fx, fy, shrink, count = optics.focal, optics.focal * optics.aspect, 1 / fit.spacing, 0
    floor, edge = fit.noise * slack * fit.spacing**0.5, EDGE_PIXELS * slack * fit.spacing
    for index in range(len(fit.points)):
        u, v, x, y, z, nearness, code = _moved(fit.points[index], m, optics)
        gain = 1 / z
        column, row = fx * x * gain + optics.centre_x, fy * y * gain + optics.centre_y
        seen, gx, gy = _sample(fit.plane, (column + 0.5) * shrink - 0.5, (row + 0.5) * shrink - 0.5)
        if z < MIN_DISTANCE or seen != seen:
            fit.matches[index] = np.nan
            continue
        expected, by_z = _new_code(optics, np.float64(fit.points[index, MEAN]), z)
        gx, gy, miss = gx * shrink, gy * shrink, seen - expected
        variance = floor * floor + edge * edge * (gx * gx + gy * gy)
        inverse = 1 / (variance + miss * miss)
        fit.matches[index] = match = variance * inverse
        if with_slopes:
            ax, ay = gx * fx * gain, gy * fy * gain
            az = -(ax * x + ay * y) * gain - by_z
            along = ax * m[0, 3] + ay * m[1, 3] + az * m[2, 3]
            by_focal = ax * x + ay * y - ax * (m[0, 0] * u + m[0, 1] * v) - ay * (m[1, 0] * u + m[1, 1] * v)
            by_focal -= az * (m[2, 0] * u + m[2, 1] * v)
            by_offset = 0.0
            if not optics.logarithmic and optics.low <= code <= optics.high:
                by_offset = along - (gain - 1) * optics.unit
                if optics.power < 0:
                    by_offset = -along * nearness * nearness - (z - 1) * optics.unit
            out, count, weight = fit.slopes[_ROW * count :], count + 1, match * inverse
            out[0], out[1], out[2] = y * az - z * ay, z * ax - x * az, x * ay - y * ax
            out[3], out[4], out[_POSE - 1] = ax * nearness, ay * nearness, az * nearness
            out[_POSE], out[_POSE + 1] = by_focal, by_offset
            out[_UNKNOWNS], out[_UNKNOWNS + 1] = weight, weight * miss
    if with_slopes:
        _sum_equations(fit, count)


@step
def _sum_equations(fit: _Fit, count: int) -> None:
    slopes, system, spare = fit.slopes, fit.system, _ROW * len(fit.points)
    for i in range(0, _UNKNOWNS, 4):
        a = b = c = d = right = zeros(slopes)
        for at in range(0, _ROW * count, _ROW):
            row = load(slopes, at) * slopes[at + _UNKNOWNS]
            a, b = a + row * slopes[at + i], b + row * slopes[at + i + 1]
            c, d = c + row * slopes[at + i + 2], d + row * slopes[at + i + 3]
            right = right + load(slopes, at) * slopes[at + _UNKNOWNS + 1]
        for row_number, sums in ((i, a), (i + 1, b), (i + 2, c), (i + 3, d), (_UNKNOWNS, right)):
            store(slopes, spare, sums)
            for j in range(_UNKNOWNS):
                system[row_number, j] = system[j, row_number] = slopes[spare + j]
    for i in range(_UNKNOWNS):
        system[i, i] += DAMPING * system[i, i] * (i < _POSE) + DAMPING_PER_POINT * (len(fit.points) + 1)


@kernel
def _measure_once(fit: _Fit, motion: np.ndarray, optics: Optics, slack: float, with_slopes: bool) -> None:
    fit, motion = view((fit, motion))
    _compare(fit, motion, optics, slack, with_slopes)


@step
def _solve_pose(system: np.ndarray, change: np.ndarray) -> None:
    """By elimination, which uses up the system."""
    for i in range(_POSE):
        for j in range(i + 1, _POSE):
            factor = system[j, i] / system[i, i]
            for k in range(i, _UNKNOWNS + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(_POSE - 1, -1, -1):
        rest = -system[i, _UNKNOWNS]
        for j in range(i + 1, _POSE):
            rest -= system[i, j] * change[j]
        change[i] = rest / system[i, i]


@step
def _turn_and_shift(m: np.ndarray, change: np.ndarray) -> None:
    x, y, z = change[0] / 2, change[1] / 2, change[2] / 2
    factor = 2 / (1 + x * x + y * y + z * z)
    for j in range(4):
        a, b, c = y * m[2, j] - z * m[1, j], z * m[0, j] - x * m[2, j], x * m[1, j] - y * m[0, j]
        m[0, j] += factor * (a + y * c - z * b)
        m[1, j] += factor * (b + z * a - x * c)
        m[2, j] += factor * (c + x * b - y * a)
    for i in range(3):
        m[i, 3] += change[3 + i]


@kernel
def _add_motion(motion: np.ndarray, change: np.ndarray) -> None:
    _turn_and_shift(view(motion), view(change))


@kernel
def _descend(fit: _Fit, motion: np.ndarray, optics: Optics, slack: float, settled: float, change: np.ndarray) -> None:
    fit, motion, change = view((fit, motion, change))
    for _ in range(MAX_STEPS):
        _compare(fit, motion, optics, slack, True)
        _solve_pose(fit.system, change)
        pixels = 0.0
        for i in range(_POSE):
            pixels += change[i] ** 2
        pixels = np.sqrt(pixels) * optics.focal / fit.spacing
        if not pixels < np.inf:
            return
        _turn_and_shift(motion, change)
        if pixels < settled:
            return
        slack = min(max(pixels / EDGE_PIXELS, 1.0), slack)
