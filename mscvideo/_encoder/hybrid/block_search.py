"""Chooses one block's prediction and residual by real rate and distortion, among the few that score best."""

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.intra import load_border
from mscvideo._bitstream.hybrid.matching import match_border
from mscvideo._bitstream.hybrid.residual import code_layers, code_levels
from mscvideo._bitstream.hybrid.shapes import analyse_prediction, make_shape
from mscvideo._bitstream.hybrid.state import (
    BEND,
    FIRST,
    FLAT,
    INTER,
    LAYERS,
    LEVEL,
    ORIGIN,
    PLAIN,
    PLANE,
    SECOND,
    SHEPARD,
    SLOPE,
    STRIDE,
    UNMATCHED,
    Block,
    Picture,
    node_number,
)
from mscvideo._bitstream.hybrid.syntax import code_match, start_match
from mscvideo._bitstream.hybrid.transform import BASES, add_layer
from mscvideo._bitstream.hybrid.tree import predict
from mscvideo._encoder.hybrid.angle_search import search_angles
from mscvideo._encoder.hybrid.effort import NEVER
from mscvideo._encoder.hybrid.motion_search import search_motion, try_again, try_merging
from mscvideo._encoder.hybrid.pursuit import pursue
from mscvideo._encoder.hybrid.quantising import load_error, quantise
from mscvideo._encoder.hybrid.scoring import OFFSET_BITS, foreseen, mode_bits, start_block, sum_gradients
from mscvideo._encoder.hybrid.state import Search, enter, measure, take_bits
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.vectors import ROW_LANES, load_wide, store_wide

_LEAST_RESIDUAL_BITS = 5
# A prediction stays in the running if its score is within this factor of the best, and these bits.
_INTER_MARGIN, _INTRA_MARGIN, _FINALIST_MARGIN, _SPARE_BITS = 1.15, 1.3, 1.15, 2
_SLOPE_STEEPNESS, _BEND_STEEPNESS, _LEVEL_RELIEF = 3, 5, 2  # a flatter prediction gives these layers no shape


@routine
def _try_matches(coder: Coder, picture: Picture, search: Search, block: Block, bits: float) -> None:
    predict(picture, block)
    search.memory.predicted = block
    start_match(coder, picture, block)
    allowed = search.memory.effort.matches if picture.work.mismatch_size else 1 << UNMATCHED
    for match in range(SHEPARD + 1):
        if allowed >> match & 1:
            block.match = match
            code_match(coder, picture, block)
            match_border(picture, block, view(picture.work.prediction))
            rate = bits + take_bits(coder)
            error, mean_error = measure(search, block, view(picture.work.prediction))
            search.memory.predicted.match, search.memory.predicted_error = match, error
            enter(search.memory.matches, block, rate + foreseen(block, error, mean_error, OFFSET_BITS), rate)


@routine
def _match_shortlist(coder: Coder, picture: Picture, search: Search, margin: float) -> None:
    """Try each way of matching on the shortlisted predictions, and empty that list."""
    listed, matches = search.memory.predictions, search.memory.matches
    scores = view(listed.scores)
    for place in range(listed.count):
        if scores[place] < min(scores[0], view(matches.scores)[0]) * margin + _SPARE_BITS:
            _try_matches(coder, picture, search, view(listed.blocks)[place], view(listed.bits)[place])
    listed.count = 0


@routine
def _keep_if_best(picture: Picture, search: Search, block: Block, plane: np.ndarray, bits: float, error: float) -> None:
    memory, counts = search.memory, view(picture.work.counts)
    if bits + error >= memory.best_cost:
        return
    memory.best_cost, memory.best_error, memory.best = bits + error, error, block
    for y in range(block.height):
        for at in range(ORIGIN + y * STRIDE, ORIGIN + y * STRIDE + block.width, ROW_LANES):
            store_wide(view(memory.best_pixels), at, load_wide(plane, at))
    for layer in range(LAYERS):
        view(memory.best_counts)[layer] = counts[layer] if block.layers >> layer & 1 else 0
        for index in range(view(memory.best_counts)[layer]):
            view(memory.best_levels)[layer, index] = view(picture.work.levels)[layer, index]


@routine
def _try_plain(
    coder: Coder, picture: Picture, search: Search, block: Block, plane: np.ndarray, bits: float, error: float
) -> None:
    """Add a plain layer to a plane that has cost `bits` and `error` so far, without the flags of its layers."""
    memory, out = search.memory, view(picture.work.spare)
    likely = BASES - 1 if block.match and not block.layers else 0
    block.layers |= 1 << PLAIN
    for basis in range(BASES):
        if memory.effort.all_bases or basis == likely:
            block.basis = basis
            code_layers(coder, picture, block)
            rate = bits + take_bits(coder)
            rate += quantise(coder, picture, search, block, memory.best_cost - rate - error)
            if rate < NEVER:
                add_layer(picture, block, PLAIN, plane, out)
                _keep_if_best(picture, search, block, out, rate, measure(search, block, out)[0])


@step
def _has_room(search: Search, bits: float, error: float) -> bool:
    return min(error, search.memory.best_cost - bits) > _LEAST_RESIDUAL_BITS


@routine
def _try_shapes(coder: Coder, picture: Picture, search: Search, block: Block, bits: float) -> None:
    work, memory = picture.work, search.memory
    allowed = (work.steepness >= _SLOPE_STEEPNESS) << SLOPE | (work.steepness >= _BEND_STEEPNESS) << BEND
    allowed = (allowed | (work.relief >= _LEVEL_RELIEF) << LEVEL) & memory.effort.shapes
    for layer in range(PLAIN):
        if allowed >> layer & 1:
            make_shape(picture, block, layer, view(work.prediction))
    block.layers = pursue(picture, search, block, allowed) if allowed else 0
    if not block.layers:
        return
    plane = view(work.prediction)
    for layer in range(PLAIN):
        if block.layers >> layer & 1:
            code_levels(coder, picture, block, layer)
            add_layer(picture, block, layer, plane, view(memory.shaped))
            plane = view(memory.shaped)
    bits, error = bits + take_bits(coder), measure(search, block, plane)[0]
    code_layers(coder, picture, block)
    _keep_if_best(picture, search, block, plane, bits + take_bits(coder), error)
    if memory.effort.plain_after_shapes and _has_room(search, bits, error):
        load_error(picture, search, block, plane)
        _try_plain(coder, picture, search, block, plane, bits, error)


@step
def _same_motion(a: Block, b: Block) -> bool:
    first, second = (a.dx0 == b.dx0) & (a.dy0 == b.dy0), (a.dx1 == b.dx1) & (a.dy1 == b.dy1)
    return (a.use == b.use) & (first | (a.use == SECOND)) & (second | (a.use == FIRST))


@step
def _is_predicted(search: Search, block: Block) -> bool:
    """Whether `raw` still holds this block's prediction."""
    other = search.memory.predicted
    return block.kind == INTER and other.kind == INTER and _same_motion(block, other)


@routine
def _try_residuals(coder: Coder, picture: Picture, search: Search, block: Block, bits: float) -> None:
    memory, plane, known = search.memory, view(picture.work.prediction), _is_predicted(search, block)
    if not known:
        predict(picture, block)
    if not known or block.match != memory.predicted.match:
        match_border(picture, block, plane)
        memory.predicted, memory.predicted_error = block, measure(search, block, plane)[0]
    analyse_prediction(picture, block, plane)
    error, block.layers = memory.predicted_error, 0
    code_layers(coder, picture, block)
    _keep_if_best(picture, search, block, plane, bits + take_bits(coder), error)
    if _has_room(search, bits, error):
        load_error(picture, search, block, plane)
        _try_plain(coder, picture, search, block, plane, bits, error)
        _try_shapes(coder, picture, search, block, bits)


@routine
def search_block(coder: Coder, picture: Picture, search: Search, node: Block, earlier: Block, level: int) -> None:
    """Leave the best coding of a node as one block in `best`, at one level of effort.

    `earlier` is what it got in the search of the tree, or has a width of 0.
    """
    work, memory = picture.work, search.memory
    memory.block, memory.effort = picture.blocks[0], view(memory.efforts)[level]
    block, effort, listed, matches = memory.block, memory.effort, memory.predictions, memory.matches
    block.x, block.y, block.width, block.height = node.x, node.y, node.width, node.height
    scores, area = view(matches.scores), block.width * block.height
    memory.best_cost, scores[0], listed.count, matches.count = NEVER, NEVER, 0, 0
    listed.room, matches.room = effort.predictions, effort.finalists
    start_block(coder, picture, search, block)
    sum_gradients(search, block)
    if work.references:
        try_merging(coder, picture, search, block)
        if view(listed.scores)[0] > effort.motion_threshold:
            vectors = view(memory.nodes)[node_number(block.x, block.y, block.width, block.height)].vectors
            search_motion(coder, picture, search, block, view(vectors))
        if earlier.width and earlier.kind == INTER and (earlier.changed or effort.motion_threshold < NEVER):
            try_again(coder, picture, search, block, earlier)
        load_border(picture, block, False)
        _match_shortlist(coder, picture, search, _INTER_MARGIN)
    if not work.references or scores[0] > effort.intra_threshold + effort.intra_noise * area or earlier.kind != INTER:
        load_border(picture, block, True)
        for kind in range(FLAT if effort.thorough else PLANE, PLANE + 1):
            block.kind, block.changed = kind, 0
            _try_matches(coder, picture, search, block, mode_bits(coder, picture, search, block))
        search_angles(coder, picture, search, block, scores[0])
        _match_shortlist(coder, picture, search, _INTRA_MARGIN)
    for place in range(matches.count):
        if place == 0 or scores[place] < scores[0] * _FINALIST_MARGIN + _SPARE_BITS:
            _try_residuals(coder, picture, search, view(matches.blocks)[place], view(matches.bits)[place])
