"""What the tools of a hybrid frame share: a block's description, the picture, and the scratch memory."""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._jit.array_view import flat
from mscvideo._jit.kernel import step
from mscvideo._jit.scalars import bit_length, u64
from mscvideo._jit.vectors import ROW_LANES, first_lanes, store_where

CELL = 4  # the side of the smallest block; a picture's sides are multiples of it
TREE = 128  # the side of the largest
SIDES = 6  # side classes: up to 4, 8, ... 128
MAX_DEPTH = 2 * SIDES

INTER, FLAT, PLANE, ANGULAR = range(4)  # a block's kind of prediction
FIRST, SECOND, BOTH = 1, 2, 3  # the references that an inter block uses
UNMATCHED, NEAR, LINEAR, SHEPARD = range(4)  # how the prediction is matched to the block's border
SLOPE, LEVEL, BEND, PLAIN = range(4)  # the layers of a residual
LAYERS = 4
UNSPLIT, SPLIT_ROWS, SPLIT_COLUMNS = range(3)

MAX_CANDIDATES = 6
CLASSES, ROUGHNESSES = 4, 8  # of the cells, for the loop filter
KINDS = CLASSES * ROUGHNESSES
FREQUENCIES = 32  # of the plain layer, in each direction
SHAPED_FREQUENCIES = 6  # of the other layers

# A scratch plane holds one block, with a margin on every side. It is wide enough for whole vectors.
STRIDE = TREE + 48
ORIGIN = STRIDE + 16
CORNER = ORIGIN - STRIDE - 1  # the pixel above and to the left of a block's first
PLANE_SIZE = (TREE + 4) * STRIDE
LINE_SIZE = 3 * TREE + 32
ROWS_AHEAD = 6  # of a plane, that are prefetched. The CPU does not foresee a block's short rows.
GRID = FREQUENCIES + 4  # the stride of `levels_by_place`

BLOCK = np.dtype(
    [
        (name, "i4")
        for name in (
            *("x", "y", "width", "height", "kind", "angle", "match"),
            *("candidate", "changed", "use", "dx0", "dy0", "dx1", "dy1"),  # vectors are in 1/16 pixels
            *("layers", "basis"),  # `layers` has a bit for each layer that is coded
        )
    ]
)
Block = Any  # one BLOCK record

WORK = np.dtype(
    [
        ("raw", "i4", PLANE_SIZE),  # the prediction before matching, with the row above it and the column on its left
        ("spare", "i4", PLANE_SIZE),
        ("fetched", "i4", PLANE_SIZE),
        ("prediction", "i4", PLANE_SIZE),  # after matching, for a search; coding a block matches `raw` in place
        ("shapes", "i4", (PLAIN, PLANE_SIZE)),  # the weights of each shaped layer
        ("rows", "i4", FREQUENCIES * TREE),  # a transform after its first pass
        ("border", "i4", (2, LINE_SIZE)),  # the decoded row above the block and column on its left, from the corner on
        ("line", "i4", LINE_SIZE),
        ("mismatch", "i4", (2, TREE)),  # the border less the raw prediction there
        ("near", "i4", (2, TREE)),
        ("far", "i4", (2, TREE)),
        ("levels", "i4", (LAYERS, FREQUENCIES**2)),  # in scan order
        ("levels_by_place", "i4", GRID * GRID),
        ("counts", "i8", LAYERS),  # of each layer's levels, up to the last that is not zero
        ("norms", "i8", PLAIN),  # of the shapes
        ("candidates", BLOCK, MAX_CANDIDATES + 1),
        ("no_block", BLOCK),  # stays all zeros
        ("node_features", "i8", 11),
        ("pending", "i4", (MAX_DEPTH + 2, 4)),  # nodes of the tree that are yet to be coded
        ("splits", "u1", (2 * TREE // CELL) ** 2),  # a writer's choice for each node, by `node_number`
        ("filter_settings", "i8", 1 + 2 * CLASSES),  # a reader's
        ("strengths", "u1", KINDS),  # of the loop filter, for each kind of cell
        ("surroundings", "i8", 8),  # context features of the current node
        *((name, "i8") for name in ("pending_count", "candidate_count", "derived_angle", "coherence")),
        # Context features of the current prediction
        *((name, "i8") for name in ("disagreement", "mismatch_size", "mismatch_mean", "steepness", "relief")),
        *((name, "i8") for name in ("lowest", "highest", "steepest")),
        # The frame, which `new_picture` sets in this order
        *((name, "i8") for name in ("width", "height", "reference_width", "reference_height", "qstep", "max_code")),
        *((name, "i8") for name in ("references", "layer", "distance0", "distance1", "guide_distance", "guide_side")),
        ("block_count", "i8"),
    ],
    align=True,
)


class Picture(NamedTuple):
    """One channel of a frame while it is coded. Planes are flat."""

    work: Any  # one WORK record
    codes: np.ndarray  # with a vector's room after the last row
    first: np.ndarray  # the references
    second: np.ndarray
    cells: np.ndarray  # int32: for each cell, the number of its block, or 0 while it is not decoded
    blocks: np.ndarray  # BLOCK; number 0 is all zeros
    guide_cells: np.ndarray  # the same for the closest reference, or empty
    guide_blocks: np.ndarray
    activity: np.ndarray  # int64 (rows + 1, columns + 1): a summed-area table over the cells of the references
    bases: np.ndarray


@step
def side_class(length: int) -> int:
    return bit_length(length - 1) - 2


@step
def area_class(block: Block) -> int:
    return side_class(block.width) + side_class(block.height)


@step
def node_number(x: int, y: int, width: int, height: int) -> int:
    """Tells apart all the nodes that one tree can have."""
    column, row = TREE + x % TREE >> side_class(width) + 2, TREE + y % TREE >> side_class(height) + 2
    return row * (2 * TREE // CELL) + column


@step
def block_at(picture: Picture, x: int, y: int) -> Block:
    """The decoded block that holds a pixel, or one of width 0."""
    inside = (u64(x) < u64(picture.work.width)) & (u64(y) < u64(picture.work.height))
    return picture.blocks[flat(picture.cells)[((y >> 2) * picture.cells.shape[1] + (x >> 2)) * inside] * inside]


@step
def guide_at(picture: Picture, x: int, y: int) -> Block:
    return picture.guide_blocks[picture.guide_cells[y >> 2, x >> 2] if len(picture.guide_cells) else 0]


@step
def mark_cells(picture: Picture, block: Block, number: int) -> None:
    for row in range(block.y >> 2, block.y + block.height >> 2):
        cells = picture.cells[row][block.x >> 2 :]
        store_where(cells, 0, first_lanes(block.width >> 2), number)
        store_where(cells, ROW_LANES, first_lanes((block.width >> 2) - ROW_LANES), number)
