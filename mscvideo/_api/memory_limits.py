"""Limits that bound memory use: the default group length, and how many groups are in flight."""

import math

from mscvideo._container.header import MAX_GROUP_SAMPLES, most_frames
from mscvideo._container.records import Layout
from mscvideo._errors import OptionError

DEFAULT_KEYINT = 32
_WORKING_BYTES = 6  # the group encoder's memory for each sample, besides the sample itself
_MIN_MEMORY, _MEMORY_PER_PIXEL, _MAX_MEMORY = 200_000_000, 650, 1_400_000_000
_MIN_STATES, _STATE_MEMORY, _STATE_BYTES = 8, 64_000_000, 16  # the last is about a state's for each sample


def group_length(layout: Layout, keyint: int | None) -> int:
    """The number of frames in a group. It affects the file's bytes, so it must not depend on the machine."""
    if keyint is None:
        # The next group's frames are buffered while this one is coded, so their samples count too.
        with_next = _working_set(layout) + _frame_bytes(layout)
        return max(1, min(DEFAULT_KEYINT, _MAX_MEMORY // _working_set(layout), _memory_budget(layout) // with_next))
    if keyint > most_frames(layout):
        limit = f"a group holds {MAX_GROUP_SAMPLES} samples"
        raise OptionError(f"keyint can be at most {most_frames(layout)} for frames of this size: {limit}")
    return keyint


def frames_that_fit(layout: Layout) -> int:
    """How many frames may be worked on at once."""
    return min(_memory_budget(layout), _MAX_MEMORY) // _working_set(layout)


def groups_that_fit(layout: Layout, frames: int) -> int:
    """How many groups of this many frames may be worked on at once."""
    return max(1, frames_that_fit(layout) // frames)


def max_remote_groups(layout: Layout, frames: int) -> int:
    """How many groups an executor may have at once. Only their samples take memory in this process."""
    return max(2, min(64, _MIN_MEMORY // (frames * _frame_bytes(layout))))


def kept_states(layout: Layout) -> int:
    """How many frames' decoder states a reader keeps. The least is enough to decode nothing twice when in order."""
    return max(_MIN_STATES, min(DEFAULT_KEYINT, _STATE_MEMORY // (_STATE_BYTES * math.prod(layout.shape))))


def _memory_budget(layout: Layout) -> int:
    return max(_MIN_MEMORY, _MEMORY_PER_PIXEL * layout.height * layout.width)


def _frame_bytes(layout: Layout) -> int:
    return math.prod(layout.shape) * layout.dtype.itemsize


def _working_set(layout: Layout) -> int:
    """The bytes that one frame takes while it is being coded."""
    return math.prod(layout.shape) * (layout.dtype.itemsize + _WORKING_BYTES)
