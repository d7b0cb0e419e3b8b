"""Chooses which cells the loop filter works on, and how strongly."""

import numpy as np

from mscvideo._bitstream.hybrid.loop_filter import (
    FULL_STRENGTH,
    MAX_STRENGTH,
    Filter,
    by_kind,
    classify_cells,
)
from mscvideo._bitstream.hybrid.network import OUTPUT_BITS, corrections
from mscvideo._bitstream.hybrid.state import CELL, CLASSES, KINDS, ROUGHNESSES, Picture
from mscvideo._encoder.hybrid.effort import FilterEffort
from mscvideo._encoder.hybrid.state import Search
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import kernel

_CLASS_BITS = 4  # about what a class's settings take


def choose_filter(picture: Picture, search: Search, effort: FilterEffort) -> Filter | None:
    network, least, cell_bits = effort
    kinds = np.empty(picture.cells.shape, np.uint8)
    _find_kinds(picture, np.arange(KINDS, dtype=np.uint8), kinds)
    tried = by_kind(np.arange(ROUGHNESSES) >= np.array(least)[:, None], kinds) > 0
    changes = corrections(picture, network, tried.view(np.uint8), int(np.count_nonzero(tried)))
    sums = np.zeros((3, CLASSES, ROUGHNESSES))
    _sum_by_kind(picture, search, kinds, tried, changes, sums.reshape(3, -1))
    counts, products, squares = sums[..., ::-1].cumsum(2)[..., ::-1, None]
    scales = np.arange(1, MAX_STRENGTH + 1) / FULL_STRENGTH
    gains = (2 * scales * products - scales**2 * squares) * search.memory["step_bits"] - cell_bits * counts
    settings = np.zeros(1 + 2 * CLASSES, np.int64)
    for which, table in enumerate(gains):
        start, scale = np.unravel_index(table[least[which] :].argmax(), table.shape)
        if table[least[which] + start, scale] > _CLASS_BITS:
            settings[0], settings[1 + 2 * which], settings[2 + 2 * which] = 1 + network, 1 + scale, least[which] + start
    filtered = (settings[1::2, None] > 0) & (np.arange(ROUGHNESSES) >= settings[2::2, None])
    return Filter(settings, kinds, changes[filtered.ravel()[kinds[tried]]]) if settings[0] else None


@kernel
def _find_kinds(picture: Picture, kinds: np.ndarray, out: np.ndarray) -> None:
    picture = view(picture)
    classify_cells(picture.work, picture.codes, picture.blocks, view(kinds), view(out))


@kernel
def _sum_by_kind(
    picture: Picture, search: Search, kinds: np.ndarray, tried: np.ndarray, changes: np.ndarray, sums: np.ndarray
) -> None:
    """The number of cells, and the sums of the corrections times the errors and times themselves, in steps."""
    picture, search, kinds, tried, changes, sums = view((picture, search, kinds, tried, changes, sums))
    work, source, count = picture.work, search.source, 0
    for row in range(len(kinds)):
        for column in range(kinds.shape[1]):
            if tried[row, column]:
                products = squares = 0
                for y in range(CELL * row, min(CELL * row + CELL, len(source))):
                    for x in range(CELL * column, min(CELL * column + CELL, source.shape[1])):
                        change = 0 if search.ignored[y, x] else changes[count, y % CELL * CELL + x % CELL]
                        products += change * (source[y, x] - picture.codes[y * work.width + x])
                        squares += change * change
                sums[0, kinds[row, column]] += 1
                sums[1, kinds[row, column]] += products / (work.qstep << OUTPUT_BITS)
                sums[2, kinds[row, column]] += squares / (1 << 2 * OUTPUT_BITS)
                count += 1
