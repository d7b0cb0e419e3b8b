"""How many frames are held at once."""

import math

from mscvideo._container.header import MAX_GROUP_SAMPLES, most_frames
from mscvideo._container.records import Layout
from mscvideo._errors import OptionError

KEYINT = 32
_WORKING_BYTES = 6  # what the group encoder holds for each sample, beside the sample itself
_LEAST_MEMORY, _MEMORY_PER_PIXEL, _MOST_MEMORY = 200_000_000, 650, 1_400_000_000


def group_length(layout: Layout, keyint: int | None) -> int:
    """Frames in a group. It shapes the file, so it must not depend on the machine."""
    if keyint is None:
        # One group is gathered while another is coded, which counts most for wide samples.
        with_next = _frame_cost(layout) + _frame_bytes(layout)
        return max(1, min(KEYINT, _MOST_MEMORY // _frame_cost(layout), _allowance(layout) // with_next))
    if keyint > most_frames(layout):
        limit = f"a group holds {MAX_GROUP_SAMPLES} samples"
        raise OptionError(f"keyint can be at most {most_frames(layout)} for frames of this size: {limit}")
    return keyint


def groups_that_fit(layout: Layout, frames: int) -> int:
    """How many groups of this many frames may be worked on at once."""
    return max(1, min(_allowance(layout), _MOST_MEMORY) // (frames * _frame_cost(layout)))


def groups_to_send(layout: Layout, frames: int) -> int:
    """How many groups may be out with an executor. Only their samples are held here."""
    return max(2, min(64, _LEAST_MEMORY // (frames * _frame_bytes(layout))))


def _allowance(layout: Layout) -> int:
    return max(_LEAST_MEMORY, _MEMORY_PER_PIXEL * layout.height * layout.width)


def _frame_bytes(layout: Layout) -> int:
    return math.prod(layout.shape) * layout.dtype.itemsize


def _frame_cost(layout: Layout) -> int:
    return math.prod(layout.shape) * (layout.dtype.itemsize + _WORKING_BYTES)
