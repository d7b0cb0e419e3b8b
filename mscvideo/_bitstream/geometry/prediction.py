"""A warped frame's prediction: its lens and poses, the warp of each reference, and then surface selection."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from mscvideo._bitstream.entropy.number_lists import code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.geometry import selection
from mscvideo._bitstream.geometry.camera import MAX_NUMBER, STILL, Lens, Pose, Projection, projection, rank_range
from mscvideo._bitstream.geometry.gaps import fill_gaps
from mscvideo._bitstream.geometry.layers import NO_RIM, NOTHING, Grid, Layers, merge, to_codes, to_ranks
from mscvideo._bitstream.geometry.selection import Scan
from mscvideo._bitstream.geometry.warp import MAX_JUMP, warp
from mscvideo._bitstream.references import Reference, closest
from mscvideo._errors import FormatError
from mscvideo._jit.scratch import recycled_plane

_LENS = "lens"  # its name in the context state, by which a frame inherits it
_NO_VIEW = Layers(np.zeros(0, np.int32), np.zeros(0, np.int32))


class _Topic(IntEnum):
    """A warped frame's number lists."""

    FLAGS = 1
    LENS = 2
    FIRST_POSE = 3  # with nothing to predict it from
    POSE = 4
    SECOND_POSE = 5


class Cameras(NamedTuple):
    lens: Lens
    poses: Sequence[Pose | None]  # for each reference; None if it is not used


class GeometryWriter(Protocol):
    def cameras(self) -> Cameras: ...

    def write(self, coder: Coder, scan: Scan, camera: Projection) -> None:
        """Write the surface selection."""


class Prediction(NamedTuple):
    codes: np.ndarray
    unseen: np.ndarray  # a mask of the areas of which the references tell nothing
    poses: Sequence[Pose | None]


def code_prediction(
    coder: Coder, frame: Frame, uncoded: np.ndarray, contexts: ContextState, writer: GeometryWriter | None
) -> Prediction:
    (height, width), qstep = uncoded.shape, frame.header.qstep
    if frame.channels != 1 or min(height, width) < 2:
        raise FormatError("a frame is warped, but is no depth map")
    lens, poses = _code_cameras(coder, frame, contexts, writer.cameras() if writer else None)
    grid, jump = Grid.of(height, width), min(qstep >> 2, MAX_JUMP)
    views = []
    for reference, pose in zip(frame.references, poses, strict=True):
        if pose:
            camera = projection(lens, pose, frame.scale, height, width)
            views.append(_warped(reference, grid, camera, any(pose), jump))
    first, second, *_ = *views, _NO_VIEW
    layers = Layers(grid.plane(), grid.plane())
    merge(first, second, jump, layers)
    unseen = fill_gaps(layers, grid, jump, *rank_range(camera))
    scan = selection.new_scan(layers, first, second, uncoded | unseen, grid, jump)
    if writer:
        writer.write(coder, scan, camera)
    else:
        selection.read(coder, scan)
    codes = recycled_plane(height * width).reshape(1, height, width)
    to_codes(scan.out, camera, grid, codes[0])
    return Prediction(codes, unseen, () if frame.entry.chosen else poses)


def _warped(reference: Reference, grid: Grid, camera: Projection, moves: bool, jump: int) -> Layers:
    ranks = grid.plane(NOTHING)
    to_ranks(reference.codes[0], reference.hole_mask, camera, grid, ranks)
    layers = Layers(grid.plane(NOTHING) if moves else ranks, grid.plane(NO_RIM))
    if moves:
        warp(ranks, grid, camera, jump, layers)
    return layers


def _code_list(coder: Coder, topic: _Topic, expected: Sequence[int], chosen: Sequence[int] | None) -> list[int]:
    differences = np.zeros(len(expected), np.int64) if chosen is None else np.subtract(chosen, expected)
    code_numbers(coder, topic, differences)
    return (differences + expected).tolist()


def _code_cameras(coder: Coder, frame: Frame, contexts: ContextState, chosen: Cameras | None) -> Cameras:
    lens = Lens(*contexts[_LENS].tolist()) if _LENS in contexts else Lens()
    if not lens.focal or code_number(coder, _Topic.FLAGS, chosen is not None and chosen.lens != lens):
        lens = Lens(*_code_list(coder, _Topic.LENS, lens, chosen and chosen.lens))
        contexts[_LENS] = np.array(lens)
    unused = 0  # or 1 plus the reference that is not used
    if len(frame.references) == 2:
        wanted = 1 + chosen.poses.index(None) if chosen and None in chosen.poses else 0
        unused = code_number(coder, _Topic.FLAGS, wanted)
    poses: list[Pose | None] = []
    known, span = (None, 1) if frame.entry.chosen else _known_motion(frame.references)
    for number, distance in enumerate(frame.entry.distances[: len(frame.references)]):
        topic, expected = _Topic.POSE if known else _Topic.FIRST_POSE, _scaled(known or STILL, distance, span)
        if number and not frame.entry.chosen and (first := poses[0]):
            back, topic = frame.entry.distances[0], _Topic.SECOND_POSE
            rest = _scaled(known, distance - back, span) if known else _scaled(first, distance - back, back)
            expected = tuple(map(sum, zip(first, rest, strict=True)))
        used = unused != number + 1
        poses.append(tuple(_code_list(coder, topic, expected, chosen and chosen.poses[number])) if used else None)
    if not 0 <= unused <= 2 or not lens.usable or any(max(map(abs, pose)) > MAX_NUMBER for pose in poses if pose):
        raise FormatError("a frame's camera is impossible")
    return Cameras(lens, poses)


def _known_motion(references: Sequence[Reference]) -> tuple[Pose | None, int]:
    """A pose of the closest reference, and the distance that it spans. That is the one across this frame, if any."""
    last = closest(references)
    side = int(len(references) == 2 and last is references[0])
    return (last.poses[side], last.distances[side]) if side < len(last.poses) else (None, 1)


def _scaled(pose: Pose, numerator: int, denominator: int) -> Pose:
    return tuple((2 * number * numerator + denominator) // (2 * denominator) for number in pose)
