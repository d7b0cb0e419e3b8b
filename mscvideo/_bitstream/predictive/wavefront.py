"""The order in which pixels are coded, and the planes that hold them in that order.

Sixteen rows go forward together, each LAG pixels behind the one above. So the sixteen pixels of a *step* do not depend
on each other, and one vector instruction serves them all. A plane has a row for each step and a column for each lane.
A lane that ends its row passes a gap and starts on the row sixteen below. All that lies outside the picture is a hole.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel
from mscvideo._jit.vectors import ROW_LANES, gatherer, zero_rows

LAG = 4
_GAP = 4
_FARTHEST = 24  # steps between a pixel and any neighbour in its band
_TILE = 128  # steps that are moved together, so as to stay in the cache


class Course(NamedTuple):
    first: int  # the first step's row in a plane; the rows outside the steps are only read
    stop: int
    period: int  # steps from a row's start to that of the row sixteen below
    wrap: int  # as `gatherer` takes it

    @classmethod
    def over(cls, height: int, width: int) -> "Course":
        period = max(width + _GAP, ROW_LANES * LAG)
        wrap, (bands, lane) = period - ROW_LANES * LAG, divmod(height - 1, ROW_LANES)
        first = wrap + _FARTHEST
        return cls(first, first + bands * period + LAG * lane + width, period, wrap)

    def new_plane(self, dtype: type) -> np.ndarray:
        return zero_rows(self.stop + self.first, dtype)

    def put(self, picture: np.ndarray, plane: np.ndarray) -> None:
        _move(np.ascontiguousarray(picture), plane, self.first, self.period, True)

    def get(self, plane: np.ndarray, picture: np.ndarray) -> None:
        _move(picture, plane, self.first, self.period, False)


def window(offsets: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(plane, step, wrap)`, which gives the neighbours at these offsets (dx, dy)."""
    return gatherer([(dx + LAG * dy, dy) for dx, dy in offsets])


@kernel
def _move(picture: np.ndarray, plane: np.ndarray, first: int, period: int, inwards: bool) -> None:
    picture, plane = view((picture, plane))
    height, width = picture.shape
    for band in range((height + ROW_LANES - 1) // ROW_LANES):
        for tile in range(0, width, _TILE):
            for lane in range(min(ROW_LANES, height - ROW_LANES * band)):
                row, start = picture[ROW_LANES * band + lane], first + band * period + LAG * lane
                for x in range(tile, min(tile + _TILE, width)):
                    if inwards:
                        plane[start + x, lane] = row[x]
                    else:
                        row[x] = plane[start + x, lane]
