"""Finds the parts of a reference that the camera's motion does not explain, and the motion of each.

A part starts where points have vanished: something farther is seen where the camera's motion would put them. It then
grows by turns: its motion is fitted to its points, and its box to the points that this motion matches better.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.geometry.camera import MAX_NUMBER, STILL, Lens, Pose, projection
from mscvideo._bitstream.geometry.layers import Grid
from mscvideo._bitstream.geometry.parts import MAX_PARTS, SQUARE, Box, Part, box_limits, pose_of_part, slice_size
from mscvideo._bitstream.values.scale import Scale
from mscvideo._encoder.geometry.alignment import (
    EDGE_PIXELS,
    OUTSIDE_MATCH,
    Pair,
    align,
    curvature,
    landings,
    matches,
    rigid,
)
from mscvideo._encoder.geometry.box_search import best_box, box_around, within
from mscvideo._encoder.geometry.pyramid import LEAST, MOST, X, Y
from mscvideo._encoder.geometry.quantising import optics_of, pose_of
from mscvideo._encoder.tuning import Parts
from mscvideo._jit.array_view import view
from mscvideo._jit.fork import cached_property
from mscvideo._jit.kernel import kernel
from mscvideo._jit.scalars import f32

_COLUMN, _ROW, _CODE, _NEARNESS = range(4)  # of a landing
_PROBE_STEPS = 64  # a motion of this size shows what one step does, in spite of rounding


class FoundPart(NamedTuple):
    part: Part
    own_motion: np.ndarray  # 4x4, before the camera's

    def repeated(self, times: int) -> "FoundPart":
        return self._replace(own_motion=np.linalg.matrix_power(self.own_motion, times))


class PartSearch:
    """For one pair of frames, and the camera's `motion` between them."""

    def __init__(self, pair: Pair, motion: np.ndarray, lens: Lens, scale: Scale, shape: tuple[int, int]) -> None:
        self._pair, self._motion, self._lens, self._scale = pair, motion, lens, scale
        self._grid, self._optics = Grid.of(*shape), optics_of(lens, scale, *shape)
        self._points = points = pair.first.points
        side, steps = Parts.SIDE * pair.first.spacing, np.square(points[:, MOST] - points[:, LEAST])
        edge = steps / (steps + (Parts.HALF_EDGE * pair.noise) ** 2)
        self._bits = Parts.FLAT_BITS * side * side + Parts.EDGE_BITS * side * edge  # that a match of each point saves
        self._limits = np.array(box_limits(*shape))
        self._landings = landings(points, motion, self._optics)
        self._matches = self._match(slice(None), motion)
        self._free = np.ones(len(points), bool)  # of no part yet

    def run(self, guesses: list[FoundPart], max_failures: int) -> list[FoundPart]:
        parts, failures = [], 0
        for guess in guesses:
            if len(own := self._free_within(box := guess.part.box)):
                parts += self._grow(own, self._motion @ guess.own_motion, box)
        evidence = self._vanished() * self._free
        while len(parts) < MAX_PARTS and failures < max_failures and evidence.sum() > Parts.MIN_EVIDENCE:
            if not len(seed := self._take_seed(evidence)):
                break
            found = self._grow(seed, self._best_shift(seed), None)
            parts, failures = parts + found, failures + (not found)
            evidence *= self._free
        return parts

    @cached_property
    def _places(self) -> np.ndarray:
        """Each point's square and slice. An edge belongs to its nearer side."""
        points, optics = self._points, self._optics
        codes = np.where((optics.power > 0) | (points[:, LEAST] < optics.low), points[:, MOST], points[:, LEAST])
        places = [points[:, X] / SQUARE, points[:, Y] / SQUARE, codes / slice_size(self._scale.max_code)]
        return np.array(places, np.int32).clip(0, self._limits[:, None] - 1)

    def _free_within(self, box: Box) -> np.ndarray:
        return np.flatnonzero(within(box, self._places) & self._free)

    def _some(self, which: np.ndarray | slice) -> Pair:
        return self._pair._replace(first=self._pair.first._replace(points=self._points[which]))

    def _match(self, which: np.ndarray | slice, motion: np.ndarray) -> np.ndarray:
        found = matches(self._some(which), motion, self._optics)
        return np.where(found == found, found, OUTSIDE_MATCH)

    def _vanished(self) -> np.ndarray:
        """The bits at stake in each such point. One that is merely hidden by something nearer tells nothing."""
        which = np.flatnonzero(self._matches < OUTSIDE_MATCH)
        landed, level, evidence = self._landings[which], self._pair.second, np.zeros(len(self._points))
        columns, rows = ((landed[:, [_COLUMN, _ROW]] + 0.5) / level.spacing).astype(int).T
        nearer = (landed[:, _CODE] - level.plane[rows, columns]) * self._optics.power > 0
        evidence[which] = self._bits[which] * (1 - 2 * self._matches[which]) * (nearer & (landed[:, _NEARNESS] > 0))
        return evidence

    def _take_seed(self, evidence: np.ndarray) -> np.ndarray:
        """The points around the strongest evidence, at its median depth. Their evidence is used up."""
        places, nearness = self._places, self._landings[:, _NEARNESS]
        cells = places[1] // Parts.SEED_SQUARES * self._limits[0] + places[0] // Parts.SEED_SQUARES
        sums = np.bincount(cells, evidence)
        if sums.max() < Parts.MIN_SEED:
            return np.empty(0, int)
        own = np.flatnonzero((cells == sums.argmax()) & (evidence > 0))
        own = own[np.argsort(nearness[own])]
        centre = own[np.searchsorted(np.cumsum(evidence[own]), sums.max() / 2)]
        reach = Parts.SEED_REACH * self._pair.first.spacing // 2 + 1
        near = self._free & (np.abs(places[:2] - places[:2, centre, None]).max(0) <= reach)
        near &= np.abs(nearness / nearness[centre] - 1) < Parts.SEED_DEPTH
        evidence[near] = evidence[own] = 0
        return np.flatnonzero(near)

    def _best_shift(self, which: np.ndarray) -> np.ndarray:
        """The camera's motion, followed by the sideways shift that fits these points best."""
        landed, points, level = self._landings[which], self._points[which], self._pair.second
        scores = np.zeros((2 * Parts.REACH + 1,) * 2, np.float32)
        tolerances = EDGE_PIXELS * (points[:, MOST] - points[:, LEAST]) + f32(Parts.SHIFT_NOISE * self._pair.noise)
        _score_shifts(level.plane, level.spacing, landed, tolerances, self._bits[which].astype(np.float32), scores)
        down, across = np.array(np.unravel_index(scores.argmax(), scores.shape)) - Parts.REACH
        size = level.spacing / self._optics.focal / np.median(landed[:, _NEARNESS])
        return rigid(np.zeros(3), size * np.array([across, down, 0])) @ self._motion

    def _grow(self, own: np.ndarray, motion: np.ndarray, known: Box | None) -> list[FoundPart]:
        """The part that starts from these points, if it pays. It keeps a `known` box unless another is better."""
        free, box = np.flatnonzero(self._free), box_around(self._places[:, own])
        places = np.ascontiguousarray(self._places[:, free])
        for number in range(Parts.ROUNDS):
            motion = align([self._some(own)], motion, self._optics)
            gains = self._bits[free] * (self._match(free, motion) - self._matches[free])
            box, gain = best_box(box, places, gains, self._limits)
            if gain < Parts.MIN_GAIN * (number + 1) / Parts.ROUNDS:
                return []
            own = self._free_within(box)
        if known and gains[within(known, places)].sum() > gains[within(box, places)].sum() - Parts.BOX_BITS:
            box, own = known, self._free_within(known)
        motion = align([self._some(own)], motion, self._optics)
        self._free[own] = False
        return [FoundPart(Part(box, self._quantised(box, own, motion)), np.linalg.solve(self._motion, motion))]

    def _quantised(self, box: Box, own: np.ndarray, motion: np.ndarray) -> Pose:
        """Each number is rounded in turn, and the later ones make up for it. What the points leave open stays 0."""
        lens, grid, pose = self._lens, self._grid, pose_of(self._motion, self._lens)
        camera = projection(lens, pose, self._scale, grid.height, grid.width)
        probes = [Part(box, tuple(row)) for row in (_PROBE_STEPS * np.eye(len(pose), dtype=int)).tolist()]
        basis = np.transpose([pose_of_part(probe, STILL, lens, camera, grid) for probe in probes]) / _PROBE_STEPS
        exact = np.linalg.lstsq(basis, np.subtract(pose_of(motion, lens), pose))[0]
        # A change of the pose's rotation leaves its translation as it is; a further turn would carry that along.
        twists = basis / (lens.focal << lens.precision)
        twists[3:] -= np.cross(twists[:3].T, motion[:3, 3]).T
        stiffness = twists.T @ curvature(self._some(own), motion, self._optics) @ twists
        system, right, steps = stiffness + Parts.RIDGE * np.eye(len(pose)), stiffness @ exact, np.zeros(len(pose))
        for i in range(len(pose)):
            steps[i] = np.rint(np.linalg.lstsq(system[i:, i:], right[i:] - system[i:, :i] @ steps[:i])[0][0])
        return tuple(steps.clip(-MAX_NUMBER, MAX_NUMBER).astype(int).tolist())


@kernel
def _score_shifts(
    plane: np.ndarray, spacing: int, landed: np.ndarray, tolerances: np.ndarray, bits: np.ndarray, scores: np.ndarray
) -> None:
    plane, landed, tolerances, bits, scores = view((plane, landed, tolerances, bits, scores))
    size = len(scores)
    for index in range(len(landed)):
        column, row = (landed[index, _COLUMN] + 0.5) / spacing, (landed[index, _ROW] + 0.5) / spacing
        if not (-size < column < plane.shape[1] + size and -size < row < len(plane) + size):
            continue
        left, top = int(column) - size // 2, int(row) - size // 2
        first, stop = max(-left, 0), min(size, plane.shape[1] - left)
        code, scale, weight = landed[index, _CODE], f32(1) / tolerances[index], bits[index]
        for y in range(max(-top, 0), min(size, len(plane) - top) if first < stop else 0):
            seen, out = plane[top + y][left + first :], scores[y][first:]
            for x in range(stop - first):
                miss = (seen[x] - code) * scale
                out[x] += weight * (f32(1) - miss * miss) if miss * miss < f32(1) else f32(0)
