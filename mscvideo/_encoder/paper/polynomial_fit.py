"""Least-squares fits of the polynomial operators, from each segment's moments."""

import numpy as np

from mscvideo._bitstream.operators.polynomial import POWERS, Polynomial, segment_centres
from mscvideo._jit.kernel import kernel, step

# A term is dropped when its pivot falls to this share of its diagonal entry: the segment is too thin to determine it.
MIN_PIVOT = 1e-11

# A segment's row of moments holds sums over its pixels: x^i y^j at EXPONENTS * i + j, the squared samples at SQUARES,
# and each channel's sample times each term from PRODUCTS on.
EXPONENTS = 5  # 0 to 4, since the normal equations multiply two terms of degree 2
SQUARES = EXPONENTS**2
PRODUCTS = SQUARES + 1


def fit(polynomial: Polynomial, planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The coefficients (segments, channels, terms) that `polynomial.write` takes."""
    return _solve(polynomial, _moments_about(segment_centres(labels), polynomial, planes, labels))[0]


def segment_moments(polynomial: Polynomial, planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """A row of moments for each segment. All are about the frame's centre, so two rows add up to their union's."""
    centre = np.array(labels.shape[::-1]) // 2
    return _moments_about(np.tile(centre, (int(labels.max()) + 1, 1)), polynomial, planes, labels)


def squared_error(polynomial: Polynomial, moments: np.ndarray) -> float:
    """The error of the best fit to one segment, from its row of moments."""
    return _solve(polynomial, moments[None])[1]


def _moments_about(origins: np.ndarray, polynomial: Polynomial, planes: np.ndarray, labels: np.ndarray) -> np.ndarray:
    moments = np.zeros((len(origins), PRODUCTS + len(planes) * polynomial.terms))
    _add_moments(planes, labels, origins, polynomial.degree, polynomial.terms, np.empty((2, EXPONENTS)), moments)
    return moments


def _solve(polynomial: Polynomial, moments: np.ndarray) -> tuple[np.ndarray, float]:
    """The segments' coefficients, and their total squared error."""
    terms = polynomial.terms
    channels = (moments.shape[1] - PRODUCTS) // terms
    coefficients = np.zeros((len(moments), channels, terms))
    return coefficients, _eliminate(moments, np.empty((terms, terms + channels)), coefficients)


@kernel
def _add_moments(
    planes: np.ndarray,
    labels: np.ndarray,
    origins: np.ndarray,
    degree: int,
    terms: int,
    powers: np.ndarray,
    moments: np.ndarray,
) -> None:
    xs, ys = powers[0], powers[1]
    xs[0] = ys[0] = 1
    for y in range(labels.shape[0]):
        for x in range(labels.shape[1]):
            label = labels[y, x]
            if label < 0:
                continue
            row = moments[label]
            for i in range(2 * degree):
                xs[i + 1], ys[i + 1] = xs[i] * (x - origins[label, 0]), ys[i] * (y - origins[label, 1])
            for i in range(2 * degree + 1):
                for j in range(2 * degree + 1 - i):
                    row[EXPONENTS * i + j] += xs[i] * ys[j]
            for channel in range(len(planes)):
                value = np.float64(planes[channel, y, x])
                row[SQUARES] += value * value
                for term in range(terms):
                    row[PRODUCTS + channel * terms + term] += value * xs[POWERS[term, 0]] * ys[POWERS[term, 1]]


@step
def _term_product(moments: np.ndarray, one: int, other: int) -> float:
    """The sum over a segment of the product of two terms."""
    return moments[EXPONENTS * (POWERS[one, 0] + POWERS[other, 0]) + POWERS[one, 1] + POWERS[other, 1]]


@kernel
def _eliminate(all_moments: np.ndarray, system: np.ndarray, coefficients: np.ndarray) -> float:
    """Solve each segment's normal equations by Gaussian elimination. Returns the total squared error."""
    error, (_, channels, terms) = 0.0, coefficients.shape
    for segment in range(len(all_moments)):
        moments = all_moments[segment]
        for i in range(terms):
            for j in range(terms):
                system[i, j] = _term_product(moments, i, j)
            for channel in range(channels):
                system[i, terms + channel] = moments[PRODUCTS + channel * terms + i]
        error += moments[SQUARES]
        for i in range(terms):
            if system[i, i] <= MIN_PIVOT * _term_product(moments, i, i):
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
