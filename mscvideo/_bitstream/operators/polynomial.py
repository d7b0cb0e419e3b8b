"""A least-squares polynomial on each segment, stored as float32 coefficients."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._errors import FormatError
from mscvideo._jit.kernel import kernel, step

POWERS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])  # of x and y in each term
# A segment's sums: x^i y^j at 5 i + j, then the squared values, then each channel's value times each term.
SQUARES, PRODUCTS = 25, 26
DEGENERATE = 1e-11  # a term is dropped when the terms before it leave no more than this part of it


class Polynomial(NamedTuple):
    degree: int

    @property
    def terms(self) -> int:
        return (self.degree + 1) * (self.degree + 2) // 2

    def sums(self, planes: np.ndarray, labels: np.ndarray, origins: np.ndarray | None = None) -> np.ndarray:
        count = int(labels.max()) + 1
        if origins is None:
            origins = np.tile(np.array(labels.shape[::-1]) // 2, (count, 1))
        sums = np.zeros((count, PRODUCTS + len(planes) * self.terms))
        _add_up(planes, labels, origins, self.degree, self.terms, np.empty((2, 5)), sums)
        return sums

    def _fit(self, sums: np.ndarray) -> tuple[np.ndarray, float]:
        channels = (sums.shape[1] - PRODUCTS) // self.terms
        coefficients = np.zeros((len(sums), channels, self.terms))
        return coefficients, _fit(sums, np.empty((self.terms, self.terms + channels)), coefficients)

    def error(self, sums: np.ndarray) -> float:
        return self._fit(sums[None])[1]

    def encode(self, planes: np.ndarray, labels: np.ndarray, backend: str) -> bytes:
        coefficients = self._fit(self.sums(planes, labels, _centres(labels)))[0].astype("<f4")
        # Like bytes of like terms go together: exponents compress, and low bytes do not.
        return bytewise.pack(coefficients.view(np.uint8).reshape(len(coefficients), -1).T.tobytes(), backend)

    def decode(self, data: bytes, labels: np.ndarray, channels: int, top: int, backend: str) -> np.ndarray:
        centres = _centres(labels)
        length = 4 * len(centres) * channels * self.terms
        plain = np.frombuffer(bytewise.unpack(data, backend, length), np.uint8)
        if len(plain) != length:
            raise FormatError("the number of coefficients does not match the segmentation")
        coefficients = plain.reshape(-1, len(centres)).T.copy().view("<f4").reshape(-1, channels, self.terms)
        if not np.isfinite(coefficients).all():
            raise FormatError("a polynomial's coefficient is not a finite number")
        padded = np.zeros((len(centres), channels, len(POWERS)))
        padded[..., : self.terms] = coefficients
        codes = np.zeros((channels, *labels.shape), np.int32)
        _evaluate(padded, labels, centres, float(top), codes)
        return codes


def _centres(labels: np.ndarray) -> np.ndarray:
    """Each segment's mean x and y, rounded down. About this origin, float32 is precise enough."""
    totals = np.zeros((int(labels.max()) + 1, 3), np.int64)
    _add_positions(labels, totals)
    return totals[:, :2] // np.maximum(totals[:, 2:], 1)


@kernel
def _add_positions(labels: np.ndarray, totals: np.ndarray) -> None:
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            label = labels[y, x]
            if label >= 0:
                totals[label, 0] += x
                totals[label, 1] += y
                totals[label, 2] += 1


@kernel
def _add_up(
    planes: np.ndarray,
    labels: np.ndarray,
    origins: np.ndarray,
    degree: int,
    terms: int,
    powers: np.ndarray,
    sums: np.ndarray,
) -> None:
    xs, ys = powers[0], powers[1]
    xs[0] = ys[0] = 1
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            label = labels[y, x]
            if label < 0:
                continue
            row = sums[label]
            for i in range(2 * degree):
                xs[i + 1], ys[i + 1] = xs[i] * (x - origins[label, 0]), ys[i] * (y - origins[label, 1])
            for i in range(2 * degree + 1):
                for j in range(2 * degree + 1 - i):
                    row[5 * i + j] += xs[i] * ys[j]
            for channel in range(len(planes)):
                value = np.float64(planes[channel, y, x])
                row[SQUARES] += value * value
                for term in range(terms):
                    row[PRODUCTS + channel * terms + term] += value * xs[POWERS[term, 0]] * ys[POWERS[term, 1]]


@step
def _moment(sums: np.ndarray, one: int, other: int) -> float:
    return sums[5 * (POWERS[one, 0] + POWERS[other, 0]) + POWERS[one, 1] + POWERS[other, 1]]


@kernel
def _fit(all_sums: np.ndarray, system: np.ndarray, coefficients: np.ndarray) -> float:
    """Solve each segment's normal equations by elimination. Returns the squared error of them all."""
    error, (_, channels, terms) = 0.0, coefficients.shape
    for segment in range(len(all_sums)):
        sums = all_sums[segment]
        for i in range(terms):
            for j in range(terms):
                system[i, j] = _moment(sums, i, j)
            for channel in range(channels):
                system[i, terms + channel] = sums[PRODUCTS + channel * terms + i]
        error += sums[SQUARES]
        for i in range(terms):
            if system[i, i] <= DEGENERATE * _moment(sums, i, i):
                system[i, i] = np.inf  # its coefficient becomes 0
            for below in range(i + 1, terms):
                factor = system[below, i] / system[i, i]
                for j in range(i + 1, terms + channels):
                    system[below, j] -= factor * system[i, j]
        for channel in range(channels):
            for i in range(terms - 1, -1, -1):
                rest = system[i, terms + channel]
                error -= rest * rest / system[i, i]
                for j in range(i + 1, terms):
                    rest -= system[i, j] * coefficients[segment, channel, j]
                coefficients[segment, channel, i] = rest / system[i, i]
    return error


@kernel
def _evaluate(coefficients: np.ndarray, labels: np.ndarray, centres: np.ndarray, top: float, codes: np.ndarray) -> None:
    for channel in range(len(codes)):
        for row in range(labels.shape[0]):
            for column in range(labels.shape[1]):
                label = labels[row, column]
                if label >= 0:
                    c, x, y = coefficients[label, channel], column - centres[label, 0], row - centres[label, 1]
                    value = c[0] + x * (c[1] + x * c[3] + y * c[4]) + y * (c[2] + y * c[5])
                    codes[channel, row, column] = int(min(max(value, 0.0), top) + 0.5)
