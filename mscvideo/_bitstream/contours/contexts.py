"""The context model's features for each step of a chain code, and for each possible start.

Directions count clockwise from east. Features are in the chain's own coordinates: `ahead` along its last step, and
`aside` to its right. So what is learned in one direction serves all four.
"""

from typing import NamedTuple

import numpy as np

from mscvideo._bitstream.contours.cracks import MARGIN
from mscvideo._bitstream.contours.lines import Trail, extend_trail, line_features
from mscvideo._bitstream.entropy.context_model import add_features, clamped, octave, signed_octave
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.priors.version1 import CONTOUR_MODEL
from mscvideo._jit.array_view import flat, view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i64

MATCH_BITS = 14

_HISTORY, _LINES, _NEARBY = map(CONTOUR_MODEL.feature_rows, ("HISTORY", "LINES", "NEARBY"))
_GUIDE, _START, _START_GUIDE = map(CONTOUR_MODEL.feature_rows, ("GUIDE", "START", "START_GUIDE"))
_FAST = np.array([*_HISTORY[[0, 2, 3, 5, 8]], _NEARBY[0]])  # the few features that the fast model looks at

# _TURNED[direction, corner]: the corner's boundary bits in the chain's frame, and whether it is wholly settled.
_TURNED = np.array(
    [[(v % 16 * 17 >> direction) % 16 + 16 * (v >= 0xF0) for v in range(256)] for direction in range(4)], np.uint8
)


class Guide(NamedTuple):
    """The frame's inter prediction, whose edges tell where boundaries are likely."""

    planes: np.ndarray  # int32 (channels, height, width); no channels if there is no prediction
    shift: int  # a jump of 2^shift is about the least that matters


class Chain(NamedTuple):
    """The chain being followed."""

    x: int
    y: int
    direction: int
    length: int
    turns: int  # two bits each, the latest lowest: 1 straight, 2 left, 3 right
    straight: int  # steps since the last turn
    before: int  # the length of the longer of the two straight runs before that
    start_x: int  # where this set of connected chains began
    start_y: int
    agreement: int  # two bits a step: 1 if the chain left the guide's strongest edge, 2 if it followed it


@step
def heading(direction: int) -> tuple[int, int]:
    """The step (dx, dy) in a direction."""
    sign = 1 - (direction & 2)
    return sign * (~direction & 1), sign * (direction & 1)


@step
def _corner(cracks: np.ndarray, chain: Chain, ahead: int, aside: int) -> int:
    """What is known of the cracks at a nearby corner."""
    (ux, uy), stride = heading(chain.direction), cracks.shape[1]
    at = chain.y * stride + chain.x + ahead * (ux + uy * stride) + aside * (ux * stride - uy)
    return i64(view(_TURNED)[chain.direction, flat(cracks)[at]])


@step
def _history(cracks: np.ndarray, chain: Chain, matched: int) -> tuple[int, ...]:
    ux, uy = heading(chain.direction)
    corner = i64(cracks[chain.y, chain.x])
    dx, dy = chain.start_x - chain.x, chain.start_y - chain.y
    last_turn = chain.turns >> 2 * min(chain.straight, 30) & 3
    return (
        ((corner & 15) * 17 >> chain.direction & 15) + 16 * ((corner >> 4) * 17 >> chain.direction & 15),
        chain.direction * 12 + octave(chain.length, 11),
        chain.turns & 1023,
        chain.turns >> 8 & 255,
        chain.turns >> 16 & 255,
        clamped(dx * ux + dy * uy, 4) * 9 + clamped(dy * ux - dx * uy, 4),
        matched,
        _run_feature(chain.straight) * 3 + max(last_turn - 1, 0),
        (clamped(chain.straight - chain.before, 11) if chain.before else 23) * 24 + _run_feature(chain.before),
    )


@step
def add_step_features(coder: Coder, cracks: np.ndarray, trail: Trail, chain: Chain, matched: int) -> None:
    if coder.state.few_features:
        past = _history(cracks, chain, 0)
        add_features(coder, _FAST, (past[0], past[2], past[3], past[5], past[8], _corner(cracks, chain, 1, 0)))
    else:
        _add_all_step_features(coder, cracks, trail, chain, matched)


@routine
def _add_all_step_features(coder: Coder, cracks: np.ndarray, trail: Trail, chain: Chain, matched: int) -> None:
    add_features(coder, _HISTORY, _history(cracks, chain, matched))
    nearby = (
        _corner(cracks, chain, 1, 0),
        _corner(cracks, chain, 0, -1),
        _corner(cracks, chain, 0, 1),
        _corner(cracks, chain, 1, -1),
        _corner(cracks, chain, 1, 1),
        _corner(cracks, chain, 2, 0),
        _corner(cracks, chain, 0, -2),
        _corner(cracks, chain, 0, 2),
        _corner(cracks, chain, -1, -1),
        _corner(cracks, chain, -1, 1),
    )
    add_features(coder, _NEARBY, nearby)
    add_features(coder, _LINES, line_features(trail, chain.turns & 3))
    extend_trail(trail, chain.x, chain.y, chain.direction, chain.length)


@step
def _run_feature(steps: int) -> int:
    return steps if steps < 16 else 11 + octave(steps, 12)


@step
def _sample(plane: np.ndarray, x: int, y: int) -> int:
    row, column = min(max(y - MARGIN, 0), plane.shape[0] - 1), min(max(x - MARGIN, 0), plane.shape[1] - 1)
    return i64(plane[row, column])


@step
def _pixel(plane: np.ndarray, chain: Chain, ahead: int, aside: int) -> int:
    """The pixel whose centre lies at this odd number of half steps from the chain's end."""
    ux, uy = heading(chain.direction)
    return _sample(plane, chain.x + (ahead * ux - aside * uy >> 1), chain.y + (ahead * uy + aside * ux >> 1))


@step
def _side_feature(value: int, low: int, inverse: int) -> int:
    """Where a value lies between the left surface and the right one, from 0 to 6."""
    return min(max((value - low) * inverse + (1 << 31) >> 32, 0), 6)


@routine
def add_guide_features(coder: Coder, guide: Guide, chain: Chain) -> int:
    """Returns the move that follows the guide's strongest edge, or 0 if there is no edge."""
    plane = guide.planes[0]
    low, high = _pixel(plane, chain, -1, -5), _pixel(plane, chain, -1, 5)
    if len(guide.planes) > 1:
        other = guide.planes[1]
        other_low, other_high = _pixel(other, chain, -1, -5), _pixel(other, chain, -1, 5)
        if abs(other_high - other_low) > abs(high - low):
            plane, low, high = other, other_low, other_high
    left, right = _pixel(plane, chain, -1, -1), _pixel(plane, chain, -1, 1)
    next_left, next_right = _pixel(plane, chain, 1, -1), _pixel(plane, chain, 1, 1)
    if abs(right - left) > abs(high - low):
        low, high = left, right
    sign = 1 if high >= low else -1
    inverse = sign * ((6 << 32) // (abs(high - low) + (1 << guide.shift)))
    on, to_left, to_right = (next_right - next_left) * sign, (next_left - left) * sign, (right - next_right) * sign
    features = (
        _side_feature(left, low, inverse) * 7 + _side_feature(next_left, low, inverse),
        _side_feature(right, low, inverse) * 7 + _side_feature(next_right, low, inverse),
        _side_feature(_pixel(plane, chain, -1, -3), low, inverse) * 7
        + _side_feature(_pixel(plane, chain, 1, -3), low, inverse),
        _side_feature(_pixel(plane, chain, -1, 3), low, inverse) * 7
        + _side_feature(_pixel(plane, chain, 1, 3), low, inverse),
        _side_feature(_pixel(plane, chain, 3, -1), low, inverse) * 13 + octave(abs(high - low) >> guide.shift, 12),
        _side_feature(_pixel(plane, chain, 3, 1), low, inverse) * 13 + octave(abs(right - left) >> guide.shift, 12),
        signed_octave(on + (1 << guide.shift >> 1) >> guide.shift, 6),
        signed_octave(to_left + (1 << guide.shift >> 1) >> guide.shift, 6),
        signed_octave(to_right + (1 << guide.shift >> 1) >> guide.shift, 6),
        chain.agreement & 63,
    )
    add_features(coder, _GUIDE, features)
    strongest = max(on, to_left, to_right)
    if strongest >> guide.shift <= 0:
        return 0
    return 1 if on == strongest else 2 if to_left == strongest else 3


@routine
def add_start_features(
    coder: Coder, cracks: np.ndarray, guide: Guide, x: int, y: int, left: int, activity: int
) -> None:
    """`left` counts the corners of the span that could still hold its start."""
    at = Chain(x, y, 0, 0, 0, 0, 0, 0, 0, 0)
    features = (
        left,
        i64(cracks[y, x]),
        activity,
        x - MARGIN & 7,
        _corner(cracks, at, -1, 0),
        _corner(cracks, at, -2, 0),
        _corner(cracks, at, -1, -1),
        _corner(cracks, at, 0, -1),
        _corner(cracks, at, 1, -1),
        _corner(cracks, at, 2, -1),
        _corner(cracks, at, 0, -2),
        _corner(cracks, at, 2, 0),
        _corner(cracks, at, 3, 0),
        _corner(cracks, at, 1, 1),
        _corner(cracks, at, -1, 1),
        _corner(cracks, at, 0, 2),
    )
    add_features(coder, _START, features)
    if len(guide.planes):
        plane = guide.planes[0]
        here, above, before = _sample(plane, x, y), _sample(plane, x, y - 1), _sample(plane, x - 1, y)
        jumps = (
            octave(abs(here - above) >> guide.shift, 6),
            octave(abs(here - before) >> guide.shift, 6),
            octave(abs(before - _sample(plane, x - 1, y - 1)) >> guide.shift, 6),
            octave(abs(above - _sample(plane, x - 1, y - 1)) >> guide.shift, 6),
        )
        add_features(coder, _START_GUIDE, jumps)
