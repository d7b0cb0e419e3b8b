"""The symbols that describe a node and its prediction, with their context features.

Each `code_` function writes the values that the block holds, or reads them into it.
"""

from typing import Any

from mscvideo._bitstream.entropy.context_model import (
    activate,
    add_features,
    code_decision,
    code_wide,
    octave,
    signed_octave,
    update,
)
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.inter import limited, rescaled, set_motion
from mscvideo._bitstream.hybrid.intra import ANGLES
from mscvideo._bitstream.hybrid.state import (
    ANGULAR,
    BOTH,
    CELL,
    FIRST,
    FLAT,
    INTER,
    PLANE,
    SECOND,
    SHEPARD,
    SIDES,
    SPLIT_COLUMNS,
    SPLIT_ROWS,
    UNSPLIT,
    Block,
    Picture,
    area_class,
    block_at,
    guide_at,
    side_class,
)
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i64

_SPLIT_HEADS, _KIND_HEADS, _CANDIDATE_HEADS, _MOTION_HEADS, _VECTOR_HEADS, _ANGLE_HEADS, _MATCH_HEADS = (
    HYBRID_MODEL.first_head(f"{name}_HEADS")
    for name in ("SPLIT", "KIND", "CANDIDATE", "MOTION", "VECTOR", "ANGLE", "MATCH")
)
_NODE, _MOTION, _VECTOR, _ANGLE, _MATCH = map(HYBRID_MODEL.feature_rows, ("NODE", "MOTION", "VECTOR", "ANGLE", "MATCH"))
VECTOR_STEP = 4  # of a vector's coded difference, in 1/16 pixels


@step
def frame_class(work: Any) -> int:
    return work.layer + 1 if work.references else 0


@step
def mode_class(block: Block) -> int:
    """Merged motion by the first candidate or a later one, changed motion, or the intra kinds."""
    return (
        3 + block.kind if block.kind != INTER else 2 + (block.use == BOTH) if block.changed else min(block.candidate, 1)
    )


@step
def _summary(other: Block) -> int:
    """A neighbour in one of six classes."""
    if not other.width:
        return 0
    return 5 if other.kind != INTER else 1 + (other.layers != 0) + 2 * other.changed


@step
def _relative_side(other: int, own: int) -> int:
    return min(max(side_class(other) - side_class(own), -2), 2) + 3 if other else 0


@step
def activity(picture: Picture, x: int, y: int, width: int, height: int, which: int) -> int:
    """The references' curvature (0) or difference (1) over a rectangle, in quarters of the quantiser step."""
    table, left, top, right, bottom = picture.activity, x >> 2, y >> 2, x + width >> 2, y + height >> 2
    if not len(table):
        return 0
    return table[bottom, right] - table[bottom, left] - table[top, right] + table[top, left] >> 32 * which & 0xFFFFFFFF


@step
def _balance(first: int, second: int) -> int:
    """How unevenly two halves share the activity, from 0 to 3."""
    return min(4 * abs(first - second) // (first + second + 4), 3)


@routine
def describe_node(picture: Picture, block: Block) -> None:
    """Find the context features that `code_split` and `start_mode` share."""
    x, y, width, height = i64(block.x), i64(block.y), i64(block.width), i64(block.height)
    left, above = block_at(picture, x - 1, y + height // 2), block_at(picture, x + width // 2, y - 1)
    top_left, far_above = block_at(picture, x - 1, y), block_at(picture, x + width - 1, y - 1)
    far_left, near_above = block_at(picture, x - 1, y + height - 1), block_at(picture, x, y - 1)
    guide, curvature = guide_at(picture, x + width // 2, y + height // 2), activity(picture, x, y, width, height, 0)
    upper, first = activity(picture, x, y, width, height // 2, 0), activity(picture, x, y, width // 2, height, 0)
    edges = (top_left.y != far_left.y) + 2 * (near_above.x != far_above.x)
    features = (
        side_class(width) * SIDES + side_class(height),
        frame_class(picture.work),
        _relative_side(left.height, height) * 6 + _relative_side(above.width, width),
        _relative_side(left.width, width) * 6 + _relative_side(above.height, height),
        _summary(left) * 7 + _summary(above),
        _summary(guide) * 4 + edges,
        octave(curvature, 13),
        octave(activity(picture, x, y, width, height, 1), 13),
        _relative_side(guide.width, width) * 6 + _relative_side(guide.height, height),
        _balance(upper, curvature - upper) * 4 + _balance(first, curvature - first),
        ((y >> side_class(height) + 2 & 1) * 2 + (x >> side_class(width) + 2 & 1)) * 4 + edges,
    )
    for index in range(len(features)):
        view(picture.work.node_features)[index] = features[index]


@routine
def code_split(coder: Coder, picture: Picture, node: Block, split: int) -> int:
    if node.width == CELL and node.height == CELL:
        return UNSPLIT
    add_features(coder, _NODE, view(picture.work.node_features))
    activate(coder)
    if not code_decision(coder, _SPLIT_HEADS, split != UNSPLIT):
        split = UNSPLIT
    elif node.width == CELL or node.height == CELL:
        split = SPLIT_ROWS if node.width == CELL else SPLIT_COLUMNS
    else:
        split = SPLIT_ROWS + code_decision(coder, _SPLIT_HEADS + 1, split == SPLIT_COLUMNS)
    update(coder)
    return split


@step
def _code_unary(coder: Coder, heads: int, value: int, largest: int) -> int:
    result = 0
    while result < largest and code_decision(coder, heads + result, value > result):
        result += 1
    return result


@routine
def start_mode(coder: Coder, picture: Picture, block: Block) -> None:
    """Open the symbol that `code_mode` codes. The candidates must have been found."""
    work = picture.work
    first, second = view(work.candidates)[0], view(work.candidates)[1]
    count = work.candidate_count if work.references else 0
    speed = abs(first.dx0) + abs(first.dy0) if count else 0
    spread = abs(first.dx0 - second.dx0) + abs(first.dy0 - second.dy0) if count > 1 else 0
    add_features(coder, _NODE, view(work.node_features))
    add_features(coder, _MOTION, (count, octave(speed, 11), i64(first.use) if count else 0, octave(spread, 11)))
    activate(coder)


@routine
def code_mode(coder: Coder, picture: Picture, block: Block) -> None:
    """The kind of prediction, and for an inter block all but the differences of its vectors."""
    work = picture.work
    if not work.references or code_decision(coder, _KIND_HEADS, block.kind != INTER):
        if code_decision(coder, _KIND_HEADS + 1, block.kind == ANGULAR):
            block.kind = ANGULAR
        else:
            block.kind = FLAT + code_decision(coder, _KIND_HEADS + 2, block.kind == PLANE)
        return
    block.kind = INTER
    block.changed = code_decision(coder, _MOTION_HEADS, block.changed != 0)
    if block.changed:
        block.candidate = work.candidate_count > 1 and code_decision(coder, _VECTOR_HEADS + 22, block.candidate > 0)
        if code_decision(coder, _MOTION_HEADS + 1, block.use == BOTH):
            block.use = BOTH
        elif work.references == 2:
            block.use = FIRST + code_decision(coder, _MOTION_HEADS + 2, block.use == SECOND)
        else:
            block.use = FIRST
    else:
        block.candidate = _code_unary(coder, _CANDIDATE_HEADS, block.candidate, work.candidate_count - 1)
        other = view(work.candidates)[block.candidate]
        set_motion(block, other.use, other.dx0, other.dy0, other.dx1, other.dy1)


@routine
def _code_component(coder: Coder, picture: Picture, block: Block, which: int, value: int, hint: int, other: int) -> int:
    """One component of a difference. `hint` is the first vector's, and `other` this vector's other component."""
    start = view(picture.work.candidates)[block.candidate]
    speed = abs(start.dx0) + abs(start.dy0)
    distance = abs(picture.work.distance1 if which >> 1 else picture.work.distance0)
    features = (
        which,
        area_class(block),
        octave(speed >> 1, 10),
        signed_octave(hint, 6),
        signed_octave(other, 5),
        octave(distance, 5) * 2 - 2 + (block.use == BOTH),
    )
    add_features(coder, _VECTOR, features)
    activate(coder)
    value = code_wide(coder, _VECTOR_HEADS, value)
    update(coder)
    return value


@routine
def code_vectors(coder: Coder, picture: Picture, block: Block) -> None:
    """Changed motion, as differences from its candidate's. An unused vector continues the other in a straight line."""
    work, unit = picture.work, VECTOR_STEP
    start, across, down = view(work.candidates)[block.candidate], 0, 0
    if block.use & FIRST:
        across = _code_component(coder, picture, block, 0, (block.dx0 - start.dx0) // unit, 0, 0)
        down = _code_component(coder, picture, block, 1, (block.dy0 - start.dy0) // unit, 0, across)
        block.dx0, block.dy0 = limited(start.dx0 + across * unit), limited(start.dy0 + down * unit)
    if block.use & SECOND:
        across = _code_component(coder, picture, block, 2, (block.dx1 - start.dx1) // unit, across, 0)
        down = _code_component(coder, picture, block, 3, (block.dy1 - start.dy1) // unit, down, across)
        block.dx1, block.dy1 = limited(start.dx1 + across * unit), limited(start.dy1 + down * unit)
    first, second = work.distance0, work.distance1
    if block.use == FIRST:
        block.dx1, block.dy1 = rescaled(block.dx0, second, first), rescaled(block.dy0, second, first)
    elif block.use == SECOND:
        block.dx0, block.dy0 = rescaled(block.dx1, first, second), rescaled(block.dy1, first, second)


@step
def angle_step(block: Block) -> int:
    """Small blocks have only every second angle."""
    return 2 if area_class(block) < 4 else 1


@routine
def code_angle(coder: Coder, picture: Picture, block: Block) -> None:
    """As a turn from the angle that the border suggests."""
    work, unit = picture.work, angle_step(block)
    turn = (block.angle - work.derived_angle + ANGLES // 2) % ANGLES - ANGLES // 2
    add_features(coder, _ANGLE, (work.coherence, (work.derived_angle + 2) % ANGLES >> 2, area_class(block)))
    activate(coder)
    block.angle = (work.derived_angle + unit * code_wide(coder, _ANGLE_HEADS, turn // unit)) % ANGLES
    update(coder)


@step
def disagreement_class(picture: Picture, block: Block) -> int:
    """How far the two references' predictions lie apart, from 1 to 11, or 0 if the block has only one."""
    work = picture.work
    if work.disagreement < 0:
        return 0
    return 1 + octave((work.disagreement << 11) // (work.qstep * block.width * block.height), 10)


@step
def mismatch_class(picture: Picture) -> int:
    return octave((picture.work.mismatch_size << 8) // picture.work.qstep, 11)


@routine
def start_match(coder: Coder, picture: Picture, block: Block) -> None:
    """Open the symbol that `code_match` codes. The mismatch must have been found."""
    work = picture.work
    left, above = block_at(picture, block.x - 1, block.y), block_at(picture, block.x, block.y - 1)
    features = (
        mode_class(block) * 4 + min(4 * abs(work.mismatch_mean) // (work.mismatch_size + 1), 3),
        mismatch_class(picture),
        (left.match + 1 if left.width else 0) * 5 + (above.match + 1 if above.width else 0),
        disagreement_class(picture, block),
        area_class(block),
        frame_class(picture.work),
    )
    add_features(coder, _MATCH, features)
    activate(coder)


@routine
def code_match(coder: Coder, picture: Picture, block: Block) -> None:
    block.match = _code_unary(coder, _MATCH_HEADS, block.match, SHEPARD) if picture.work.mismatch_size else 0
