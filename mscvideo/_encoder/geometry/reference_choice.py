"""Chooses each frame's references among the earlier views of its mini-GOP, where the usual ones see little of it."""

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry, candidates
from mscvideo._encoder.geometry.alignment import matches
from mscvideo._encoder.geometry.motions import Motions, Pairs
from mscvideo._encoder.tuning import Tracking


def choose_references(pairs: Pairs, motions: Motions, order: list[CodingOrderEntry]) -> list[CodingOrderEntry]:
    return [
        order[0],
        *(_choose(pairs, motions, order[place], candidates(order, place)) for place in range(1, len(order))),
    ]


def _choose(pairs: Pairs, motions: Motions, entry: CodingOrderEntry, frames: list[int]) -> CodingOrderEntry:
    """The view that shows most of the frame, and then the one that adds most to it."""
    if len(frames) <= len(entry.references):
        return entry
    seen = {frame: _seen(pairs, motions, entry.frame, frame) for frame in frames}

    def missed(*references: int) -> float:
        return float(np.sum(1 - np.maximum(seen[references[0]], seen[references[-1]])))

    first = min(frames, key=missed)
    second = min((frame for frame in frames if frame != first), key=lambda frame: missed(first, frame))
    if missed(first, second) >= Tracking.CHOICE_GAIN * missed(*entry.references):
        return entry
    return entry._replace(references=(first, second), chosen=True)


def _seen(pairs: Pairs, motions: Motions, frame: int, other: int) -> np.ndarray:
    """How well each point is matched if the camera stands still, or moves as the metadata says."""
    pair, stated = pairs(frame, other)[-Tracking.CHOICE_LEVELS :][0], motions.stated(frame, other)
    found = [np.nan_to_num(matches(pair, each, motions.optics)) for each in (np.eye(4), stated) if each is not None]
    return max(found, key=np.sum)
