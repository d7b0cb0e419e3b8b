"""The syntax of a warped frame's lens, of its references' poses, and of their moving parts."""

import operator
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.number_lists import code_number, code_numbers
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.entropy.streams import ContextState
from mscvideo._bitstream.frame_setup import Frame
from mscvideo._bitstream.geometry.camera import MAX_NUMBER, STILL, Lens, Pose
from mscvideo._bitstream.geometry.parts import MAX_PARTS, Box, Cameras, Part
from mscvideo._bitstream.references import closest, crossing_side
from mscvideo._errors import FormatError

_LENS = "lens"  # its name in the context state, by which a frame inherits it
_NO_PART = Part(Box(0, 0, 0, 0, 0, 0), STILL)

PartMatcher = Callable[[Part, Sequence[Part]], int | None]  # gives the place of the known part to code one against


class _Topic(IntEnum):
    """A warped frame's number lists."""

    PART_FLAGS = 0
    FLAGS = 1
    LENS = 2
    FIRST_POSE = 3  # with nothing to predict it from
    POSE = 4
    SECOND_POSE = 5
    NEW_PART = 6
    KNOWN_PART = 7


def code_cameras(
    coder: Coder, frame: Frame, contexts: ContextState, chosen: Cameras | None, match: PartMatcher | None
) -> Cameras:
    lens = Lens(*contexts[_LENS].tolist()) if _LENS in contexts else Lens()
    if not lens.focal or code_number(coder, _Topic.FLAGS, chosen is not None and chosen.lens != lens):
        lens = Lens(*_code_list(coder, _Topic.LENS, lens, chosen and chosen.lens))
        contexts[_LENS] = np.array(lens)
    known, distances = _known_motion(frame), frame.entry.distances
    poses = _code_poses(coder, frame, known, chosen and chosen.poses)
    if not lens.usable or any(max(map(abs, pose)) > MAX_NUMBER for pose in poses if pose):
        raise FormatError("a frame's camera is impossible")

    parts: list[Sequence[Part]] = [()] * len(poses)
    if code_number(coder, _Topic.FLAGS, chosen is not None and any(chosen.parts)):
        others, span = known.parts, known.span
        for number in (number for number, pose in enumerate(poses) if pose):
            expected = [other._replace(motion=_scaled(other.motion, distances[number], span)) for other in others]
            parts[number] = _code_parts(coder, frame, expected, chosen.parts[number] if chosen else (), match)
            if parts[number]:
                others, span = parts[number], distances[number]
    return Cameras(lens, poses, parts)


class _Known(NamedTuple):
    """How one reference moved into a frame that is decoded already."""

    pose: Pose | None = None
    parts: Sequence[Part] = ()
    span: int = 1  # the distance in time


def _known_motion(frame: Frame) -> _Known:
    """That of the closest reference. If it has one across this frame, it is that one."""
    last, side = closest(frame.references), crossing_side(frame.references)
    if frame.entry.chosen or last.cameras is None or side >= len(last.cameras.poses):
        return _Known()
    return _Known(last.cameras.poses[side], last.cameras.parts[side], last.distances[side])


def _code_poses(coder: Coder, frame: Frame, known: _Known, chosen: Sequence[Pose | None] | None) -> list[Pose | None]:
    unused = 0  # or 1 plus the reference that is not used
    if len(frame.references) == 2:
        unused = code_number(coder, _Topic.FLAGS, 1 + chosen.index(None) if chosen and None in chosen else 0)
    if not 0 <= unused <= 2:
        raise FormatError("a frame's camera is impossible")
    poses: list[Pose | None] = []
    for number, distance in enumerate(frame.entry.distances[: len(frame.references)]):
        topic = _Topic.POSE if known.pose else _Topic.FIRST_POSE
        expected = _scaled(known.pose or STILL, distance, known.span)
        if number and not frame.entry.chosen and (first := poses[0]):
            back, topic = frame.entry.distances[0], _Topic.SECOND_POSE
            rest = _scaled(known.pose or first, distance - back, known.span if known.pose else back)
            expected = tuple(map(sum, zip(first, rest, strict=True)))
        used = unused != number + 1
        poses.append(tuple(_code_list(coder, topic, expected, chosen[number] if chosen else None)) if used else None)
    return poses


def _code_parts(
    coder: Coder, frame: Frame, known: list[Part], chosen: Sequence[Part], match: PartMatcher | None
) -> list[Part]:
    """Each known part serves at most one, and is then struck from the list."""
    count = len(known) + code_number(coder, _Topic.PART_FLAGS, len(chosen) - len(known))
    if not 0 <= count <= MAX_PARTS:
        raise FormatError("a frame's number of moving parts is impossible")
    parts = []
    for number in range(count):
        wanted = chosen[number] if chosen else None
        place = match(wanted, known) if match and wanted else None
        place = code_number(coder, _Topic.PART_FLAGS, -1 if place is None else place) if known else -1
        if not -1 <= place < len(known):
            raise FormatError("a frame's moving part is impossible")
        topic, expected = (_Topic.NEW_PART, _NO_PART) if place < 0 else (_Topic.KNOWN_PART, known.pop(place))
        numbers = _code_list(coder, topic, sum(expected, ()), wanted and sum(wanted, ()))
        parts.append(part := Part(Box(*numbers[:6]), tuple(numbers[6:])))
        if not part.box.fits(*frame.hole_mask.shape) or max(map(abs, part.motion)) > MAX_NUMBER:
            raise FormatError("a frame's moving part is impossible")
    return parts


def _code_list(coder: Coder, topic: _Topic, expected: Sequence[int], chosen: Sequence[int] | None) -> list[int]:
    differences = np.zeros(len(expected), np.int64) if chosen is None else np.subtract(chosen, expected)
    code_numbers(coder, topic, differences)
    return [*map(operator.add, differences.tolist(), expected)]


def _scaled(pose: Pose, numerator: int, denominator: int) -> Pose:
    return tuple((2 * number * numerator + denominator) // (2 * denominator) for number in pose)
