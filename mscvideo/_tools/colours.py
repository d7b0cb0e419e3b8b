"""Depth, flow and errors as 8-bit RGB."""

from typing import NamedTuple

import numpy as np

HOLE, BOUNDARY, MISMATCH = (0, 0, 0), (255, 255, 255), (0, 255, 0)
_DEPTH = [(45, 25, 110), (40, 100, 205), (30, 175, 175), (120, 210, 80), (245, 205, 50), (240, 120, 40), (185, 30, 45)]
_ERROR = [(30, 80, 200), (245, 245, 245), (205, 35, 35)]
_LOG_SCALE_RATIO = 20  # a range whose ends differ by this factor is drawn on a log scale


class Scale(NamedTuple):
    """The values at the two ends of the colour map. For flow, `high` is the length that is fully saturated."""

    low: float
    high: float

    @staticmethod
    def fitting(values: np.ndarray) -> "Scale":
        """A scale that covers (N,) depths or (N, 2) vectors, leaving out the extremes."""
        if not values.size:
            return Scale(0, 1)
        if values.ndim == 2:
            return Scale(0, float(np.percentile(np.hypot(*values.astype(np.float64).T), 99)) or 1)
        low, high = map(float, np.percentile(values.astype(np.float64), [0.5, 99.5]))
        return Scale(low, high if high > low else low + 1)

    @property
    def logarithmic(self) -> bool:
        return 0 < _LOG_SCALE_RATIO * self.low < self.high


def draw_depth(samples: np.ndarray, valid: np.ndarray, scale: Scale) -> np.ndarray:
    values = np.clip(np.where(valid, samples, 0).astype(np.float64), *scale)
    if scale.logarithmic:
        share = np.log(values / scale.low) / np.log(scale.high / scale.low)
    else:
        share = (values - scale.low) / (scale.high - scale.low)
    return _paint(_ramp(share, _DEPTH), ~valid, HOLE)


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
    picture = _ramp((np.clip(signed / limit, -1, 1) + 1) / 2, _ERROR)
    return _paint(_paint(picture, ~valid, HOLE), mismatch, MISMATCH)


def _ramp(share: np.ndarray, stops: list[tuple[int, int, int]]) -> np.ndarray:
    places, knots = np.linspace(0, 1, 1025), np.linspace(0, 1, len(stops))
    table = np.stack([np.interp(places, knots, channel) for channel in zip(*stops, strict=True)], axis=-1)
    return np.rint(table).astype(np.uint8)[np.rint(share * 1024).astype(np.intp)]


def _paint(picture: np.ndarray, where: np.ndarray, colour: tuple[int, int, int]) -> np.ndarray:
    picture[where] = colour
    return picture
