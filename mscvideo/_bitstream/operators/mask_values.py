"""Quantised mask values as bytes.

Each value is predicted from its segment's earlier points. A byte coder sees only the bytes before, not the row above,
so the residuals are sorted into runs by what that neighbourhood looks like.
"""

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.operators.mask import LABEL, Mask, neighbours
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError
from mscvideo._jit.kernel import kernel, step

WEST, NORTH_WEST, NORTH, NORTH_EAST, EARLIER = range(5)
CAUSAL = np.array([(-1, 0), (-1, -1), (0, -1), (1, -1), (0, 0)])
RUNS = 8


def sources(mask: Mask) -> np.ndarray:
    """The points that each point is predicted from. EARLIER is its segment's last, or else the last of any."""
    found = neighbours(mask, CAUSAL)
    labels = mask.points[:, LABEL]
    order = np.argsort(labels, kind="stable")
    same = labels[order[1:]] == labels[order[:-1]]
    found[:, EARLIER] = np.arange(len(labels)) - 1
    found[order[1:][same], EARLIER] = order[:-1][same]
    return found


@step
def predict(values: np.ndarray, near: np.ndarray, k: int) -> tuple[int, int, int]:
    """A value's prediction, the sign by which its residual is multiplied, and its run."""
    west, north_west, north, north_east = near[k, WEST], near[k, NORTH_WEST], near[k, NORTH], near[k, NORTH_EAST]
    if min(west, north_west, north) < 0:
        if west >= 0 and north >= 0:
            return (values[west] + values[north]) >> 1, 1, 1
        for source in (west, north, north_east, north_west):
            if source >= 0:
                return values[source], 1, 1
        return values[near[k, EARLIER]] if k else 0, 1, 0
    down, across = values[west] - values[north_west], values[north] - values[north_west]
    ahead = values[north_east] - values[north] if north_east >= 0 else 0
    busy = abs(down) + abs(across) + abs(ahead)
    if across == 0 and ahead == 0:
        run = 2 if down == 0 else 3
    elif down == 0 and busy < 3:
        run = 4
    else:
        run = 5 + (busy >= 4) + (busy >= 9)
    return values[west] + across, 1 if 2 * (ahead - across) >= down else -1, run


@step
def symbol_of(residual: int) -> int:
    return 2 * residual - 1 if residual > 0 else -2 * residual


@kernel
def symbols(values: np.ndarray, near: np.ndarray, out: np.ndarray, runs: np.ndarray) -> None:
    for channel in range(len(values)):
        for k in range(len(near)):
            guess, sign, runs[channel, k] = predict(values[channel], near, k)
            out[channel, k] = symbol_of(sign * (values[channel, k] - guess))


def encode(values: np.ndarray, near: np.ndarray, backend: str) -> bytes:
    """`values` is int32 (channels, points)."""
    numbers, runs = np.empty_like(values), np.empty_like(values)
    symbols(values, near, numbers, runs)
    groups = numbers.ravel()[np.argsort(runs.ravel(), kind="stable"), None] >> np.array([0, 7, 14, 21])
    used = (groups > 0) | (np.arange(4) == 0)
    data = ((groups & 127) | (groups > 127) << 7)[used].astype(np.uint8).tobytes()
    counts = np.bincount(runs.ravel(), minlength=RUNS)
    return b"".join(varint(int(count)) for count in counts[:-1]) + bytewise.pack(data, backend)


def decode(fields: Fields, near: np.ndarray, channels: int, levels: int, backend: str) -> np.ndarray:
    values = np.zeros((channels, len(near)), np.int32)
    ends = np.array([*np.cumsum([fields.varint(values.size) for _ in range(RUNS - 1)]), values.size])
    data = np.frombuffer(bytewise.unpack(fields.rest(), backend, 4 * values.size), np.uint8).copy()
    if ends[-2] > values.size or np.count_nonzero(data < 128) != values.size:
        raise FormatError("the number of mask values does not match the segmentation")
    numbers = np.zeros(values.size + 1, np.int32)
    if not _restore(data, numbers, np.array([0, *ends[:-1]]), ends, near, levels, values):
        raise FormatError("a mask value is out of range")
    return values


@kernel
def _restore(
    data: np.ndarray,
    numbers: np.ndarray,
    cursors: np.ndarray,
    ends: np.ndarray,
    near: np.ndarray,
    levels: int,
    values: np.ndarray,
) -> bool:
    count = shift = 0
    for byte in data:
        if shift > 21:
            return False
        numbers[count] |= (byte & 127) << shift
        count, shift = (count + 1, 0) if byte < 128 else (count, shift + 7)
    for channel in range(len(values)):
        for k in range(len(near)):
            guess, sign, run = predict(values[channel], near, k)
            if cursors[run] >= ends[run]:
                return False
            number = numbers[cursors[run]]
            cursors[run] += 1
            value = guess + sign * ((number + 1) >> 1 if number & 1 else -(number >> 1))
            if not 0 <= value < levels:
                return False
            values[channel, k] = value
    return shift == 0
