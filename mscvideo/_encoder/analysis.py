"""A quick look at a frame, to tell which ways of coding it are worth a trial."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.motion import skip
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32

_SAMPLED = 4
_LEAST_STILL = 0.15


class Survey(NamedTuple):
    detail: np.ndarray  # for each tile, a figure that grows like its bits
    soft: bool  # whether its edges are ramps


def survey(planes: np.ndarray, hole_mask: np.ndarray, weight: float) -> Survey:
    """`weight` is lambda."""
    detail, counts = np.zeros(skip.shape(*hole_mask.shape), np.float32), np.zeros(2, np.int64)
    for plane in planes:
        _survey(plane, hole_mask, weight**-0.5, detail, counts)
    return Survey(detail, bool(counts[1] > 0.3 * counts[0]))


def is_noise(planes: np.ndarray, hole_mask: np.ndarray, rmse: float) -> bool:
    """Whether most pixels stand out from their neighbours by far more than the error allowed."""
    detail = survey(planes, hole_mask, (8 * rmse) ** 2).detail.sum()
    return bool(detail * _SAMPLED > 0.4 * len(planes) * np.count_nonzero(~hole_mask) + 1000)


def unchanged(frame: np.ndarray, others: Sequence[np.ndarray]) -> np.ndarray:
    """The map of the tiles that could be held, as each is the same as in one of the other frames, bit for bit."""
    tiles = np.zeros(skip.shape(*frame.shape[:2]), np.uint8)
    for which, other in reversed(list(enumerate(others))):
        _mark_same(_bytes(frame), _bytes(other), skip.TILE * frame[0, 0].nbytes, 1 + which, tiles)
    return tiles


def has_still_area(tiles: np.ndarray) -> bool:
    """Whether unchanged tiles lie together, as they do not where they are the same by chance."""
    inner = np.lib.stride_tricks.sliding_window_view(np.pad(tiles, 1, "edge"), (3, 3)).all((2, 3))
    return bool(inner.mean() >= _LEAST_STILL)


def _bytes(frame: np.ndarray) -> np.ndarray:
    return frame.reshape(len(frame), -1).view(np.uint8)


@kernel
def _survey(plane: np.ndarray, hole_mask: np.ndarray, scale: float, detail: np.ndarray, counts: np.ndarray) -> None:
    """Along some of the rows. Counts the clear edges, and those with a pixel well between their two sides."""
    plane, hole_mask, detail, counts = view((plane, hole_mask, detail, counts))
    for y in range(1, plane.shape[0] - 1, _SAMPLED):
        row, holes = plane[y], hole_mask[y]
        for x in range(1, plane.shape[1] - 2):
            before, middle, after = row[x] - row[x - 1], row[x + 1] - row[x], row[x + 2] - row[x + 1]
            bend = (abs(middle - before) + abs(plane[y - 1, x] + plane[y + 1, x] - f32(2) * row[x])) * f32(scale)
            if bend > 0.5 and not (
                holes[x - 1] | holes[x] | holes[x + 1] | holes[x + 2] | hole_mask[y - 1, x] | hole_mask[y + 1, x]
            ):
                detail[y // skip.TILE, x // skip.TILE] += bend / (2 + bend)
                if abs(middle) * scale > 2 and abs(middle) >= abs(before) and abs(middle) > abs(after):
                    counts[0] += 1
                    counts[1] += max(before / middle, after / middle) > 0.25


@kernel
def _mark_same(frame: np.ndarray, other: np.ndarray, width: int, mark: int, tiles: np.ndarray) -> None:
    frame, other, tiles = view((frame, other, tiles))
    for row in range(tiles.shape[0]):
        for column in range(tiles.shape[1]):
            y, differs = skip.TILE * row, False
            while y < min(skip.TILE * (row + 1), len(frame)) and not differs:
                for x in range(width * column, min(width * (column + 1), frame.shape[1])):
                    differs |= frame[y, x] != other[y, x]
                y += 1
            if not differs:
                tiles[row, column] = mark
