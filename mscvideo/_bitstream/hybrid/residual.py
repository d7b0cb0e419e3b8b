"""The symbols of a block's residual: which layers it has, and their levels."""

from mscvideo._bitstream.entropy.context_model import (
    activate,
    add_features,
    clamped,
    code_decision,
    code_small,
    octave,
    signed_octave,
    update,
)
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.state import (
    FREQUENCIES,
    GRID,
    INTER,
    LAYERS,
    PLAIN,
    SIDES,
    Block,
    Picture,
    area_class,
    block_at,
    guide_at,
    side_class,
)
from mscvideo._bitstream.hybrid.syntax import activity, disagreement_class, frame_class, mismatch_class, mode_class
from mscvideo._bitstream.hybrid.transform import MAX_LEVEL, scan_of
from mscvideo._bitstream.priors.version2 import HYBRID_MODEL
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import i64

_LAYER_HEADS, _BASIS_HEADS, _LEVEL_HEADS, _LAST_HEAD = map(
    HYBRID_MODEL.first_head, ("LAYER_HEADS", "BASIS_HEADS", "LEVEL_HEADS", "LAST_HEAD")
)
_RESIDUAL, _LEVEL = map(HYBRID_MODEL.feature_rows, ("RESIDUAL", "LEVEL"))


@routine
def code_layers(coder: Coder, picture: Picture, block: Block) -> None:
    """Which layers are coded, and the plain layer's basis. The prediction must have been analysed."""
    work, x, y, width, height = picture.work, block.x, block.y, block.width, block.height
    left, above = block_at(picture, x - 1, y + height // 2), block_at(picture, x + width // 2, y - 1)
    features = (
        mode_class(block) * 4 + block.match,
        (left.basis + 1 if left.layers >> PLAIN else 0) * 5 + (above.basis + 1 if above.layers >> PLAIN else 0),
        work.steepness,
        work.relief,
        mismatch_class(picture),
        disagreement_class(picture, block),
        side_class(width) * SIDES + side_class(height),
        frame_class(work),
        left.layers + 1 if left.width else 0,
        above.layers + 1 if above.width else 0,
        i64(guide_at(picture, x + width // 2, y + height // 2).layers),
        octave(activity(picture, x, y, width, height, 0), 13),
    )
    add_features(coder, _RESIDUAL, features)
    activate(coder)
    layers = 0
    if code_decision(coder, _LAYER_HEADS, block.layers != 0):
        for layer in range(LAYERS):
            certain = layer == PLAIN and not layers
            if certain or code_decision(coder, _LAYER_HEADS + (1 << layer) + layers, block.layers >> layer & 1 != 0):
                layers |= 1 << layer
    basis = 0
    if layers >> PLAIN:
        basis = i64(code_decision(coder, _BASIS_HEADS, block.basis & 1 != 0))
        basis += 2 * code_decision(coder, _BASIS_HEADS + 1 + basis, block.basis > 1)
    block.layers, block.basis = layers, basis
    update(coder)


@routine
def start_levels(picture: Picture, block: Block, layer: int) -> None:
    """Note the features that all of a layer's levels share."""
    work = picture.work
    shared, intra = view(work.surroundings), block.kind != INTER
    shared[0] = layer * 11 + area_class(block)
    shared[1] = (block.basis if layer == PLAIN else 0) * 8 + intra * 4 + block.match
    shared[2] = layer * 10 + work.steepness // 2
    shared[3] = disagreement_class(picture, block)
    shared[4] = frame_class(work)
    shared[5] = (
        (block.layers & (1 << layer) - 1) * 3 + min(max(side_class(block.width) - side_class(block.height), -1), 1) + 1
    )
    shared[6] = (
        signed_octave((work.mismatch_mean << area_class(block) // 2 + 3) // work.qstep, 3) if block.match < 2 else 3
    )


@step
def _place(position: int) -> int:
    """Where a scan position's level lies in `levels_by_place`, which has a margin of zeros."""
    return (position // FREQUENCIES + 2) * GRID + position % FREQUENCIES + 2


@routine
def start_level(coder: Coder, picture: Picture, block: Block, layer: int, position: int, seen: int, run: int) -> None:
    """Open one level's symbol. `seen` levels before it were not zero, and the last `run` were."""
    work, at, u, v = picture.work, _place(position), position % FREQUENCIES, position // FREQUENCIES
    shared, grid = view(work.surroundings), view(work.levels_by_place)
    left, above, far_left, far_above = grid[at - 1], grid[at - GRID], grid[at - 2], grid[at - 2 * GRID]
    around = 2 * (abs(left) + abs(above)) + abs(far_left) + abs(far_above) + abs(grid[at - GRID - 1])
    around += abs(grid[at - GRID + 1]) + abs(grid[at + GRID - 1])
    frequency = (u << 5 - side_class(block.width)) + (v << 5 - side_class(block.height))
    features = (
        shared[0],
        layer * 36 + min(v, 5) * 6 + min(u, 5),
        clamped(left, 3) * 7 + clamped(above, 3),
        layer * 12 + (around if around < 6 else 3 + octave(around, 8)),
        clamped(far_left, 2) * 5 + clamped(far_above, 2),
        (seen if seen < 4 else 1 + octave(seen, 6)) * 6 + octave(run, 5),
        min(octave(frequency * frequency, 17), 15) * 3 + (u == 0) + 2 * (v == 0 and u > 0),
        shared[1],
        shared[2],
        shared[3],
        shared[4],
        shared[5],
        shared[6] * 4 + (u + 2 * v if u + v < 2 else 3),
    )
    add_features(coder, _LEVEL, features)
    activate(coder)


@step
def code_level(coder: Coder, level: int) -> int:
    return min(max(code_small(coder, _LEVEL_HEADS, level, True), -MAX_LEVEL), MAX_LEVEL)


@step
def code_last(coder: Coder, last: bool) -> bool:
    return code_decision(coder, _LAST_HEAD, last)


@step
def note_level(picture: Picture, position: int, level: int) -> None:
    """Make a level the context of later ones. It must be noted as 0 again before the next layer."""
    view(picture.work.levels_by_place)[_place(position)] = level


@routine
def code_levels(coder: Coder, picture: Picture, block: Block, layer: int) -> None:
    """In scan order. Each level that is not zero says whether it is the last."""
    work, scan = picture.work, scan_of(block, layer)
    levels, counts = view(work.levels)[layer], view(work.counts)
    start_levels(picture, block, layer)
    count, seen, run, last = 0, 0, 0, False
    while count < len(scan) and not last:
        start_level(coder, picture, block, layer, scan[count], seen, run)
        level = levels[count] = code_level(coder, levels[count])
        note_level(picture, scan[count], level)
        count, seen, run = count + 1, seen + (level != 0), 0 if level else run + 1
        last = level != 0 and code_last(coder, count == counts[layer])
        update(coder)
    counts[layer] = count
    for index in range(count):
        note_level(picture, scan[index], 0)
