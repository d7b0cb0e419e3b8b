"""The syntax of the inpainting operators' quantised mask values.

Each value is predicted from earlier points of its segment. A byte coder's only context is the preceding bytes, so the
residuals are sorted into runs by their two-dimensional context before they are packed.
"""

import numpy as np

from mscvideo._bitstream.entropy import bytewise
from mscvideo._bitstream.operators.mask import LABEL, Mask, neighbours
from mscvideo._container.fields import Fields, varint
from mscvideo._errors import FormatError
from mscvideo._jit.kernel import kernel, step

WEST, NORTH_WEST, NORTH, NORTH_EAST, PREVIOUS = range(5)  # the points that a value is predicted from
CAUSAL_OFFSETS = np.array([(-1, 0), (-1, -1), (0, -1), (1, -1), (0, 0)])  # of the sources, in cells
RUNS = 8  # one for each context


def prediction_sources(mask: Mask) -> np.ndarray:
    """The indices of the points that each point is predicted from, or -1.

    PREVIOUS is the previous point of the same segment or, for a segment's first point, the previous point of the mask.
    """
    found = neighbours(mask, CAUSAL_OFFSETS)
    labels = mask.points[:, LABEL]
    order = np.argsort(labels, kind="stable")
    same = labels[order[1:]] == labels[order[:-1]]
    found[:, PREVIOUS] = np.arange(len(labels)) - 1
    found[order[1:][same], PREVIOUS] = order[:-1][same]
    return found


@step
def predict(values: np.ndarray, sources: np.ndarray, k: int) -> tuple[int, int, int]:
    """Point k's prediction, the sign by which its residual is multiplied, and its run."""
    west, north_west = sources[k, WEST], sources[k, NORTH_WEST]
    north, north_east = sources[k, NORTH], sources[k, NORTH_EAST]
    if min(west, north_west, north) < 0:
        if west >= 0 and north >= 0:
            return (values[west] + values[north]) >> 1, 1, 1
        for source in (west, north, north_east, north_west):
            if source >= 0:
                return values[source], 1, 1
        return values[sources[k, PREVIOUS]] if k else 0, 1, 0
    down, across = values[west] - values[north_west], values[north] - values[north_west]
    ahead = values[north_east] - values[north] if north_east >= 0 else 0
    activity = abs(down) + abs(across) + abs(ahead)
    if across == 0 and ahead == 0:
        run = 2 if down == 0 else 3
    elif down == 0 and activity < 3:
        run = 4
    else:
        run = 5 + (activity >= 4) + (activity >= 9)
    return values[west] + across, 1 if 2 * (ahead - across) >= down else -1, run


@step
def symbol_of(residual: int) -> int:
    """Map 0, 1, -1, 2, -2, ... to 0, 1, 2, 3, 4, ..."""
    return 2 * residual - 1 if residual > 0 else -2 * residual


@kernel
def to_symbols(values: np.ndarray, sources: np.ndarray, out: np.ndarray, runs: np.ndarray) -> None:
    """Fill in each value's symbol and run."""
    for channel in range(len(values)):
        for k in range(len(sources)):
            prediction, sign, runs[channel, k] = predict(values[channel], sources, k)
            out[channel, k] = symbol_of(sign * (values[channel, k] - prediction))


def write(values: np.ndarray, sources: np.ndarray, backend: str) -> bytes:
    """The runs' lengths, then their packed symbols. `values` is int32 (channels, points)."""
    symbols, runs = np.empty_like(values), np.empty_like(values)
    to_symbols(values, sources, symbols, runs)
    # Each symbol becomes a varint of at most four bytes.
    groups = symbols.ravel()[np.argsort(runs.ravel(), kind="stable"), None] >> np.array([0, 7, 14, 21])
    used = (groups > 0) | (np.arange(4) == 0)
    data = ((groups & 127) | (groups > 127) << 7)[used].astype(np.uint8).tobytes()
    counts = np.bincount(runs.ravel(), minlength=RUNS)
    return b"".join(varint(int(count)) for count in counts[:-1]) + bytewise.pack(data, backend)


def read(fields: Fields, sources: np.ndarray, channels: int, levels: int, backend: str) -> np.ndarray:
    """The inverse of `write`. Raises FormatError unless every value is below `levels`."""
    values = np.zeros((channels, len(sources)), np.int32)
    ends = np.array([*np.cumsum([fields.varint(values.size) for _ in range(RUNS - 1)]), values.size])
    data = np.frombuffer(bytewise.unpack(fields.rest(), backend, 4 * values.size), np.uint8).copy()
    if ends[-2] > values.size or np.count_nonzero(data < 128) != values.size:
        raise FormatError("the number of mask values does not match the segmentation")
    symbols = np.zeros(values.size + 1, np.int32)
    if not _from_bytes(data, symbols, np.array([0, *ends[:-1]]), ends, sources, levels, values):
        raise FormatError("a mask value is out of range")
    return values


@kernel
def _from_bytes(
    data: np.ndarray,
    symbols: np.ndarray,
    cursors: np.ndarray,
    ends: np.ndarray,
    sources: np.ndarray,
    levels: int,
    values: np.ndarray,
) -> bool:
    """Parse the varints and undo the prediction. Returns whether the data is valid."""
    count = shift = 0
    for byte in data:
        if shift > 21:
            return False
        symbols[count] |= (byte & 127) << shift
        count, shift = (count + 1, 0) if byte < 128 else (count, shift + 7)
    for channel in range(len(values)):
        for k in range(len(sources)):
            prediction, sign, run = predict(values[channel], sources, k)
            if cursors[run] >= ends[run]:
                return False
            symbol = symbols[cursors[run]]
            cursors[run] += 1
            value = prediction + sign * ((symbol + 1) >> 1 if symbol & 1 else -(symbol >> 1))
            if not 0 <= value < levels:
                return False
            values[channel, k] = value
    return shift == 0
