"""What the searches of a hybrid frame share, and how they measure error and rate."""

from typing import Any, NamedTuple

import numpy as np

from mscvideo._bitstream.entropy.range_coder import Coder
from mscvideo._bitstream.hybrid.state import (
    BLOCK,
    CELL,
    FREQUENCIES,
    LAYERS,
    MAX_DEPTH,
    ORIGIN,
    PLANE_SIZE,
    SIDES,
    STRIDE,
    TREE,
    Block,
)
from mscvideo._encoder.hybrid.effort import BlockEffort, TreeEffort, record_type
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import f32
from mscvideo._jit.vectors import ROW_LANES, Vector, broadcast, first_lanes, load_wide, to_float, total, where

NODES = (2 * TREE // CELL) ** 2
LIST_SIZE = 8
ATOM_LANES = 8  # the pursuit's tables have rows of this many frequencies
QUIET, TRIAL, FINAL = range(3)  # the rows of `efforts`

SHORTLIST = np.dtype(
    [
        ("blocks", BLOCK, LIST_SIZE),
        ("scores", "f8", LIST_SIZE),
        ("bits", "f8", LIST_SIZE),
        ("count", "i8"),
        ("room", "i8"),
    ]
)

NODE = np.dtype(
    [
        ("vectors", "i4", 4),  # where the search in each reference ended
        ("cost", "f8"),  # of its best coding so far
        ("whole_cost", "f8"),  # as one block; an estimate from its parts until that is searched
        ("potential", "f8"),
        ("mendable", "f8"),
        ("spent", "f8"),  # by the split that is being tried
        *((name, "i4") for name in ("visited", "deferred", "stage", "split", "parts_done", "in_picture")),
    ]
)

SEARCH = np.dtype(
    [
        # The current tree of the source, as scratch planes
        ("target", "i4", PLANE_SIZE),
        ("valid", "i4", PLANE_SIZE),  # all ones, or 0 for a pixel whose error does not count
        ("across", "f4", PLANE_SIZE),  # its gradient, in sqrt(lambda) a pixel
        ("down", "f4", PLANE_SIZE),
        # The current block
        ("error", "f4", PLANE_SIZE),
        ("product", "f4", PLANE_SIZE),
        ("shaped", "i4", PLANE_SIZE),  # the prediction plus the shaped layers
        ("best_pixels", "i4", PLANE_SIZE),
        ("rows", "f4", FREQUENCIES * TREE),
        ("coefficients", "f4", FREQUENCIES**2),
        ("best_levels", "i4", (LAYERS, FREQUENCIES**2)),
        ("overlaps", "f4", (LAYERS, LAYERS, 2 * ATOM_LANES, 4 * ATOM_LANES)),
        ("correlations", "f4", (LAYERS, ATOM_LANES, ATOM_LANES)),
        ("energies", "f4", (LAYERS, ATOM_LANES, ATOM_LANES)),
        ("inverse_energies", "f4", (LAYERS, ATOM_LANES, ATOM_LANES)),
        ("changes", "i4", ATOM_LANES**2),
        ("atoms", "i4", (LAYERS, ATOM_LANES, ATOM_LANES)),
        ("mode_hidden", "i2", 32),
        ("lanes", "f4", ROW_LANES),
        # The best coding of each node; nodes of one shape tile a plane
        ("node_pixels", "i4", (SIDES**2, TREE * TREE + ROW_LANES)),
        ("node_cells", "i4", (SIDES**2, TREE // CELL, TREE // CELL)),
        ("nodes", NODE, NODES),
        ("mendable", "f4", (TREE // CELL, TREE // CELL)),  # the error that stands out in each cell, as last found
        ("path", "i8", MAX_DEPTH + 1),  # the nodes from the root to the one that is being searched
        ("best_counts", "i8", LAYERS),
        ("moments", "f8", 3),  # of the block's gradient, less its mean
        ("gradient_sums", "f8", 2),
        ("pull", "f8", 3),  # the last motion's error times that gradient, and how steeply its score follows the error
        ("predictions", SHORTLIST),
        ("matches", SHORTLIST),
        ("block", BLOCK),
        ("predicted", BLOCK),  # the last one that got a whole prediction
        ("best", BLOCK),
        ("efforts", record_type(BlockEffort), 3),
        ("effort", record_type(BlockEffort)),  # the current block's
        ("tree_effort", record_type(TreeEffort)),
        ("predicted_error", "f8"),  # of `predicted`, after its matching
        ("best_cost", "f8"),
        ("best_error", "f8"),
        ("gain", "f8"),  # 1 / sqrt(lambda)
        ("step_bits", "f8"),  # the cost of an error of one quantiser step
    ],
    align=True,
)


class Search(NamedTuple):
    memory: Any  # one SEARCH record
    source: np.ndarray  # int32 (height, width), with its holes filled smoothly
    ignored: np.ndarray  # bool (height, width)
    bases: np.ndarray  # float32, with a mean square of 1
    transposed_bases: np.ndarray


@step
def source_offset(block: Block) -> int:
    """Where a block starts in the planes of its tree."""
    return ORIGIN + block.y % TREE * STRIDE + block.x % TREE


@step
def error_at(search: Search, block: Block, plane: np.ndarray, x: int, y: int) -> Vector:
    """One vector of a scratch plane's error in codes, which is 0 where it does not count."""
    at = source_offset(block) + y * STRIDE + x
    gap = load_wide(view(search.memory.target), at) - load_wide(plane, ORIGIN + y * STRIDE + x)
    return to_float(where(first_lanes(block.width - x), gap & load_wide(view(search.memory.valid), at), 0))


@step
def float_zeros() -> Vector:
    return to_float(broadcast(0))


@routine
def measure(search: Search, block: Block, plane: np.ndarray) -> tuple[float, float]:
    """The cost of a scratch plane's error, and the part of that which its mean makes."""
    squares = other_squares = sums = float_zeros()
    for x in range(0, block.width, ROW_LANES):
        for y in range(0, block.height, 2):
            a, b = error_at(search, block, plane, x, y), error_at(search, block, plane, x, y + 1)
            squares, other_squares, sums = squares + a * a, other_squares + b * b, sums + (a + b)
    scale = search.memory.gain**2
    return total(squares + other_squares) * scale, (total(sums) * f32(1)) ** 2 * scale / (block.width * block.height)


@step
def take_bits(coder: Coder) -> float:
    """What the symbols since the last call would have cost. It also closes the current symbol."""
    bits = coder.state.information
    coder.state.information, coder.state.features = 0.0, 0
    return bits


@routine
def enter(shortlist: Any, block: Block, score: float, bits: float) -> None:
    """Put a block into a list that is sorted by score, if it is good enough."""
    blocks, scores, rates = view(shortlist.blocks), view(shortlist.scores), view(shortlist.bits)
    place = shortlist.count
    for other in range(place):
        if scores[other] == score:
            return
    while place and score < scores[place - 1]:
        blocks[place], scores[place], rates[place] = blocks[place - 1], scores[place - 1], rates[place - 1]
        place -= 1
    blocks[place], scores[place], rates[place] = block, score, bits
    shortlist.count = min(shortlist.count + 1, shortlist.room)
