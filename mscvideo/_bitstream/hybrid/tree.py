"""The walk over one channel's blocks. The same steps write a block and read it, and both reconstruct it."""

import numpy as np

from mscvideo._bitstream.entropy.context_model import update
from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.inter import find_candidates, predict_inter
from mscvideo._bitstream.hybrid.intra import derive_angle, load_border, predict_angular, predict_smooth
from mscvideo._bitstream.hybrid.loop_filter import read_filter
from mscvideo._bitstream.hybrid.matching import find_mismatch, match_border
from mscvideo._bitstream.hybrid.picture import start_picture
from mscvideo._bitstream.hybrid.residual import code_layers, code_levels
from mscvideo._bitstream.hybrid.shapes import analyse_prediction, make_shape
from mscvideo._bitstream.hybrid.state import (
    ANGULAR,
    INTER,
    LAYERS,
    ORIGIN,
    PLAIN,
    ROWS_AHEAD,
    SPLIT_ROWS,
    STRIDE,
    TREE,
    UNMATCHED,
    UNSPLIT,
    Block,
    Picture,
    mark_cells,
    node_number,
    side_class,
)
from mscvideo._bitstream.hybrid.syntax import (
    code_angle,
    code_match,
    code_mode,
    code_split,
    code_vectors,
    describe_node,
    start_match,
    start_mode,
)
from mscvideo._bitstream.hybrid.transform import add_layer
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel, routine, step
from mscvideo._jit.scalars import i64
from mscvideo._jit.vectors import ROW_LANES, first_lanes, load_wide, maximum, minimum, prefetch, store_wide, where


@step
def half(node: Block, split: int, second: bool) -> tuple[int, int, int, int]:
    """One part of a split node, as (x, y, width, height). The first part's side is a power of two."""
    x, y, width, height = node.x + 0, node.y + 0, node.width + 0, node.height + 0
    if split == SPLIT_ROWS:
        cut = 2 << side_class(height)
        return (x, y + cut, width, height - cut) if second else (x, y, width, cut)
    cut = 2 << side_class(width)
    return (x + cut, y, width - cut, height) if second else (x, y, cut, height)


@step
def _push(picture: Picture, rectangle: tuple[int, int, int, int]) -> None:
    node = view(picture.work.pending)[picture.work.pending_count]
    node[0], node[1], node[2], node[3] = rectangle
    picture.work.pending_count += 1


@step
def start_tree(picture: Picture, x: int, y: int) -> None:
    _push(picture, (x, y, min(TREE, picture.work.width - x), min(TREE, picture.work.height - y)))


@routine
def next_block(coder: Coder, picture: Picture) -> Block:
    """Code splits down to the tree's next leaf. Returns its block, of which only the rectangle is set."""
    work = picture.work
    work.block_count += 1
    picture.blocks[work.block_count] = picture.blocks[0]
    block = picture.blocks[work.block_count]
    while True:
        work.pending_count -= 1
        node = view(work.pending)[work.pending_count]
        block.x, block.y, block.width, block.height = node[0], node[1], node[2], node[3]
        describe_node(picture, block)
        split = code_split(coder, picture, block, view(work.splits)[node_number(node[0], node[1], node[2], node[3])])
        if split == UNSPLIT:
            return block
        _push(picture, half(block, split, True))
        _push(picture, half(block, split, False))


@routine
def predict(picture: Picture, block: Block) -> None:
    """Fill `raw`, and find its mismatch. The border must have been loaded."""
    if block.kind == INTER:
        predict_inter(picture, block)
    elif block.kind == ANGULAR:
        predict_angular(picture, block)
    else:
        predict_smooth(picture, block)
    find_mismatch(picture, block)


@routine
def put_block(picture: Picture, block: Block, plane: np.ndarray, start: int, stride: int) -> None:
    """Copy a block into the picture, within the range of codes."""
    max_code, pitch, width, height = picture.work.max_code, picture.work.width, i64(block.width), i64(block.height)
    codes, whole = picture.codes[block.y * pitch + block.x :], width & -ROW_LANES
    for y in range(height if whole else 0):
        for x in range(0, whole, ROW_LANES):
            prefetch(codes, (y + ROWS_AHEAD) * pitch + x)
            store_wide(codes, y * pitch + x, minimum(maximum(load_wide(plane, start + y * stride + x), 0), max_code))
    for y in range(height if whole < width else 0):
        at, values = y * pitch + whole, minimum(maximum(load_wide(plane, start + y * stride + whole), 0), max_code)
        store_wide(codes, at, where(first_lanes(width - whole), values, load_wide(codes, at)))


@step
def _finish_prediction(picture: Picture, block: Block) -> None:
    """Match and analyse `raw` in place. An unmatched block is only clipped, and its analysis shows if it must be."""
    work, raw = picture.work, view(picture.work.raw)
    if block.match == UNMATCHED:
        analyse_prediction(picture, block, raw)
    if block.match != UNMATCHED or work.lowest < 0 or work.highest > work.max_code:
        match_border(picture, block, raw)
        analyse_prediction(picture, block, raw)


@routine
def code_block(coder: Coder, picture: Picture, block: Block) -> None:
    """Code the block that `next_block` gave. A writer has filled it in, and has put its levels in `work`."""
    work = picture.work
    if work.references:
        find_candidates(picture, block)
    start_mode(coder, picture, block)
    code_mode(coder, picture, block)
    update(coder)
    load_border(picture, block, block.kind == ANGULAR)
    if block.kind == ANGULAR:
        derive_angle(picture, block)
        code_angle(coder, picture, block)
    elif block.kind == INTER and block.changed:
        code_vectors(coder, picture, block)
    predict(picture, block)
    start_match(coder, picture, block)
    code_match(coder, picture, block)
    update(coder)
    _finish_prediction(picture, block)

    code_layers(coder, picture, block)
    values = view(work.raw)
    for layer in range(LAYERS):
        if block.layers >> layer & 1:
            code_levels(coder, picture, block, layer)
            if layer != PLAIN:
                make_shape(picture, block, layer, view(work.raw))
            more_shapes = (block.layers & (1 << PLAIN) - 1) >> layer + 1  # they need the prediction as it is
            out = view(work.spare) if more_shapes else values
            add_layer(picture, block, layer, values, out)
            values = out
    put_block(picture, block, values, ORIGIN, STRIDE)
    mark_cells(picture, block, work.block_count)


@kernel
def read_blocks(coder: Coder, picture: Picture, strengths: np.ndarray) -> tuple[int, int]:
    """Then the loop filter's settings, to save a call from Python. Returns as `read_filter`."""
    coder, picture, strengths = view((coder, picture, strengths))
    start_picture(picture)
    for y in range(0, picture.work.height, TREE):
        for x in range(0, picture.work.width, TREE):
            start_tree(picture, x, y)
            while picture.work.pending_count:
                code_block(coder, picture, next_block(coder, picture))
    return read_filter(coder, picture, strengths)
