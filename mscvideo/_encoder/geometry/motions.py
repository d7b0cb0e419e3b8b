"""The camera's motion between any two of a packet's frames, for one lens."""

from collections.abc import Callable, Mapping

import numpy as np

from mscvideo._encoder.geometry.alignment import Optics, Pair, align, misfit, rigid
from mscvideo._encoder.tuning import Tracking

Pairs = Callable[[int, int], list[Pair]]  # two frames at each resolution
_STILL = np.eye(4)
_SIDEWAYS = [
    rigid(np.zeros(3), Tracking.SEED_SHIFT * np.array(way)) for way in ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0))
]


def is_still(motion: np.ndarray) -> bool:
    return np.array_equal(motion, _STILL)


class Motions:
    """Each result depends on its two frames alone, and not on the order of the calls, so threads may share this."""

    def __init__(self, pairs: Pairs, optics: Optics, poses: Mapping[int, np.ndarray]) -> None:
        """`poses` are from camera to world, in the lens's unit."""
        self._pairs, self.optics, self._poses = pairs, optics, poses
        self._found: dict[tuple[int, int], np.ndarray] = {}

    def stated(self, first: int, second: int) -> np.ndarray | None:
        """The motion by the metadata."""
        known = first in self._poses and second in self._poses
        return np.linalg.solve(self._poses[second], self._poses[first]) if known else None

    def between(self, first: int, second: int, in_sequence: bool = True) -> np.ndarray:
        """`in_sequence` says that the frames between the two lead from one to the other."""
        if first > second:
            return np.linalg.inv(self.between(second, first, in_sequence))
        key = (first, second) if in_sequence or second == first + 1 else (second, first)
        if key not in self._found:
            starts = [_STILL] if (stated := self.stated(first, second)) is None else [_STILL, stated]
            if in_sequence and second > first + 1:
                middle = (first + second) // 2
                starts.append(self.between(middle, second) @ self.between(first, middle))
            self._found[key] = self._search(self._pairs(first, second), starts)
        return self._found[key]

    def _search(self, pairs: list[Pair], starts: list[np.ndarray]) -> np.ndarray:
        optics, finest, coarse = self.optics, pairs[0], pairs[-Tracking.SEED_LEVELS :]
        misfits = [misfit(finest, start, optics) for start in starts]
        if misfits[0] < Tracking.STILL_MISFIT:
            return _STILL
        if (best := int(np.argmin(misfits))) and misfits[best] < Tracking.CLEAR_GAIN * misfits[0]:
            motion = align(pairs[: Tracking.FINE_LEVELS], starts[best], optics)
        else:
            motion = align(coarse, starts[best], optics)
            if misfit(coarse[0], motion, optics) > Tracking.LOST_MISFIT:
                others = [align(coarse, seed, optics) for seed in _SIDEWAYS]
                motion = min(motion, *others, key=lambda each: misfit(coarse[0], each, optics))
            motion = align(pairs[: -Tracking.SEED_LEVELS], motion, optics)
        return motion if misfit(finest, motion, optics) < Tracking.STILL_BIAS * misfits[0] else _STILL
