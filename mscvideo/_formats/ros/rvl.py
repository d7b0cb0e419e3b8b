"""RVL (Wilson, "Fast Lossless Depth Image Compression", 2017), as compressed_depth_image_transport frames it.

The width and height come first. Then runs alternate: a count of zeros, a count of other samples, and the difference
of each of those from the last. Every number is in groups of three bits, the lowest first, with a flag for "more".
"""

import struct

import numpy as np

from mscvideo._errors import InputError
from mscvideo._formats.reading import check_size

_SIZE = struct.Struct("<II")
_MOST_NIBBLES = 11  # of a 32-bit number
_DAMAGED = "its RVL data is damaged"


def decode(data: bytes) -> np.ndarray:
    if len(data) < _SIZE.size + 4 or len(data) % 4:
        raise InputError(_DAMAGED)
    width, height = _SIZE.unpack_from(data)
    check_size(width, height)
    numbers = _numbers(data[_SIZE.size :])
    runs: list[int] = []
    is_difference = np.ones(len(numbers), bool)
    at, left = 0, width * height
    while left > 0 and at + 2 <= len(numbers):
        zeros, others = numbers[at : at + 2].tolist()
        runs += zeros, others
        is_difference[at : at + 2] = False
        at, left = at + 2 + others, left - zeros - others
    if left or at > len(numbers) or numbers[at:].any():
        raise InputError(_DAMAGED)
    folded = numbers[:at][is_difference[:at]]  # 0, -1, 1, -2 and so on
    samples = np.zeros(width * height, np.uint16)
    samples[np.repeat(np.arange(len(runs)) % 2 == 1, runs)] = np.cumsum((folded >> 1) ^ -(folded & 1))
    return samples.reshape(height, width)


def _numbers(data: bytes) -> np.ndarray:
    """The nibbles fill each little-endian 32-bit word from its top."""
    pairs = np.frombuffer(data, "<u4").astype(">u4").view(np.uint8)
    nibbles = np.stack([pairs >> 4, pairs & 15], axis=1).ravel()
    ends = np.flatnonzero(nibbles < 8)
    lengths = np.diff(ends, prepend=-1)
    if not len(ends) or lengths.max() > _MOST_NIBBLES:
        raise InputError(_DAMAGED)
    numbers = nibbles[ends].astype(np.int64)
    longer = np.arange(len(ends))
    for back in range(1, lengths.max()):
        longer = longer[lengths[longer] > back]
        numbers[longer] = numbers[longer] << 3 | nibbles[ends[longer] - back] & 7
    return numbers
