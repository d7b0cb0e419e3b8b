"""The cubic filter that gives samples between pixels, for motion and for angular prediction."""

from typing import Any

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import step
from mscvideo._jit.vectors import Vector

PHASES = 32
LANES = 8  # of `load`. A prediction is one pixel wider than its block, which would waste most of a wider vector.


def _cubic_taps() -> np.ndarray:
    """Keys' kernel with a = -5/8, in 128ths. The nearer middle tap takes what rounding leaves."""
    t, rest = np.arange(PHASES), PHASES - np.arange(PHASES)
    before, after = -((5 * t * rest * rest + 1024) >> 11), -((5 * rest * t * t + 1024) >> 11)
    near = np.minimum(t, rest)
    farther = (near * (5 * 1024 + 14 * 32 * near - 11 * near * near) + 1024) >> 11
    nearer = 128 - before - after - farther
    return np.stack([before, np.where(t <= rest, nearer, farther), np.where(t <= rest, farther, nearer), after], 1)


_TAPS = _cubic_taps().astype(np.int32)


@step
def taps_at(phase: int) -> tuple[int, int, int, int]:
    taps = view(_TAPS)[phase]
    return taps[0], taps[1], taps[2], taps[3]


@step
def blend(taps: tuple[int, int, int, int], a: Vector, b: Vector, c: Vector, d: Vector) -> Vector:
    return a * taps[0] + b * taps[1] + c * taps[2] + d * taps[3] + 64 >> 7


@step
def interpolate(load: Any, taps: tuple[int, int, int, int], samples: np.ndarray, at: int) -> Vector:
    """The vector that lies a fraction after `samples[at + 1]`, as wide as those that `load` gives."""
    a, b = load(samples, at), load(samples, at + 1)
    return blend(taps, a, b, load(samples, at + 2), load(samples, at + 3))
