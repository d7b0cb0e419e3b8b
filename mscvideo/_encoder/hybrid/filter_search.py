"""Chooses which cells the loop filter works on, and how strongly."""

import functools

import numpy as np

from mscvideo._bitstream.hybrid.loop_filter import (
    FULL_STRENGTH,
    MAX_STRENGTH,
    Filter,
    by_kind,
    classify_cells,
    set_cells,
)
from mscvideo._bitstream.hybrid.network import OUTPUT_BITS, corrections
from mscvideo._bitstream.hybrid.state import CELL, CLASSES, KINDS, ROUGHNESSES, Picture
from mscvideo._encoder.hybrid.effort import FilterEffort
from mscvideo._encoder.hybrid.state import Search
from mscvideo._jit.array_view import flat, view
from mscvideo._jit.kernel import kernel, short_kernel
from mscvideo._jit.scalars import lowest_bit
from mscvideo._jit.vectors import BYTE_LANES

_CLASS_BITS = 4  # about what a class's settings take
_CLASSIFYING_SHARE = 0.007  # a decoder's time to find a cell's kind, over that to filter it
_ALL_KINDS = np.arange(KINDS, dtype=np.uint8)


def choose_filter(picture: Picture, search: Search, effort: FilterEffort) -> Filter | None:
    network, least, cell_bits = effort
    kinds = np.empty(picture.cells.shape, np.uint8)
    _find_kinds(picture, _ALL_KINDS, kinds)
    tried = by_kind(_kinds_from(least), kinds)
    changes = corrections(picture, network, tried, int(np.count_nonzero(tried)))
    sums, own_kinds = np.zeros((KINDS, 3)), np.empty(len(changes), np.uint8)
    _sum_by_kind(picture, search, kinds, tried, changes, own_kinds, sums)
    settings, filtered = np.zeros(1 + 2 * CLASSES, np.int64), np.zeros(KINDS, bool)
    gain = _choose_settings(sums, float(search.memory["step_bits"]), float(cell_bits), settings, filtered)
    if gain <= cell_bits * _CLASSIFYING_SHARE * kinds.size:
        return None
    settings[0] = 1 + network
    return Filter(settings, kinds, changes.compress(filtered.take(own_kinds), 0))


@functools.cache
def _kinds_from(least_roughness: tuple[int, ...]) -> np.ndarray:
    return np.arange(ROUGHNESSES) >= np.array(least_roughness)[:, None]


@short_kernel
def _choose_settings(
    sums: np.ndarray, step_bits: float, cell_bits: float, settings: np.ndarray, filtered: np.ndarray
) -> float:
    """Each class's strength and least roughness. Marks the kinds that they filter, and returns the bits gained."""
    total = 0.0
    for which in range(CLASSES):
        count = products = squares = 0.0
        best, first = float(_CLASS_BITS), which * ROUGHNESSES
        for roughness in range(ROUGHNESSES - 1, -1, -1):
            own = sums[first + roughness]
            count, products, squares = count + own[0], products + own[1], squares + own[2]
            for strength in range(1, MAX_STRENGTH + 1):
                scale = strength / FULL_STRENGTH
                gain = (2 * scale * products - scale**2 * squares) * step_bits - cell_bits * count
                if gain > best:
                    best, settings[1 + 2 * which], settings[2 + 2 * which] = gain, strength, roughness
        for roughness in range(settings[2 + 2 * which], ROUGHNESSES if settings[1 + 2 * which] else 0):
            filtered[first + roughness] = True
        total += best - _CLASS_BITS
    return total


@kernel
def _find_kinds(picture: Picture, kinds: np.ndarray, out: np.ndarray) -> None:
    picture = view(picture)
    classify_cells(picture.work, picture.codes, picture.blocks, view(kinds), view(out))


@kernel
def _sum_by_kind(
    picture: Picture,
    search: Search,
    kinds: np.ndarray,
    tried: np.ndarray,
    changes: np.ndarray,
    own_kinds: np.ndarray,
    sums: np.ndarray,
) -> None:
    """The number of cells, and the sums of the corrections times the errors and times themselves, in steps.

    `own_kinds` gets the kind of each row of `changes`.
    """
    picture, search, kinds, tried, changes, sums = view((picture, search, kinds, tried, changes, sums))
    work, source, count = picture.work, search.source, 0
    for first in range(0, kinds.shape[0] * kinds.shape[1], BYTE_LANES):
        found = set_cells(flat(tried), first)
        while found:
            (row, column), found = divmod(first + lowest_bit(found), kinds.shape[1]), found & found - 1
            products = squares = 0
            for y in range(CELL * row, min(CELL * row + CELL, len(source))):
                for x in range(CELL * column, min(CELL * column + CELL, source.shape[1])):
                    change = changes[count, y % CELL * CELL + x % CELL] * (not search.ignored[y, x])
                    products += change * (source[y, x] - picture.codes[y * work.width + x])
                    squares += change * change
            own_kinds[count] = kind = kinds[row, column]
            sums[kind, 0] += 1
            sums[kind, 1] += products / (work.qstep << OUTPUT_BITS)
            sums[kind, 2] += squares / (1 << 2 * OUTPUT_BITS)
            count += 1
