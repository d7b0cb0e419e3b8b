"""Finds the lens of a packet's frames, and then the poses between them."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.coding_order import CodingOrderEntry
from mscvideo._bitstream.geometry.camera import Lens
from mscvideo._bitstream.geometry.parts import Cameras
from mscvideo._bitstream.values.domain import Domain
from mscvideo._encoder.codes import to_planes
from mscvideo._encoder.geometry import lens_guesses
from mscvideo._encoder.geometry.alignment import Optics, Pair, calibrate, matches, misfit
from mscvideo._encoder.geometry.motions import Motions, Pairs, is_still
from mscvideo._encoder.geometry.part_search import FoundPart, PartSearch
from mscvideo._encoder.geometry.pyramid import MEAN, Level, pyramid
from mscvideo._encoder.geometry.quantising import optics_of, pose_of, refitted
from mscvideo._encoder.geometry.reference_choice import choose_references
from mscvideo._encoder.source import SourceFrames
from mscvideo._encoder.tuning import Parts, Tracking
from mscvideo._errors import OptionError
from mscvideo._metadata import metres
from mscvideo._workers import Workers


class _Calibration(NamedTuple):
    misfit: float
    lens: Lens
    moves: bool


class Tracker:
    """Works on the source frames, so that its results serve at every lambda."""

    def __init__(self, source: SourceFrames, lambda_: float, workers: Workers) -> None:
        self._source, self._workers = source, workers
        self._shape = source.frames[0].hole_mask.shape
        self._frames = range(-1 if source.previous_reference else 0, len(source.frames))
        self._pyramids = dict(zip(self._frames, workers.map(self._pyramid, self._frames), strict=True))
        # A bound method would make a cycle with `motions`, which would keep the source frames until a collection.
        self.pairs = functools.partial(_pairs, self._pyramids, Tracking.NOISE * lambda_**0.5)
        self.lens = Lens()
        self.motions: Motions
        self._found_parts: dict[tuple[int, int], list[FoundPart]] = {}
        self._misses: dict[CodingOrderEntry, float] = {}
        self.has_parts = False  # whether they are searched for
        self._is_lost = False  # whether neighbouring frames have nothing in common
        self._has_moved = False  # only then does the lens mean anything

    @property
    def is_possible(self) -> bool:
        return all(self._pyramids.values()) and len(self._pyramids[0][0].points) > 0

    def _use(self, lens: Lens) -> None:
        self.lens, self.motions = lens, self._motions(lens, self.pairs)

    def keeps_lens_of(self, earlier: "Tracker") -> bool:
        """Take over a live group's lens, unless the codes' unit has changed or the camera moves for the first time."""
        scale, other = self._source.scale, earlier._source.scale
        if scale.unit != other.unit or (scale.domain == Domain.LOG and scale.origin != other.origin):
            return False
        self._use(earlier.lens)
        self._has_moved = earlier._has_moved
        return self._has_moved or is_still(self.motions.between(*self._frames[:2]))

    def find_lens(self) -> None:
        """Short motions tell depth from disparity. Longer ones, which they lead to, tell the focal length better."""
        cameras, scale = self._source.cameras, self._source.scale
        guesses = lens_guesses.guesses(self._pyramids[0][0].points[:, MEAN], scale, self._shape)
        stated = [lens for guess in guesses if cameras and (lens := lens_guesses.stated(guess, cameras, self._shape))]
        trials = self._workers.map(lambda lens: self._calibrate(lens, 1, lens not in stated), stated + guesses)
        best = min(trials, key=lambda trial: trial.misfit * (Tracking.STATED_BIAS if trial.lens in stated else 1))
        span = min(Tracking.LONG_SPAN, len(self._frames) - 1)
        if best.lens not in stated and best.misfit < Tracking.HOPELESS_MISFIT:
            best = self._calibrate(best.lens, span, True, finest=True)
        self._use(best.lens)
        self._has_moved, self._is_lost = best.moves, best.misfit >= Tracking.HOPELESS_MISFIT

    def look_for_parts(self) -> None:
        """The search is slow, so a few pairs of frames decide whether the others get it."""
        span = min(Parts.TRIAL_SPAN, len(self._frames) - 1)
        starts = [] if self._is_lost else self._frames[: -span : Parts.TRIAL_PERIOD]
        found = self._workers.map(
            lambda first: self._part_search(first, first + span).run([], Parts.TRIAL_FAILURES), starts
        )
        self.has_parts = any(found)
        if not self.has_parts:  # only that search needs the planes before their blur, which take half of the memory
            for levels in self._pyramids.values():
                levels[:] = [level._replace(sharp=np.empty((0, 0), np.float32)) for level in levels]

    def choose_references(self, order: list[CodingOrderEntry]) -> list[CodingOrderEntry]:
        return choose_references(self.pairs, self.motions, order)

    def prepare(self, entries: list[CodingOrderEntry]) -> None:
        for entry in entries:
            self.miss(entry)
            self.cameras(entry)

    def miss(self, entry: CodingOrderEntry) -> float:
        """The share of a frame's points that no warped reference matches."""
        if entry not in self._misses:
            self._misses[entry] = self._miss(entry)
        return self._misses[entry]

    def _miss(self, entry: CodingOrderEntry) -> float:
        if self._is_lost and not entry.chosen and self.motions.stated(entry.references[0], entry.frame) is None:
            return 1.0
        found = [
            matches(
                self.pairs(entry.frame, other)[0],
                self.motions.between(entry.frame, other, not entry.chosen),
                self.motions.optics,
            )
            for other in entry.references
        ]
        return 1 - float(np.nan_to_num(np.fmax(found[0], found[-1])).sum()) / max(len(found[0]), 1)

    def cameras(self, entry: CodingOrderEntry) -> Cameras:
        motions = [self.motions.between(other, entry.frame, not entry.chosen) for other in entry.references]
        poses = [pose_of(motion, self.lens) for motion in motions]
        searched = self.has_parts and not entry.chosen
        found = [self._parts(other, entry.frame) if searched else [] for other in entry.references]
        return Cameras(self.lens, poses, [[each.part for each in own] for own in found])

    def _parts(self, first: int, second: int) -> list[FoundPart]:
        """Those of a frame half way there, which the hierarchy needs too, are the first guesses."""
        if (first, second) not in self._found_parts:
            middle, guesses = (first + second) // 2, []
            if abs(second - first) > 1:
                steps = round((second - first) / (middle - first))
                guesses = [each.repeated(steps) for each in self._parts(first, middle)]
            self._found_parts[first, second] = self._part_search(first, second).run(guesses, Parts.MAX_FAILURES)
        return self._found_parts[first, second]

    def _part_search(self, first: int, second: int) -> PartSearch:
        pair, motion = self.pairs(first, second)[0], self.motions.between(first, second)
        pair = pair._replace(first=pair.first.with_points(Parts.SIDE))
        return PartSearch(pair, motion, self.lens, self._source.scale, self._shape)

    def _pyramid(self, frame: int) -> list[Level]:
        source = self._source
        if frame >= 0:
            return pyramid(source.frames[frame].planes()[0], source.frames[frame].hole_mask)
        assert source.previous_reference is not None
        hole_mask = source.previous_reference.hole_mask
        return pyramid(to_planes(source.samples(frame), hole_mask, source.scale)[0], hole_mask)

    def _motions(self, lens: Lens, pairs: Pairs) -> Motions:
        optics = optics_of(lens, self._source.scale, *self._shape)
        return Motions(pairs, optics, self._stated_poses(optics))

    def _calibrate(self, lens: Lens, span: int, free: bool, finest: bool = False) -> _Calibration:
        """On a few pairs of frames that are `span` apart. The lens changes only if it is `free`, and if that helps."""
        count = len(self._frames) - span
        starts = sorted({self._frames[(2 * i + 1) * count // (2 * Tracking.PAIRS)] for i in range(Tracking.PAIRS)})
        skipped = int(not finest and len(self._pyramids[0]) > Tracking.SEED_LEVELS)
        motions = self._motions(lens, lambda *two: self.pairs(*two)[skipped:])
        found = [motions.between(first, first + span) for first in starts]
        pairs = [self.pairs(first, first + span)[skipped] for first in starts]
        before = _Calibration(_mean_misfit(pairs, found, motions.optics), lens, not all(map(is_still, found)))
        if not (free and before.moves):
            return before
        optics = calibrate(pairs, found, motions.optics)
        return min(
            before, _Calibration(_mean_misfit(pairs, found, optics), refitted(lens, optics, self._source.scale), True)
        )

    def _stated_poses(self, optics: Optics) -> dict[int, np.ndarray]:
        """The metadata's, in the unit of the lens: the depth at which nearness is 1."""
        cameras, scale = self._source.cameras, self._source.scale
        if cameras is None:
            return {}
        code = -optics.offset if scale.domain == Domain.LOG else optics.unit - optics.offset
        value = float(scale.domain.to_values(np.array([scale.origin + code * scale.unit]))[0])
        depth = value * (cameras.metadata.unit or 1)
        with contextlib.suppress(OptionError):
            full = 2 ** (cameras.metadata.bits or 8 * scale.dtype.itemsize) - 1
            normalised = cameras.metadata.kind == "normalised-disparity" and scale.dtype.kind == "u"
            depth = float(metres(np.array([[value / full if normalised else value]]), cameras.metadata)[0, 0])
        poses = cameras.poses.copy()
        poses[:, :3, 3] /= depth if 0 < depth < math.inf else 1
        return {frame: pose for frame, pose in enumerate(poses) if _is_rigid(pose)}


def track(source: SourceFrames, lambda_: float, workers: Workers, earlier: Tracker | None) -> Tracker | None:
    """None if the frames are too small or too empty. `earlier` is that of the group's previous packet."""
    tracker = Tracker(source, lambda_, workers)
    if not tracker.is_possible:
        return None
    if not (earlier and tracker.keeps_lens_of(earlier)):
        tracker.find_lens()
    tracker.look_for_parts()
    return tracker


def _pairs(pyramids: dict[int, list[Level]], noise: float, first: int, second: int) -> list[Pair]:
    return [Pair(*two, noise) for two in zip(pyramids[first], pyramids[second], strict=True)]


def _mean_misfit(pairs: list[Pair], motions: list[np.ndarray], optics: Optics) -> float:
    return sum(misfit(pair, motion, optics) for pair, motion in zip(pairs, motions, strict=True)) / len(pairs)


def _is_rigid(pose: np.ndarray) -> bool:
    if not np.abs(pose).max() < Tracking.HUGE or pose[3].tolist() != [0, 0, 0, 1]:
        return False
    turn = pose[:3, :3]
    return np.allclose(turn @ turn.T, np.eye(3), atol=Tracking.RIGID_TOLERANCE) and np.linalg.det(turn) > 0
