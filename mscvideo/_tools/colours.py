"""Depth, flow and errors as 8-bit RGB."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

HOLE, BOUNDARY, MISMATCH = (0, 0, 0), (255, 255, 255), (0, 255, 0)
DEPTH_STOPS = [
    (45, 25, 110),
    (40, 100, 205),
    (30, 175, 175),
    (120, 210, 80),
    (245, 205, 50),
    (240, 120, 40),
    (185, 30, 45),
]
ERROR_STOPS = [(30, 80, 200), (245, 245, 245), (205, 35, 35)]
_ENDS = 0.5, 99.5  # percentiles
_BANDS = 24  # about as many colours of the map as the eye tells apart
_GAIN = 0.25  # bits a pixel that a less plain scale must show more, to be chosen
_GAP_RATIO = 10  # between neighbouring percentiles: the values on its two sides are a scene and its backdrop


class Scale(NamedTuple):
    """The values at the two ends of the colour map. For flow, `high` is the length that is fully saturated."""

    low: float
    high: float
    logarithmic: bool = False

    @staticmethod
    def fitting(values: np.ndarray, ends: tuple[float, float] | None = None) -> "Scale":
        """A scale for (N,) depths or (N, 2) vectors. Unless `ends` are given, it leaves out the extremes.

        Depth is drawn on the scale that spreads its pixels most evenly over the colours.
        """
        if not values.size or (ends and values.ndim == 2):
            return Scale(*(ends or (0, 1)))
        values = values.astype(np.float64)
        if values.ndim == 2:
            return Scale(0, float(np.percentile(np.hypot(*values.T), 99)) or 1)
        ranges = [ends] if ends else [_ends(part) for part in (values, *_sides_of_gap(values))]
        best, *others = [Scale(low, high, log) for low, high in ranges for log in (False, True) if low > 0 or not log]
        for other in others:
            if other._entropy(values) > best._entropy(values) + _GAIN:
                best = other
        return best

    def shares(self, values: np.ndarray) -> np.ndarray:
        """Each value's place on the colour map, from 0 to 1."""
        values = np.clip(values.astype(np.float64), self.low, self.high)
        if self.logarithmic:
            return (np.log(values) - np.log(self.low)) / (np.log(self.high) - np.log(self.low))
        return (values - self.low) / (self.high - self.low)

    def _entropy(self, values: np.ndarray) -> float:
        counts = np.histogram(self.shares(values), _BANDS, (0, 1))[0]
        shares = counts[counts > 0] / len(values)
        return float(-(shares * np.log2(shares)).sum())


def _ends(values: np.ndarray) -> tuple[float, float]:
    low, high = map(float, np.percentile(values, _ENDS))
    return low, high if high > low else low + 1


def _sides_of_gap(values: np.ndarray) -> list[np.ndarray]:
    """The values below and above a wide gap, such as that before a sky that is not marked as one."""
    if not (positive := values[values > 0]).size:
        return []
    marks = np.percentile(positive, np.arange(2, 100, 2), method="lower")
    widest = np.diff(np.log(marks)).argmax()
    below, above = marks[widest : widest + 2]
    return [values[values <= below], values[values >= above]] if above > _GAP_RATIO * below else []


def error_limit(errors: Sequence[np.ndarray]) -> float:
    """The error that is drawn in full colour, leaving out the extremes. It is 0 if there is no error."""
    usual = max((float(np.percentile(np.abs(error), 99.9)) for error in errors), default=0)
    return usual or max((float(np.abs(error).max()) for error in errors), default=0)


def draw_depth(samples: np.ndarray, valid: np.ndarray, scale: Scale) -> np.ndarray:
    return _paint(_ramp(scale.shares(np.where(valid, samples, 0)), DEPTH_STOPS), ~valid, HOLE)


def draw_flow(samples: np.ndarray, valid: np.ndarray, scale: Scale) -> np.ndarray:
    """The hue is the direction, with red for right; white is no motion."""
    u, v = np.where(valid[..., None], samples, 0).astype(np.float64).transpose(2, 0, 1)
    sixths = (np.arctan2(v, u)[..., None] * (3 / np.pi) + [5, 3, 1]) % 6
    absent = np.clip(np.minimum(sixths, 4 - sixths), 0, 1)
    strength = np.minimum(np.hypot(u, v) / scale.high, 1)[..., None]
    return _paint(np.rint(255 * (1 - strength * absent)).astype(np.uint8), ~valid, HOLE)


def draw_boundaries(picture: np.ndarray, labels: np.ndarray) -> np.ndarray:
    edge = np.zeros(labels.shape, bool)
    edge[:, :-1] = labels[:, :-1] != labels[:, 1:]
    edge[:-1] |= labels[:-1] != labels[1:]
    return _paint(picture // 2, edge, BOUNDARY)


def draw_error(error: np.ndarray, valid: np.ndarray, mismatch: np.ndarray, limit: float) -> np.ndarray:
    """Blue is too low and red too high; for flow, red is a long error vector."""
    signed = error if error.ndim == 2 else np.hypot(error[..., 0], error[..., 1])
    picture = _ramp((np.clip(signed / limit, -1, 1) + 1) / 2, ERROR_STOPS)
    return _paint(_paint(picture, ~valid, HOLE), mismatch, MISMATCH)


def _ramp(share: np.ndarray, stops: list[tuple[int, int, int]]) -> np.ndarray:
    places, knots = np.linspace(0, 1, 1025), np.linspace(0, 1, len(stops))
    table = np.stack([np.interp(places, knots, channel) for channel in zip(*stops, strict=True)], axis=-1)
    return np.rint(table).astype(np.uint8)[np.rint(share * 1024).astype(np.intp)]


def _paint(picture: np.ndarray, where: np.ndarray, colour: tuple[int, int, int]) -> np.ndarray:
    picture[where] = colour
    return picture
