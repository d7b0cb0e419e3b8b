"""How hard the searches of a hybrid frame try. The presets name these tables."""

from typing import NamedTuple

import numpy as np

NEVER = 1e30  # a cost, or a threshold, that nothing reaches


class BlockEffort(NamedTuple):
    """Thresholds are scores, in bits."""

    candidates: int  # of merged motion
    motion_threshold: float  # for searching new motion
    motion_rounds: int  # of refining one vector
    thorough: bool  # search whole pixels at every size, refine pairs of vectors, and try more angles
    intra_threshold: float  # for trying intra prediction in an inter frame
    intra_margin: float  # angles are searched if the first tries are within this factor of the best score
    predictions: int  # of each kind, that go on to border matching
    matches: int  # a bit for each way of matching
    finalists: int  # that get a residual
    shapes: int  # a bit for each shaped layer
    plain_after_shapes: bool
    all_bases: bool  # or only the likelier one


class TreeEffort(NamedTuple):
    """A node's potential is the most that splitting could save: its bits, and the error that stands out from noise."""

    max_aspect: int  # log2 of a block's long side over its short one
    split_potential: float  # a node with less is not split
    thin_potential: float  # nor is one with less made thinner
    quiet_error: float  # a node in which less error stands out gets the quiet effort
    busy_error: float  # a large node in which more does is first searched as parts
    merge_bits: float  # what joining two blocks may save; such a node is tried whole only if that could win


class FilterEffort(NamedTuple):
    network: int
    least_roughness: tuple[int, ...]  # that it is tried on, in each class of cells
    cell_bits: float  # what a cell must gain from it, to be worth a decoder's time


class Effort(NamedTuple):
    tree: TreeEffort
    quiet: BlockEffort
    trial: BlockEffort  # while the tree is searched
    final: BlockEffort
    filter: FilterEffort


def record_type(table: type) -> np.dtype:
    """For kernels, a record with a table's fields."""
    return np.dtype([(name, "f8" if kind is float else "i8") for name, kind in table.__annotations__.items()])


FAST = Effort(
    TreeEffort(1, 90, 90, 10, 40, 8),
    BlockEffort(3, NEVER, 0, False, NEVER, 1.2, 1, 5, 1, 0, False, False),
    BlockEffort(2, 40, 1, False, 90, 1.05, 1, 5, 1, 1, False, False),
    BlockEffort(4, 10, 2, False, 30, 1.2, 2, 7, 2, 7, True, False),
    FilterEffort(0, (4, 4, 4, 3), 0.04),
)
MEDIUM = Effort(
    TreeEffort(2, 45, 120, 3, 60, 8),
    BlockEffort(6, NEVER, 0, False, NEVER, 1.2, 1, 5, 1, 0, False, False),
    BlockEffort(2, 30, 1, False, 60, 1.05, 1, 7, 1, 7, True, False),
    BlockEffort(6, 0, 3, False, 0, 1.5, 3, 15, 5, 7, True, True),
    FilterEffort(0, (4, 3, 3, 2), 0.01),
)
BEST = Effort(
    TreeEffort(5, 20, 20, 0, NEVER, NEVER),
    BlockEffort(6, NEVER, 0, False, NEVER, 1.2, 2, 15, 2, 7, False, False),
    BlockEffort(6, 0, 3, True, 0, 1.5, 3, 15, 3, 7, True, True),
    BlockEffort(6, 0, 4, True, 0, 2, 6, 15, 7, 7, True, True),
    FilterEffort(1, (0, 0, 0, 0), 0),
)
