"""The polynomial operators: a polynomial in x and y on each segment, stored as float32 coefficients."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._errors import FormatError
from mscvideo._jit.kernel import kernel

POWERS = np.array([(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)])  # of x and y in each term


class Polynomial(NamedTuple):
    degree: int

    @property
    def terms(self) -> int:
        """The number of coefficients for each segment and channel."""
        return (self.degree + 1) * (self.degree + 2) // 2

    def write(self, coefficients: np.ndarray, backend: str) -> bytes:
        """The mask stream for coefficients (segments, channels, terms) about the `segment_centres`."""
        records = coefficients.astype("<f4").view(np.uint8).reshape(len(coefficients), -1)
        # Transposing puts the exponent bytes, which compress, apart from the low bytes, which do not.
        return bytewise.pack(records.T.tobytes(), backend)

    def decode(self, data: bytes, labels: np.ndarray, channels: int, max_code: int, backend: str) -> np.ndarray:
        """A mask stream's int32 codes (channels, height, width): from 0 to `max_code`, and 0 in holes."""
        centres = segment_centres(labels)
        length = 4 * len(centres) * channels * self.terms
        unpacked = np.frombuffer(bytewise.unpack(data, backend, length), np.uint8)
        if len(unpacked) != length:
            raise FormatError("the number of coefficients does not match the segmentation")
        coefficients = unpacked.reshape(-1, len(centres)).T.copy().view("<f4").reshape(-1, channels, self.terms)
        if not np.isfinite(coefficients).all():
            raise FormatError("a polynomial's coefficient is not a finite number")
        padded = np.zeros((len(centres), channels, len(POWERS)))
        padded[..., : self.terms] = coefficients
        codes = np.zeros((channels, *labels.shape), np.int32)
        _evaluate(padded, labels, centres, float(max_code), codes)
        return codes


def segment_centres(labels: np.ndarray) -> np.ndarray:
    """The origin of each segment's polynomial: its mean x and y, rounded down. This keeps float32 precise enough."""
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
def _evaluate(
    coefficients: np.ndarray, labels: np.ndarray, centres: np.ndarray, max_code: float, codes: np.ndarray
) -> None:
    for channel in range(len(codes)):
        for row in range(labels.shape[0]):
            for column in range(labels.shape[1]):
                label = labels[row, column]
                if label >= 0:
                    c, x, y = coefficients[label, channel], column - centres[label, 0], row - centres[label, 1]
                    value = c[0] + x * (c[1] + x * c[3] + y * c[4]) + y * (c[2] + y * c[5])
                    codes[channel, row, column] = int(min(max(value, 0.0), max_code) + 0.5)
