"""A quick look at each source frame, which tells mode decision what is worth a trial."""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.motion import skip
from mscvideo._encoder.source import SourceFrame, SourceFrames
from mscvideo._jit.array_view import eight_bytes, view
from mscvideo._jit.kernel import kernel, step
from mscvideo._jit.scalars import f32, lowest_bit
from mscvideo._jit.vectors import ROW_LANES, load_wide, to_bits, where

_SAMPLED_ROWS = 4  # one row in four is enough for sums over tiles

# Differences are in multiples of sqrt(lambda).
_MIN_CURVATURE = 0.5  # less is left uncoded, and costs no bits
_HALF_DETAIL = 2  # a pixel with this curvature counts one half; no pixel counts more than one
_MIN_EDGE = 2  # a step between two pixels that is clearly an edge
_RAMP_SHARE = 0.25  # an edge is a ramp if the next step is more than this share of its own
_SOFT_SHARE, _HARD_SHARE = 0.3, 0.15  # of ramps among a frame's edges; between these it could be either
_IMPLIED_RAMPS = 2  # so that a frame too smooth to have edges is soft

_NOISE_SCALE = 8  # the test for noise takes this many times the RMSE for sqrt(lambda)
_NOISE_SHARE, _NOISE_SPARE = 0.4, 1000  # the detail, for each sample and in all, above which segments cannot win
_MIN_STATIC_SHARE = 0.15  # of the tiles; a smaller static area is not worth a skip map


class Edges(NamedTuple):
    detail: np.ndarray  # for each tile, a measure that grows like its intra bits
    ramp_share: float  # of its edges

    @property
    def soft(self) -> bool:
        return self.ramp_share > _SOFT_SHARE

    @property
    def hard(self) -> bool:
        return self.ramp_share < _HARD_SHARE


class StaticArea(NamedTuple):
    tiles: np.ndarray  # a skip map of the tiles that equal a reference's, bit for bit
    spread: float  # the standard deviation of their codes

    @property
    def outline(self) -> int:
        """The sides along which the map changes."""
        return int(np.count_nonzero(np.diff(self.tiles, axis=0)) + np.count_nonzero(np.diff(self.tiles, axis=1)))


class Analysis:
    """Keeps what it finds, so that a frame is analysed once however often it is coded."""

    def __init__(self, source: SourceFrames) -> None:
        self._source = source
        self._edges: dict[tuple[int, float], Edges] = {}
        self._static_areas: dict[CodingOrderEntry, StaticArea | None] = {}

    def edges(self, frame: int, planes: np.ndarray, lambda_: float) -> Edges:
        """`lambda_` sets what counts as an edge. It is that of the group's first frame, and not the trial's."""
        if (frame, lambda_) not in self._edges:
            self._edges[frame, lambda_] = _find_edges(planes, self._source.frames[frame].hole_mask, lambda_)
        return self._edges[frame, lambda_]

    def known_edges(self, frame: int, lambda_: float) -> Edges | None:
        return self._edges.get((frame, lambda_))

    def static_area(self, entry: CodingOrderEntry, planes: np.ndarray) -> StaticArea | None:
        if entry not in self._static_areas:
            references = [self._source.samples(frame) for frame in entry.references]
            self._static_areas[entry] = _find_static_area(self._source.samples(entry.frame), references, planes)
        return self._static_areas[entry]


def is_noise(frame: SourceFrame, rmse: float) -> bool:
    """Whether most pixels stand out from their neighbours by far more than the allowed error, which is in codes."""
    detail = _find_edges(frame.planes(), frame.hole_mask, (_NOISE_SCALE * rmse) ** 2).detail.sum()
    return bool(detail * _SAMPLED_ROWS > _NOISE_SHARE * frame.valid + _NOISE_SPARE)


def curved_share(planes: np.ndarray, lambda_: float) -> float:
    """Of the pixels in a few rows. It is high where lambda is near the noise, or near the samples' rounding."""
    rows = planes[0, :: _SAMPLED_ROWS**2]
    curved = np.abs(rows[:, :-2] + rows[:, 2:] - 2 * rows[:, 1:-1]) > _MIN_CURVATURE * lambda_**0.5
    return int(np.count_nonzero(curved)) / max(curved.size, 1)


def _find_edges(planes: np.ndarray, hole_mask: np.ndarray, lambda_: float) -> Edges:
    detail, counts = np.zeros(skip.shape(*hole_mask.shape), np.float32), np.zeros(2, np.int64)
    for plane in planes:
        _add_edges(plane, hole_mask, lambda_**-0.5, detail, counts)
    edges, ramps = counts
    return Edges(detail, float((ramps + _IMPLIED_RAMPS) / (edges + _IMPLIED_RAMPS)))


def _find_static_area(samples: np.ndarray, references: list[np.ndarray], planes: np.ndarray) -> StaticArea | None:
    tiles = np.zeros(skip.shape(*samples.shape[:2]), np.uint8)
    for which, other in reversed(list(enumerate(references))):
        _mark_same(_bytes(samples), _bytes(other), skip.TILE * samples[0, 0].nbytes, 1 + which, tiles)
    if np.count_nonzero(tiles) < _MIN_STATIC_SHARE * tiles.size:
        return None
    # Tiles that are equal by chance are scattered, so only those amid others count.
    inner = tiles > 0
    for lines in inner, inner.T:
        pairs = lines[:-1] & lines[1:]
        lines[:-1] &= pairs
        lines[1:] &= pairs
    if np.count_nonzero(inner) < _MIN_STATIC_SHARE * tiles.size:
        return None
    return StaticArea(tiles, planes[:, :: skip.TILE, :: skip.TILE][:, tiles > 0].std(1).max())


def _bytes(frame: np.ndarray) -> np.ndarray:
    return frame.reshape(len(frame), -1).view(np.uint8)


@step
def _add_pixel(
    plane: np.ndarray, hole_mask: np.ndarray, y: int, x: int, scale: float, detail: np.ndarray, counts: np.ndarray
) -> None:
    row, holes = plane[y], hole_mask[y]
    before, middle, after = row[x] - row[x - 1], row[x + 1] - row[x], row[x + 2] - row[x + 1]
    curvature = (abs(middle - before) + abs(plane[y - 1, x] + plane[y + 1, x] - f32(2) * row[x])) * f32(scale)
    if curvature > _MIN_CURVATURE and not (
        holes[x - 1] | holes[x] | holes[x + 1] | holes[x + 2] | hole_mask[y - 1, x] | hole_mask[y + 1, x]
    ):
        detail[y // skip.TILE, x // skip.TILE] += curvature / (_HALF_DETAIL + curvature)
        edge = (abs(middle) * scale > _MIN_EDGE) & (abs(middle) >= abs(before)) & (abs(middle) > abs(after))
        counts[0] += edge
        counts[1] += edge & (max(before / middle, after / middle) > _RAMP_SHARE)


@step
def _curved(plane: np.ndarray, y: int, x: int, scale: float) -> int:
    """A bit for each pixel of a vector that has enough curvature to count."""
    own = load_wide(plane[y], x)
    across = load_wide(plane[y], x + 1) - own - (own - load_wide(plane[y], x - 1))
    down = load_wide(plane[y - 1], x) + load_wide(plane[y + 1], x) - 2 * own
    return to_bits((where(across < 0, 0 - across, across) + where(down < 0, 0 - down, down)) * scale > _MIN_CURVATURE)


@kernel
def _add_edges(plane: np.ndarray, hole_mask: np.ndarray, scale: float, detail: np.ndarray, counts: np.ndarray) -> None:
    """Add up each tile's detail. `counts` gets the number of edges, and of those that are ramps."""
    plane, hole_mask, detail, counts = view((plane, hole_mask, detail, counts))
    stop = plane.shape[1] - 2
    for y in range(1, plane.shape[0] - 1, _SAMPLED_ROWS):
        for x in range(1, stop, ROW_LANES):
            found = _curved(plane, y, x, scale) if x + ROW_LANES <= stop else (1 << stop - x) - 1
            while found:
                _add_pixel(plane, hole_mask, y, x + lowest_bit(found), scale, detail, counts)
                found &= found - 1


@step
def _differs(row: np.ndarray, other: np.ndarray, start: int, stop: int) -> bool:
    changes, whole = 0, start + (stop - start & -8)
    for x in range(start, whole, 8):
        changes |= eight_bytes(row, x) ^ eight_bytes(other, x)
        if changes:
            return True
    for x in range(whole, stop):
        changes |= row[x] != other[x]
    return changes != 0


@kernel
def _mark_same(frame: np.ndarray, other: np.ndarray, width: int, mark: int, tiles: np.ndarray) -> None:
    frame, other, tiles = view((frame, other, tiles))
    for row in range(tiles.shape[0]):
        for column in range(tiles.shape[1]):
            y, bottom = skip.TILE * row, min(skip.TILE * (row + 1), len(frame))
            start, stop = width * column, min(width * (column + 1), frame.shape[1])
            while y < bottom and not _differs(frame[y], other[y], start, stop):
                y += 1
            if y == bottom:
                tiles[row, column] = mark
