"""How hard the searches of a hybrid frame try. The presets name these tables."""

from typing import NamedTuple

import numpy as np

NEVER = 1e30  # a cost, or a threshold, that nothing reaches


class BlockEffort(NamedTuple):
    """Thresholds are scores, in bits."""

    candidates: int  # of merged motion
    motion_threshold: float  # for searching new motion
    motion_rounds: int  # of refining one vector
    sampled: bool  # score the motion of a tall block on some strips of it
    thorough: bool  # search whole pixels at every size, refine pairs of vectors, and try more angles
    intra_threshold: float  # for trying intra prediction in an inter frame
    intra_noise: float  # what each pixel adds to that threshold, since no prediction removes noise
    intra_margin: float  # angles are searched if the first tries are within this factor of the best score
    predictions: int  # of each kind, that go on to border matching
    matches: int  # a bit for each way of matching
    finalists: int  # that get a residual
    shapes: int  # a bit for each shaped layer
    least_atom_bits: float  # such a layer is left out if its best function gains less
    plain_after_shapes: bool
    all_bases: bool  # or only the likelier one
    rough_rate: bool = False  # choose the plain layer's levels without the context model


class TreeEffort(NamedTuple):
    """A node's potential is the most that splitting could save: its bits, and the error that stands out from noise."""

    max_aspect: int  # log2 of a block's long side over its short one
    split_potential: float  # a node with less is not split
    pixel_potential: float  # what each pixel adds to that and to the next, since large nodes are dear to search
    thin_potential: float  # nor is one with less made thinner
    quiet_error: float  # a node in which less error stands out gets the quiet effort
    busy_error: float  # a large node in which more does is first searched as parts
    merge_bits: float  # what joining two blocks may save; such a node is tried whole only if that could win
    both_bits: float = 0.0  # what each pixel is charged for a second reference, which takes a decoder's time
    both_ways: bool = True  # or else a node is split only across its long side, and a square only into rows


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


_QUIET = BlockEffort(
    candidates=4,
    motion_threshold=NEVER,
    motion_rounds=0,
    sampled=False,
    thorough=False,
    intra_threshold=NEVER,
    intra_noise=0.06,
    intra_margin=1.05,
    predictions=1,
    matches=0b0101,
    finalists=1,
    shapes=0b000,
    least_atom_bits=28,
    plain_after_shapes=False,
    all_bases=False,
)
_BRIEF = _QUIET._replace(candidates=2, motion_threshold=40, motion_rounds=1, intra_threshold=90, shapes=0b001)
_SHORT = _BRIEF._replace(motion_threshold=30, intra_threshold=60, matches=0b0011, shapes=0b111, plain_after_shapes=True)
_FAIR = _SHORT._replace(
    least_atom_bits=12,
    candidates=4,
    motion_threshold=10,
    motion_rounds=2,
    intra_threshold=30,
    intra_margin=1.2,
    predictions=2,
    finalists=2,
)
_LONG = BlockEffort(
    candidates=6,
    motion_threshold=0,
    motion_rounds=3,
    sampled=False,
    thorough=False,
    intra_threshold=0,
    intra_noise=0.03,
    intra_margin=1.5,
    predictions=3,
    matches=0b1111,
    finalists=5,
    shapes=0b111,
    least_atom_bits=6,
    plain_after_shapes=True,
    all_bases=True,
)
_THOROUGH = _LONG._replace(thorough=True, intra_noise=0, predictions=2, finalists=2, all_bases=False)
_EXHAUSTIVE = _THOROUGH._replace(
    motion_rounds=4, intra_margin=2, predictions=6, finalists=7, least_atom_bits=0, all_bases=True
)

FAST = Effort(
    TreeEffort(1, 110, 0.01, NEVER, 30, 40, 0, both_bits=0.001, both_ways=False),
    _QUIET._replace(sampled=True),
    _BRIEF._replace(motion_threshold=30, motion_rounds=2, matches=0b0001, shapes=0b000, sampled=True, rough_rate=True),
    _FAIR._replace(motion_threshold=NEVER, matches=0b0101, finalists=1, sampled=True),
    FilterEffort(0, (5, 5, 5, 4), 1.0),
)
# For trials that only inform a decision. With less effort, very smooth clips would be given to segments.
ROUGH = Effort(TreeEffort(1, 90, 0.01, NEVER, 20, 40, 8), _QUIET, _BRIEF, _FAIR, FilterEffort(0, (5, 4, 4, 3), 0.1))
MEDIUM = Effort(
    TreeEffort(1, 45, 0.006, NEVER, 12, 40, 8, both_bits=0.0005),
    _QUIET,
    _SHORT._replace(candidates=3, motion_rounds=2, least_atom_bits=18, sampled=True),
    _LONG,
    FilterEffort(0, (4, 4, 4, 3), 0.5),
)
BEST = Effort(
    TreeEffort(3, 25, 0, 35, 0, NEVER, NEVER), _QUIET, _THOROUGH, _EXHAUSTIVE, FilterEffort(1, (0, 0, 0, 0), 0)
)

# Over a base layer of hard edges: one that leaves much to the blocks, and one that is there mostly to be filtered
SHARP = Effort(
    TreeEffort(3, 12, 0, 18, 0, NEVER, NEVER), _QUIET, _EXHAUSTIVE, _EXHAUSTIVE, FilterEffort(2, (0, 0, 0, 0), 0.002)
)
SHARP_FILTER = MEDIUM._replace(filter=SHARP.filter)
