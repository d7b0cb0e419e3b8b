"""The helper functions of docs/spec/README.md, "Notation". `at` also takes arrays of coordinates."""

import math

import numpy as np

LN2 = 0.6931471805599453


def clip(v, a, b):
    return min(max(v, a), b)


def bits(v):
    return v.bit_length()


def octave(v, m):
    return min(bits(v), m)


def soct(v, m):
    return m + octave(v, m) if v >= 0 else m - octave(-v, m)


def lim(v, m):
    return clip(v, -m, m) + m


def wrap(v):
    return (v + 2**31 & 2**32 - 1) - 2**31


def exp(x):
    octaves = np.clip(np.where(np.isnan(x), 0, x * 1.4426950408889634), -1022, 1023)
    whole = np.floor(octaves + 0.5)
    rest, series = (octaves - whole) * LN2, 0
    for n in range(8, -1, -1):
        series = series * rest + 1 / math.factorial(n)
    return series * np.ldexp(1.0, whole.astype(int))


def short_exp2(octaves, more):
    c = np.float32([1, 0.69314698, 0.24022242, 0.055507337, 0.0096715127, 0.0013264727])
    whole = np.trunc(octaves + np.float32(0.5))
    x = octaves - whole
    series = (c[0] + c[1] * x) + x * x * ((c[2] + c[3] * x) + x * x * (c[4] + c[5] * x))
    return np.ldexp(series, whole.astype(int) + more)


def at(plane, y, x):
    height, width = plane.shape
    if isinstance(y, int) and isinstance(x, int):
        return plane.item(clip(y, 0, height - 1), clip(x, 0, width - 1))
    return plane[np.clip(y, 0, height - 1), np.clip(x, 0, width - 1)]


def fill(planes, holes):
    for y, x in np.argwhere(holes).tolist():
        planes[:, y, x] = planes[:, y, x - 1] if x else planes[:, y - 1, 0] if y else 0
