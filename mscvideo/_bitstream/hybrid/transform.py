"""The residual's separable transforms, in integers: their bases, their scan orders, and the inverse."""

import functools
import math

import numpy as np

from mscvideo._bitstream.hybrid.shapes import SHAPE_BITS
from mscvideo._bitstream.hybrid.state import (
    CELL,
    FREQUENCIES,
    ORIGIN,
    PLAIN,
    SHAPED_FREQUENCIES,
    SIDES,
    STRIDE,
    TREE,
    Block,
    Picture,
    side_class,
)
from mscvideo._jit import aligned
from mscvideo._jit.array_view import view
from mscvideo._jit.kernel import routine, step
from mscvideo._jit.scalars import bit_length, i64
from mscvideo._jit.vectors import ROW_LANES, broadcast, load_wide, maximum, minimum, store_wide

COSINES, SINES = 0, 1  # DCT-II; DST-VII, which starts near 0, and so suits a prediction that matches its border
BASES = 4  # a block's basis has that across in its low bit, and that down in its high bit
BASIS_BITS = 11
MAX_LEVEL = 1 << 24
_MAX_RESIDUAL = (1 << 22) - 1


@functools.cache
def bases() -> np.ndarray:
    """int32 (basis, length in cells, frequency, place). Each function has a mean square of 1, times 2^BASIS_BITS."""
    table = np.zeros((2, TREE // CELL + 1, FREQUENCIES, TREE))
    for length in range(CELL, TREE + 1, CELL):
        frequency, place = np.ogrid[:FREQUENCIES, :length]
        cosines = np.cos(np.pi * frequency * (2 * place + 1) / (2 * length))
        sines = np.sin(np.pi * (2 * frequency + 1) * (place + 1) / (2 * length + 1))
        table[COSINES, length // CELL, :, :length] = cosines * np.where(frequency, math.sqrt(2), 1)
        table[SINES, length // CELL, :, :length] = sines * math.sqrt(4 * length / (2 * length + 1))
    return aligned.copy(np.rint(table * (1 << BASIS_BITS)).astype(np.int32))


def _scans() -> tuple[np.ndarray, np.ndarray]:
    """By (plain or not, width class, height class): places v * FREQUENCIES + u by rising frequency, and how many."""
    scans, sizes = np.zeros((2, SIDES, SIDES, FREQUENCIES**2), np.int16), np.zeros((2, SIDES, SIDES), np.int16)
    for plain, across, down in np.ndindex(sizes.shape):
        limit = FREQUENCIES if plain else SHAPED_FREQUENCIES
        v, u = np.indices((min(CELL << down, limit), min(CELL << across, limit))).reshape(2, -1)
        order = np.argsort((u << down) + (v << across), kind="stable")
        scans[plain, across, down, : len(order)], sizes[plain, across, down] = (v * FREQUENCIES + u)[order], len(order)
    return scans, sizes


_SCANS, _SCAN_SIZES = _scans()


@step
def scan_of(block: Block, layer: int) -> np.ndarray:
    which = i64(layer == PLAIN), side_class(block.width), side_class(block.height)
    return view(_SCANS)[which][: view(_SCAN_SIZES)[which]]


@routine
def add_layer(picture: Picture, block: Block, layer: int, source: np.ndarray, out: np.ndarray) -> None:
    """`out` becomes `source` plus one layer of the residual. Both are scratch planes."""
    work, width, height = picture.work, block.width, block.height
    levels, count, scan = view(work.levels)[layer], view(work.counts)[layer], scan_of(block, layer)
    basis, rows = block.basis if layer == PLAIN else COSINES, view(work.rows)
    across, down = picture.bases[basis & 1, width >> 2], picture.bases[basis >> 1, height >> 2]
    # A level's amplitude in 1/256 codes. It makes the layer's functions have a norm of about one quantiser step.
    if layer == PLAIN:
        unit = (work.qstep << 16) // i64(math.sqrt(width * height << 16))
    else:
        unit = (work.qstep << 8 + SHAPE_BITS) // view(work.norms)[layer]

    # The amplitudes are scaled to sum to less than 2^18, so that both passes fit in 32 bits.
    summed = used = 0
    for index in range(count):
        summed += min(abs(levels[index]) * unit, 1 << 34)
        used = max(used, scan[index] // FREQUENCIES + 1) if levels[index] else used
    shift = max(bit_length(summed) - 18, 0)
    for v in range(used):
        for x in range(0, width, ROW_LANES):
            store_wide(rows, v * TREE + x, broadcast(1 << BASIS_BITS - 1))
    for index in range(count):
        if levels[index]:
            amplitude = min(abs(levels[index]) * unit, 1 << 34) >> shift
            amplitude = amplitude if levels[index] > 0 else -amplitude
            row, function = rows[scan[index] // FREQUENCIES * TREE :], across[scan[index] % FREQUENCIES]
            for x in range(0, width, ROW_LANES):
                store_wide(row, x, load_wide(row, x) + load_wide(function, x) * amplitude)

    shift = max(BASIS_BITS + 8 - shift, 0)
    half, shape = 1 << shift >> 1, view(work.shapes)[min(layer, PLAIN - 1)]
    for x in range(0, width, ROW_LANES):
        for v in range(used):
            store_wide(rows, v * TREE + x, load_wide(rows, v * TREE + x) >> BASIS_BITS)
        for y in range(0, height, CELL):
            a = b = c = d = broadcast(half)
            for v in range(used):
                part, weights = load_wide(rows, v * TREE + x), down[v]
                a, b = a + part * weights[y], b + part * weights[y + 1]
                c, d = c + part * weights[y + 2], d + part * weights[y + 3]
            at = ORIGIN + y * STRIDE + x
            for sums in (a, b, c, d):
                change = minimum(maximum(sums >> shift, -_MAX_RESIDUAL), _MAX_RESIDUAL)
                if layer != PLAIN:
                    change = change * load_wide(shape, at) + (1 << SHAPE_BITS - 1) >> SHAPE_BITS
                store_wide(out, at, load_wide(source, at) + change)
                at += STRIDE
