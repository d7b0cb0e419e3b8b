"""A caller's limits on a decoder's memory. Importing this does not import numba."""

from typing import NamedTuple


class Room(NamedTuple):
    """What may be kept of the work that went into some frames."""

    states: int = 1  # of frames that others depend on
    frames: int = 0  # that were decoded in full on the way to the wanted ones
