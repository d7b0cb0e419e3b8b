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
from mscvideo._jit.long_vectors import copy_transposed
from mscvideo._jit.vectors import ROW_LANES, gatherer, zero_rows

LAG = 4  # pixels by which a row trails the one above
_GAP = 4  # holes between the end of a lane's row and the start of its next
_MARGIN = 24  # at least the steps between a pixel and any neighbour in its band of sixteen rows


class Wavefront(NamedTuple):
    """Where a picture's steps lie in a plane."""

    first: int  # the first step's row in a plane; the rows outside the steps are only read
    stop: int
    period: int  # steps from a row's start to that of the row sixteen below
    wrap: int  # steps to add when a neighbour lies past the last lane, in the next band

    @classmethod
    def for_picture(cls, height: int, width: int) -> "Wavefront":
        period = max(width + _GAP, ROW_LANES * LAG)
        wrap, (bands, lane) = period - ROW_LANES * LAG, divmod(height - 1, ROW_LANES)
        first = wrap + _MARGIN
        return cls(first, first + bands * period + LAG * lane + width, period, wrap)

    def new_plane(self, dtype: type) -> np.ndarray:
        return zero_rows(self.stop + self.first, dtype)

    def to_plane(self, picture: np.ndarray, plane: np.ndarray) -> None:
        _reorder(np.ascontiguousarray(picture), plane, self.first, self.period, True)

    def to_picture(self, plane: np.ndarray, picture: np.ndarray) -> None:
        _reorder(picture, plane, self.first, self.period, False)


def window(offsets: Sequence[tuple[int, int]]) -> Any:
    """Make `gather(plane, step, wrap)`, which gives the neighbours at these offsets (dx, dy)."""
    return gatherer([(dx + LAG * dy, dy) for dx, dy in offsets])


@kernel
def _reorder(picture: np.ndarray, plane: np.ndarray, first: int, period: int, into_plane: bool) -> None:
    """Copy a picture from raster order into a plane, or back."""
    picture, plane = view((picture, plane))
    height, width = picture.shape
    for top in range(0, height, ROW_LANES):
        # In these steps all lanes lie in the picture, so that squares of them can be transposed.
        start, begin = first + top // ROW_LANES * period, LAG * (ROW_LANES - 1)
        end = begin + max(width - begin, 0) // ROW_LANES * ROW_LANES * (top + ROW_LANES <= height)
        for at in range(begin, end, ROW_LANES):
            if into_plane:
                copy_transposed(picture, top * width + at, width - LAG, plane, (start + at) * ROW_LANES, ROW_LANES)
            else:
                copy_transposed(plane, (start + at) * ROW_LANES, ROW_LANES, picture, top * width + at, width - LAG)
        for lane in range(min(ROW_LANES, height - top)):
            row, lag = picture[top + lane], LAG * lane
            for columns in (range(min(begin - lag, width)), range(end - lag, width)):
                for x in columns:
                    if into_plane:
                        plane[start + lag + x, lane] = row[x]
                    else:
                        row[x] = plane[start + lag + x, lane]
